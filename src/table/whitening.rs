//! The coordinates in which a set of rows has mean zero and identity covariance.

use ndarray::{Array2, ArrayView2, aview1};
use serde::{Deserialize, Serialize};

use super::{Moments, Sample, dependent_columns};
use crate::linalg::{Cholesky, mul};
use crate::{Control, Error, Result};

/// A direction `w` here has the loadings `w whitener` on the columns, and variance `|w|²`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Whitening {
    pub n_rows: f64,
    pub mean: Vec<f64>,
    /// With divisor `n_rows`.
    pub covariance: Array2<f64>,
    /// Row `j` is the direction of column `j`.
    pub root: Array2<f64>,
    pub whitener: Array2<f64>,
}

impl Whitening {
    pub fn of_rows(sample: Sample<'_>, rows: &[usize], control: &Control) -> Result<Self> {
        let centre = sample.row(*rows.first().ok_or(Error::DegenerateInliers(Vec::new()))?);
        Self::new(&sample.moments_of(rows, &centre, control)?, &centre)
    }

    /// `moments` are taken about `centre`.
    pub fn new(moments: &Moments, centre: &[f64]) -> Result<Self> {
        let covariance = moments.central() / moments.mass.max(f64::MIN_POSITIVE);
        if let Some(columns) = dependent_columns(&covariance, &vec![1e-14; centre.len()])? {
            return Err(Error::DegenerateInliers(columns));
        }
        Self::of_covariance(moments.mass, (moments.mean() + aview1(centre)).to_vec(), covariance)
    }

    pub fn of_covariance(n_rows: f64, mean: Vec<f64>, covariance: Array2<f64>) -> Result<Self> {
        let factor =
            Cholesky::new(covariance.view()).map_err(|j| Error::DegenerateInliers(vec![j]))?;
        Ok(Self { n_rows, mean, covariance, whitener: factor.whitener(), root: factor.root })
    }

    pub fn loadings(&self, directions: ArrayView2<'_, f64>) -> Array2<f64> {
        mul(directions, self.whitener.view())
    }

    pub fn directions(&self, loadings: ArrayView2<'_, f64>) -> Array2<f64> {
        mul(loadings, self.root.view())
    }
}
