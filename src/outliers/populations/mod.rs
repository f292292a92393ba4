//! Distant rows that share a direction: a source that the other rows hardly show, or a subpopulation.
//!
//! A heartbeat and the "on" state of a switch are far out along a flat of a few dimensions, and like any rows off it.
//! A rare type of cell lies at one place on a line, and may be wider or narrower than the bulk. Either way, each row
//! has a scale of its own about that of its population, which gives a multivariate t. An outlier favours no direction,
//! and so the likelihood tells them from outliers.

mod candidates;
mod search;

use std::f64::consts::PI;

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

pub use self::search::{POOL, populations};
use super::background::log_round;
use crate::linalg::{mul, orthonormalise, projection};

/// Of the t. The scale of nearly every row is then within a factor of two of its population's.
const FREEDOM: f64 = 10.0;
/// Fewer rows than this share no direction.
const MIN_ROWS: usize = 3;

/// In the coordinates of a [`Distance`](super::Distance).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Population {
    /// An orthonormal basis of a subspace through the centre.
    flat: Array2<f64>,
    /// The least and the greatest position of a member along the first direction of that.
    span: [f64; 2],
    /// Of each direction off the flat.
    variance: f64,
    /// The squared distance from the flat that no member passes.
    bound: f64,
    /// That a distant row is a member rather than an outlier, before it is seen.
    log_odds: f64,
    /// Of its members in the table's own units, if it is a subpopulation.
    pub mean: Option<Array1<f64>>,
}

/// A row near a flat.
struct Near {
    row: usize,
    /// Squared.
    off: f64,
    /// The log of its density in the population over that as an outlier.
    gain: f64,
}

impl Population {
    fn new(flat: Array2<f64>, variance: f64, bound: f64) -> Self {
        let span = [f64::NEG_INFINITY, f64::INFINITY];
        Self { flat, span, variance, bound, log_odds: 0.0, mean: None }
    }

    /// Those of these whitened rows that are likelier its own than outliers.
    pub fn members(&self, z: &Array2<f64>) -> Vec<usize> {
        let near = self.near(z, &squares(z), 0..z.nrows()).into_iter();
        near.filter(|own| self.holds(own)).map(|own| own.row).collect()
    }

    fn holds(&self, near: &Near) -> bool {
        near.gain + self.log_odds > 0.0
    }

    /// Those of these `rows` of `z` that are within the span and the bound. All have these squared `lengths`.
    fn near(
        &self,
        z: &Array2<f64>,
        lengths: &Array1<f64>,
        rows: impl Iterator<Item = usize>,
    ) -> Vec<Near> {
        let ((dimension, p), positions) = (self.flat.dim(), mul(z.view(), self.flat.t()));
        let (along, span) = (squares(&positions), self.span[0]..=self.span[1]);
        let may_be = |&a: &usize| {
            span.contains(&positions[(a, 0)]) && (1.0 - 1e-9) * lengths[a] - along[a] <= self.bound
        };
        let rows = Vec::from_iter(rows.filter(may_be));
        let (rest, width) = ((p - dimension) as f64, FREEDOM * self.variance);
        let (shape, on_flat, background) =
            (0.5 * (FREEDOM + rest), log_round(dimension), log_round(p));
        let constant = ln_gamma(shape) - ln_gamma(0.5 * FREEDOM) - 0.5 * rest * (PI * width).ln();
        let near = |(&row, off): (&usize, f64)| {
            // Its density on the flat does not grow without bound toward the centre.
            let own =
                constant - shape * (off / width).ln_1p() + on_flat(along[row] + self.variance);
            Near { row, off, gain: own - background(lengths[row]) }
        };
        let off = squares(&outside(&z.select(Axis(0), &rows), &self.flat));
        rows.iter().zip(off).map(near).filter(|own| own.off <= self.bound).collect()
    }
}

/// One step of reweighted least squares toward the flat that `z` lies nearest (Lerman and Maunu 2018).
fn fitted(z: &Array2<f64>, flat: &Array2<f64>) -> Option<Array2<f64>> {
    let weighted = mul(flat.view(), z.t()) / (squares(&outside(z, flat)) + z.ncols() as f64);
    orthonormalise(mul(weighted.view(), z.view())).ok()
}

/// One projection would leave what rounding took from the basis, which matters far out.
fn outside(z: &Array2<f64>, flat: &Array2<f64>) -> Array2<f64> {
    let once = |z: &Array2<f64>| z - projection(z.view(), flat.view());
    once(&once(z))
}

fn squares(z: &Array2<f64>) -> Array1<f64> {
    z.map_axis(Axis(1), |row| row.dot(&row))
}
