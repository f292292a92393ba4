//! A Gaussian working model of some columns, which predicts each cell from the rest of its row.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::Sample;
use crate::linalg::{Cholesky, axpy, dot, mul, row, row_mut};
use crate::random::Generator;
use crate::{Error, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Gaussian {
    pub mean: Vec<f64>,
    pub scales: Vec<f64>,
    /// The inverse of the correlations.
    pub precision: Array2<f64>,
}

impl Gaussian {
    /// The covariance may be singular.
    pub fn new(mean: Vec<f64>, covariance: ArrayView2<'_, f64>) -> Result<Self> {
        let scales =
            covariance.diag().mapv(|v| if v > 0.0 { v.sqrt() } else { f64::MIN_POSITIVE.sqrt() });
        let mut correlation = &covariance / &scales / scales.view().insert_axis(Axis(1));
        let factor = [1e-11, 1e-8, 1e-4].into_iter().find_map(|ridge| {
            correlation.diag_mut().fill(1.0 + ridge);
            Cholesky::new(correlation.view()).ok()
        });
        let precision = factor.ok_or(Error::Numerical("The model of the cells"))?.inverse();
        Ok(Self { mean, scales: scales.to_vec(), precision })
    }

    pub fn covariance(&self) -> Result<Array2<f64>> {
        let factor = Cholesky::new(self.precision.view());
        let correlation = factor.or(Err(Error::Numerical("The model of the cells")))?.inverse();
        Ok(correlation * aview1(&self.scales) * aview1(&self.scales).insert_axis(Axis(1)))
    }

    /// The log of the variance of each column, given the others.
    pub fn log_residual_variances(&self) -> Array1<f64> {
        2.0 * aview1(&self.scales).ln() - self.precision.diag().ln()
    }

    pub fn standardised(&self, values: ArrayView2<'_, f64>) -> Array2<f64> {
        Sample::new(values).standardised(0..values.nrows(), &self.mean, &self.scales)
    }

    /// Replaces each NaN of the standardised rows by its mean given the rest, or by a draw. Calls
    /// `visit` with each row's number, squared distance, filled columns and their covariance.
    pub fn fill(
        &self,
        z: &mut Array2<f64>,
        mut rng: Option<&mut Generator>,
        mut visit: impl FnMut(usize, f64, &[usize], &Array2<f64>),
    ) -> Result<()> {
        let scores =
            mul(z.mapv(|v| if v.is_nan() { 0.0 } else { v }).view(), self.precision.view());
        let nothing = Array2::zeros((0, 0));
        for i in 0..z.nrows() {
            let (z, scores) = (row_mut(z, i), row(&scores, i));
            let open: Vec<usize> = (0..z.len()).filter(|&j| z[j].is_nan()).collect();
            if open.is_empty() {
                visit(i, dot(z, scores), &open, &nothing);
                continue;
            }
            let among = Array2::from_shape_fn((open.len(), open.len()), |(a, b)| {
                self.precision[(open[a], open[b])] * if a == b { 1.0 + 1e-13 } else { 1.0 }
            });
            let factor =
                Cholesky::new(among.view()).or(Err(Error::Numerical("Filling in cells")))?;
            let whitener = factor.whitener();
            open.iter().for_each(|&j| z[j] = 0.0);
            let mut distance = dot(z, scores);
            let mut covariance = Array2::zeros(among.dim());
            for k in 0..open.len() {
                let unit = row(&whitener, k);
                let mut share = -open.iter().zip(unit).map(|(&j, w)| w * scores[j]).sum::<f64>();
                distance -= share * share;
                if let Some(rng) = &mut rng {
                    share += rng.sample::<f64, _>(StandardNormal);
                }
                for (a, (&j, &w)) in open.iter().zip(unit).enumerate() {
                    z[j] += share * w;
                    axpy(row_mut(&mut covariance, a), w, unit);
                }
            }
            visit(i, distance, &open, &covariance);
        }
        Ok(())
    }
}
