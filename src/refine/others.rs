//! What ties one component to the rest.

use ndarray::Array2;

use super::columns::mean_product;
use crate::linalg::{Cholesky, axpy, dot};
use crate::{Error, Result};

/// The other components. The joint log-likelihood is the sum of the negentropies plus half the
/// log determinant of the components' correlations, which keeps them apart.
#[derive(Default)]
pub struct Others<'a> {
    values: Vec<&'a [f64]>,
    factor: Option<Cholesky>,
}

impl<'a> Others<'a> {
    pub fn new(values: Vec<&'a [f64]>, correlation: &Array2<f64>) -> Result<Self> {
        if values.is_empty() {
            return Ok(Self::default());
        }
        let factor = Cholesky::new(correlation.view())
            .or(Err(Error::Numerical("Separating the components")))?;
        Ok(Self { values, factor: Some(factor) })
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The coefficients of `y` on the others, and the mean square they explain.
    fn regress(&self, y: &[f64]) -> (Vec<f64>, f64) {
        let covariances: Vec<f64> =
            self.values.iter().map(|other| mean_product(other, y)).collect();
        let coefficients =
            self.factor.as_ref().map_or(Vec::new(), |factor| factor.solve(&covariances));
        let explained = dot(&coefficients, &covariances);
        (coefficients, explained)
    }

    /// The share of the variance of a standardised `y` that the others explain.
    pub fn overlap(&self, y: &[f64]) -> f64 {
        self.regress(y).1.clamp(0.0, 1.0 - 1e-12)
    }

    /// `y` less its regression on the others.
    pub fn new_part(&self, y: &[f64]) -> Vec<f64> {
        let mut rest = y.to_vec();
        for (coefficient, other) in self.regress(y).0.into_iter().zip(&self.values) {
            axpy(&mut rest, -coefficient, other);
        }
        rest
    }
}
