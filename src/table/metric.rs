//! Distances between rows.

use ndarray::{Array2, Axis, aview1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Sample;
use crate::linalg::{normalise_rows, projection, ranked, squared_lengths, whiten};
use crate::{Control, Result};

/// How a row's distance from the centre is measured.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Metric {
    /// A lower triangular whitener: the Mahalanobis distance.
    Whitener(Array2<f64>),
    /// A factor for each column. From the scaled row `z`, `axes' axes z` is then taken away.
    Factors { factors: Vec<f64>, axes: Array2<f64> },
}

impl Metric {
    pub fn diagonal(factors: Vec<f64>) -> Self {
        Self::Factors { axes: Array2::zeros((0, factors.len())), factors }
    }

    /// The length that one of the `axes` of [`Self::Factors`] needs, to multiply rows by `factor` along it.
    /// No axis stretches them.
    pub fn axis_length(factor: f64) -> f64 {
        (1.0 - factor.min(1.0)).sqrt()
    }

    /// Centred rows, in coordinates where the distance is Euclidean.
    pub fn apply(&self, centred: Array2<f64>) -> Array2<f64> {
        match self {
            Self::Whitener(whitener) => whiten(centred.view(), whitener),
            Self::Factors { factors, axes } => {
                let mut z = centred * aview1(factors);
                if !axes.is_empty() {
                    z -= &projection(z.view(), axes.view());
                }
                z
            }
        }
    }

    /// The direction, as one row of unit length, of the column that lies nearest this one.
    pub fn nearest_column(&self, direction: &Array2<f64>) -> Array2<f64> {
        let sizes = match self {
            Self::Whitener(whitener) => {
                direction.dot(whitener).pow2() / whitener.pow2().sum_axis(Axis(0))
            }
            Self::Factors { .. } => direction.pow2(),
        };
        let best = ranked(sizes)[0];
        let mut column =
            self.apply(Array2::from_shape_fn(direction.dim(), |(_, j)| f64::from(j == best)));
        normalise_rows(&mut column);
        column
    }

    /// The log of the factor by which it changes volumes.
    pub fn log_volume(&self) -> f64 {
        match self {
            Self::Whitener(whitener) => whitener.diag().iter().map(|v| v.ln()).sum(),
            Self::Factors { factors, axes } => {
                let along = axes.rows().into_iter().map(|axis| 1.0 - axis.dot(&axis));
                factors.iter().copied().chain(along).map(f64::ln).sum()
            }
        }
    }

    /// The squared distance of each row from `centre`.
    pub fn distances(
        &self,
        sample: Sample<'_>,
        centre: &[f64],
        control: &Control,
    ) -> Result<Vec<f64>> {
        let mut distances = vec![0.0; sample.n_rows()];
        let size = sample.block_rows();
        distances.par_chunks_mut(size).enumerate().try_for_each(|(block, out)| {
            let rows = block * size..block * size + out.len();
            let z = self.apply(sample.centred(rows, centre));
            out.iter_mut().zip(squared_lengths(&z)).for_each(|(out, distance)| *out = distance);
            control.check()
        })?;
        Ok(distances)
    }
}
