//! Moments of rows that are weighted by their distance from a centre.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::linalg::dot;
use crate::table::{Moments, Sample};
use crate::{Control, Result};

/// Which moments of the rows to take.
#[derive(Clone, Serialize, Deserialize)]
pub struct Weighing {
    pub centre: Vec<f64>,
    pub whitener: Option<Array2<f64>>,
    pub weight: RowWeight,
}

/// A function of a row's squared distance `d`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum RowWeight {
    One,
    /// `d` to this power.
    Power(f64),
    /// `1 / (this + d)`
    Falling(f64),
}

impl Weighing {
    pub fn of(&self, sample: Sample<'_>, control: &Control) -> Result<Moments> {
        let transform = |rows| match &self.whitener {
            Some(whitener) => sample.whitened(rows, &self.centre, whitener),
            None => sample.centred(rows, &self.centre),
        };
        let weight = |_, z: &[f64]| match self.weight {
            RowWeight::One => 1.0,
            RowWeight::Power(1.0) => dot(z, z),
            RowWeight::Power(power) => dot(z, z).max(f64::MIN_POSITIVE.sqrt()).powf(power),
            RowWeight::Falling(offset) => 1.0 / (offset + dot(z, z)),
        };
        sample.moments(transform, weight, control)
    }
}
