//! The joint likelihood of some components and its gradient, from one pass over the rows.
//!
//! For directions `W` of unit length in whitened coordinates, with all directions outside them
//! Gaussian, a row's log-likelihood is `Σ log fᵢ(yᵢ) + log det(W W') / 2`.

mod autoregressive;
mod columns;
mod component;
mod hessian;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

pub use self::autoregressive::Series;
pub use self::columns::Columns;
pub use self::component::Component;
pub use self::hessian::{Hessian, History, conjugate_gradients};
use crate::data::rows::Passes;
use crate::density::{Density, Histogram, Spline};
use crate::linalg::{Cholesky, axpy, dot, mul, normalise_rows, projection, row, row_mut};
use crate::table::Whitening;
use crate::{Control, Result};

/// A way to fit a density anew, from the old one and the histogram of its component.
pub type Refit = fn(&Density, &Histogram) -> Density;

/// The rows that a fit runs on.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub whitening: &'a Whitening,
    pub data: &'a dyn Passes,
    /// The same rows in order of time, if components are autoregressions.
    pub series: Option<&'a Series>,
    /// The covariances with the frame's coordinates of orthonormal components that are held fixed.
    pub fixed: Option<&'a Array2<f64>>,
    pub control: &'a Control,
}

/// Directions, and what a pass found there.
pub struct Point {
    pub directions: Array2<f64>,
    pub histograms: Vec<Histogram>,
    pub likelihood: f64,
    /// Orthogonal to each direction, and not yet restricted to its support.
    pub gradient: Array2<f64>,
    /// `(W W')⁻¹ W`
    pub duals: Array2<f64>,
}

impl<'a> Rows<'a> {
    /// For components with no filters, and with no others held fixed.
    pub fn new(whitening: &'a Whitening, data: &'a dyn Passes, control: &'a Control) -> Self {
        Self { whitening, data, series: None, fixed: None, control }
    }

    /// The directions and the densities of these components.
    pub fn parts(&self, components: &[Component]) -> (Array2<f64>, Vec<Density>) {
        let mut directions = Component::directions(components, self.whitening);
        normalise_rows(&mut directions);
        (directions, components.iter().map(|c| c.density.clone()).collect())
    }

    /// New densities. A series has no use for the `histograms`, as its filters change too.
    pub fn refit(
        &self,
        directions: &Array2<f64>,
        densities: &[Density],
        histograms: &[Histogram],
        fit: Refit,
    ) -> Result<Vec<Density>> {
        match self.series {
            Some(series) => series.refit(directions, densities, self.control),
            None => {
                Ok(densities.par_iter().zip(histograms).map(|(old, seen)| fit(old, seen)).collect())
            }
        }
    }

    /// One pass, unless the directions are dependent.
    pub fn evaluate(
        &self,
        directions: Array2<f64>,
        densities: &[Density],
    ) -> Result<Option<Point>> {
        let mut new = directions.clone();
        if let Some(fixed) = self.fixed {
            new -= &projection(directions.view(), fixed.view());
        }
        let Ok(factor) = Cholesky::new(mul(new.view(), directions.t()).view()) else {
            return Ok(None);
        };
        let splines: Vec<&Spline> = densities.iter().map(Density::maximised).collect();
        let sums = match self.series {
            Some(series) => series.pass(directions.view(), densities, self.control),
            None => self.data.pass(directions.view(), &splines, self.control),
        }?;
        let fits = sums
            .histograms
            .iter()
            .zip(splines)
            .map(|(histogram, log)| histogram.mean_of(&log.values));
        let gains = densities.iter().map(|density| density.filter.gain);
        let likelihood = fits.chain(gains).sum::<f64>() + 0.5 * factor.log_determinant();

        let duals = mul(factor.inverse().view(), new.view());
        let mut gradient = sums.products / self.whitening.n_rows + &duals;
        for i in 0..directions.len_of(Axis(0)) {
            let (gradient, direction) = (row_mut(&mut gradient, i), row(&directions, i));
            axpy(gradient, -dot(gradient, direction), direction);
        }
        let duals = if self.fixed.is_some() { directions.clone() } else { duals };
        Ok(Some(Point { directions, histograms: sums.histograms, likelihood, gradient, duals }))
    }
}
