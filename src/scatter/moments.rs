//! The moment-based scatters: covariance and FOBI.

use ndarray::{Array1, Array2};

use super::pilot::dependent_columns;
use super::solver::MAX_INFLATION;
use super::{Checked, RowWeight, Weighing};
use crate::linalg::Cholesky;
use crate::{Error, Result};

pub struct Covariance {
    pub mean: Array1<f64>,
    /// With divisor `n_rows - 1`.
    pub matrix: Array2<f64>,
    pub n_rows: f64,
}

pub fn covariance(data: &Checked<'_>) -> Result<Covariance> {
    // The mean lies within one deviation of the median, so one pass about it loses no accuracy.
    let centre = &data.pilot.spreads.centre;
    let moments =
        data.moments(&Weighing { centre: centre.clone(), whitener: None, weight: RowWeight::One })?;
    let mean = moments.mean() + ndarray::aview1(centre);
    Ok(Covariance { mean, matrix: moments.central() / (moments.mass - 1.0), n_rows: moments.mass })
}

/// `mean(d y y') / (p + 2)`, with `y` centred and `d` its squared Mahalanobis norm.
pub fn fobi(
    data: &Checked<'_>,
    Covariance { mean, matrix: covariance, n_rows }: &Covariance,
) -> Result<Array2<f64>> {
    let explosion = |columns| Error::Explosion { scatter: "covariance", columns };
    let floors = vec![1.0 / MAX_INFLATION; mean.len()];
    if let Some(columns) = dependent_columns(covariance, &floors)? {
        return Err(explosion(columns));
    }
    let factor = Cholesky::new(covariance.view()).map_err(|pivot| explosion(vec![pivot]))?;
    let weighing = Weighing {
        centre: mean.to_vec(),
        whitener: Some(factor.whitener()),
        weight: RowWeight::Power(1.0),
    };
    let fourth = data.moments(&weighing)?.second / (n_rows * (mean.len() as f64 + 2.0));
    let half = crate::linalg::mul(factor.root.view(), fourth.view());
    let matrix = crate::linalg::mul(half.view(), factor.root.t());
    Ok(0.5 * (&matrix + &matrix.t()))
}
