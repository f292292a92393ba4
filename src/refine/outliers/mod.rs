//! Flagging outlying rows.

mod clusters;
mod correlated;
mod marginal;
mod tails;

use ndarray::Array2;
use rayon::prelude::*;

pub use tails::readmit_tails;

use crate::linalg::{dot, row};
use crate::scatter::{Checked, Sample, Settings, Spreads};
use crate::{Control, Result};

/// The share of Gaussian rows that is flagged.
const FALSE_ALARM: f64 = 1e-6;
/// With fewer columns, knots and tails cannot be told from what chance brings.
const MIN_COLUMNS: usize = 5;

/// How a row's distance from the centre is measured.
#[derive(Debug, Clone)]
pub enum Metric {
    /// A lower triangular whitener: the Mahalanobis distance.
    Whitener(Array2<f64>),
    /// A factor for each column.
    Factors(Vec<f64>),
}

#[derive(Debug, Clone)]
pub struct Flags {
    pub inliers: Vec<bool>,
    pub centre: Vec<f64>,
    pub metric: Metric,
    /// Squared, for each row.
    pub distances: Vec<f64>,
    /// The squared distance beyond which a new row would be flagged.
    pub cutoff: f64,
}

impl Flags {
    pub fn new(sample: Sample<'_>, settings: &Settings, control: &Control) -> Result<Self> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        if n <= p + 1 {
            let spreads = Spreads::new(sample, control)?;
            return marginal::flag(sample, &spreads, control);
        }
        let data = Checked::new(sample, control)?;
        if is_tall(n, p) {
            correlated::flag(&data, settings)
        } else {
            marginal::flag(sample, &data.pilot.spreads, control)
        }
    }

    pub fn inlying_rows(&self) -> Vec<usize> {
        (0..self.inliers.len()).filter(|&i| self.inliers[i]).collect()
    }
}

/// Whether there are enough rows to estimate a covariance from half of them.
pub fn is_tall(n: usize, p: usize) -> bool {
    n >= 4 * (p + 1)
}

impl Metric {
    /// The squared distance of each row from `centre`.
    pub fn distances(
        &self,
        sample: Sample<'_>,
        centre: &[f64],
        control: &Control,
    ) -> Result<Vec<f64>> {
        let mut distances = vec![0.0; sample.n_rows()];
        let block_rows = crate::scatter::BLOCK_ROWS;
        distances.par_chunks_mut(block_rows).enumerate().try_for_each(|(block, out)| {
            let rows = block * block_rows..block * block_rows + out.len();
            let z = match self {
                Self::Whitener(whitener) => sample.whitened(rows, centre, whitener),
                Self::Factors(factors) => sample.centred(rows, centre) * ndarray::aview1(factors),
            };
            for (i, out) in out.iter_mut().enumerate() {
                *out = dot(row(&z, i), row(&z, i));
            }
            control.check()
        })?;
        Ok(distances)
    }
}
