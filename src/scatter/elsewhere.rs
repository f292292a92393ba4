//! Rows that are held elsewhere, of which the rows at hand are a random sample.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::kernel::Falloff;
use crate::linalg::dot;
use crate::table::{Moments, Sample};
use crate::{Control, Result};

/// Each call is one pass over all the rows.
pub trait Elsewhere: Sync {
    fn n_rows(&self) -> usize;
    fn row_moments(&self, weighing: &Weighing) -> Result<Moments>;
    /// [`sum_across`](super::sum_across) of every chunk, and the number of rows.
    fn pair_sum(&self, pairing: &Pairing) -> Result<(Array2<f64>, f64)>;
}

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

#[derive(Clone, Serialize, Deserialize)]
pub struct Pairing {
    pub panel: Array2<f64>,
    pub centre: Vec<f64>,
    pub whitener: Array2<f64>,
    pub weight: Falloff,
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
