//! The parts of all columns outside a growing support. This is a Cholesky factorisation that takes
//! one row of the correlations at a time, so it needs no matrix over all columns.

use crate::linalg::axpy;

/// A standardised column with less variance than this outside a support adds nothing to it.
pub const MIN_VARIANCE: f64 = 1e-11;

pub struct Novelty {
    /// Each column of the support, with the covariances of its standardised new part with all columns.
    steps: Vec<(usize, Vec<f64>)>,
    /// Of each column, outside the support.
    pub variances: Vec<f64>,
}

impl Novelty {
    pub fn new(p: usize) -> Self {
        Self { steps: Vec::new(), variances: vec![1.0; p] }
    }

    /// Adds column `j`, which has these `correlations` with all columns.
    #[inline(always)]
    pub fn add(&mut self, j: usize, mut correlations: Vec<f64>) {
        self.regress_out(&mut correlations);
        let scale = 1.0 / correlations[j].max(MIN_VARIANCE).sqrt();
        for (value, variance) in correlations.iter_mut().zip(&mut self.variances) {
            *value *= scale;
            *variance -= *value * *value;
        }
        self.steps.iter().for_each(|step| correlations[step.0] = 0.0);
        self.variances[j] = 0.0;
        self.steps.push((j, correlations));
    }

    /// Turns a variable's covariances with all columns into those of its part outside the support.
    #[inline(always)]
    pub fn regress_out(&self, covariances: &mut [f64]) {
        for (j, step) in &self.steps {
            let share = std::mem::take(&mut covariances[*j]) / step[*j];
            if share != 0.0 {
                axpy(covariances, -share, step);
                covariances[*j] = 0.0;
            }
        }
    }

    /// The column that explains most of a variable outside the support, given its covariances with
    /// all columns, and the variance that it explains.
    #[inline(always)]
    pub fn best(&self, covariances: &[f64]) -> Option<(usize, f64)> {
        let (mut best, mut most) = (None, -1.0);
        for (j, (covariance, &variance)) in covariances.iter().zip(&self.variances).enumerate() {
            if covariance * covariance > most * variance && variance > MIN_VARIANCE {
                (best, most) = (Some(j), covariance * covariance / variance);
            }
        }
        best.map(|j| (j, most))
    }
}
