//! The moment-based scatters: covariance and FOBI.

use ndarray::{Array1, Array2};

use super::Checked;
use super::pilot::dependent_columns;
use super::solver::MAX_INFLATION;
use crate::linalg::{Cholesky, dot};
use crate::{Error, Result};

/// The mean, and the covariance with divisor `n - 1`.
pub fn covariance(data: &Checked<'_>) -> Result<(Array1<f64>, Array2<f64>)> {
    // The mean lies within one deviation of the median, so one pass about it loses no accuracy.
    let (sample, centre) = (data.sample, &data.pilot.spreads.centre);
    let moments = sample.moments(|rows| sample.centred(rows, centre), |_, _| 1.0, data.control)?;
    let mean = moments.mean() + ndarray::aview1(centre);
    Ok((mean, moments.central() / (moments.mass - 1.0)))
}

/// `mean(d y y') / (p + 2)`, with `y` centred and `d` its squared Mahalanobis norm.
pub fn fobi(
    data: &Checked<'_>,
    (mean, covariance): &(Array1<f64>, Array2<f64>),
) -> Result<Array2<f64>> {
    let sample = data.sample;
    let mean = mean.to_vec();
    let explosion = |columns| Error::Explosion { scatter: "covariance", columns };
    let floors = vec![1.0 / MAX_INFLATION; mean.len()];
    if let Some(columns) = dependent_columns(covariance, &floors)? {
        return Err(explosion(columns));
    }
    let factor = Cholesky::new(covariance.view()).map_err(|pivot| explosion(vec![pivot]))?;
    let whitener = factor.whitener();
    let whitened = |rows| sample.whitened(rows, &mean, &whitener);
    let fourth = sample.moments(whitened, |_, z| dot(z, z), data.control)?.second;
    let fourth = fourth / (sample.size() * (mean.len() as f64 + 2.0));
    let half = crate::linalg::mul(factor.root.view(), fourth.view());
    let matrix = crate::linalg::mul(half.view(), factor.root.t());
    Ok(0.5 * (&matrix + &matrix.t()))
}
