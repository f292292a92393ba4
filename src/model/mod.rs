//! The likelihood of independent components (Pham and Garat 1997).
//!
//! Rows `z` are whitened, and the components are `y = W z` for `k` directions `W` of unit length. All directions
//! outside them are Gaussian. With that Gaussian part profiled out, a row's log-likelihood is
//!
//! `L(W, f) = Σᵢ E log fᵢ(yᵢ) + log det(W W') / 2`, and `∇L = E[ψ(y) z'] + (W W')⁻¹ W`, where `ψ = (log f)'`.
//!
//! A source model says what `log fᵢ(yᵢ)` is: see `independent.rs` and `autoregressive.rs`. A new one is one file
//! that implements [`Objective`].

mod autoregressive;
mod columns;
mod component;
mod covariance;
mod hessian;
mod independent;

use ndarray::{Array2, ArrayView2};

pub use self::autoregressive::Autoregressive;
pub use self::columns::Columns;
pub use self::component::{Component, MAX_OVERLAP};
pub use self::covariance::SamplingCovariance;
pub use self::hessian::{Hessian, conjugate_gradients};
pub use self::independent::Independent;
use crate::data::rows::Sums;
use crate::density::{Density, Histogram, Inflation};
use crate::linalg::{Cholesky, axpy, dot, mul, projection, row, row_mut};
use crate::table::Whitening;
use crate::{Control, Result};

/// A way to fit a density anew, from the old one and the histogram of its component.
pub type Refit = fn(&Density, &Histogram) -> Density;

/// Directions, and what a pass found there.
pub struct Point {
    pub directions: Array2<f64>,
    pub histograms: Vec<Histogram>,
    /// `L`
    pub likelihood: f64,
    /// `∇L`, with each row made orthogonal to its direction. It is not yet restricted to the supports.
    pub gradient: Array2<f64>,
    /// `(W W')⁻¹ W`
    pub duals: Array2<f64>,
}

/// The likelihood of some rows under a source model.
pub trait Objective: Sync {
    fn whitening(&self) -> &Whitening;

    fn control(&self) -> &Control;

    /// The histogram of each argument of an `fᵢ`, and the gradient of `Σ log fᵢ` over the rows.
    fn pass(&self, directions: ArrayView2<'_, f64>, densities: &[Density]) -> Result<Sums>;

    /// The likeliest densities at these directions, starting from the old. The last pass there, if there was
    /// one, gave the `histograms`.
    fn refit(
        &self,
        directions: &Array2<f64>,
        densities: &[Density],
        histograms: Option<&[Histogram]>,
        fit: Refit,
    ) -> Result<Vec<Density>>;

    /// The mean log of the factor by which the model scales a component, to make the argument of its density.
    fn log_jacobian(&self, _: &Density) -> f64 {
        0.0
    }

    /// Further components that count in the determinant, and do not move. They are orthonormal, and these are their
    /// covariances with `z`.
    fn fixed(&self) -> Option<&Array2<f64>> {
        None
    }

    /// The value and the gradient, unless the directions are linearly dependent.
    fn evaluate(&self, directions: Array2<f64>, densities: &[Density]) -> Result<Option<Point>> {
        // By the Schur complement, fixed components leave the determinant of the residuals from them.
        let mut residuals = directions.clone();
        if let Some(fixed) = self.fixed() {
            residuals -= &projection(directions.view(), fixed.view());
        }
        // The factorisation has one thread, and the pass takes the others meanwhile.
        let (sums, volume) = rayon::join(
            || self.pass(directions.view(), densities),
            || {
                let factor = Cholesky::new(mul(residuals.view(), directions.t()).view()).ok()?;
                Some((factor.log_determinant(), mul(factor.inverse().view(), residuals.view())))
            },
        );
        let Some((log_determinant, duals)) = volume else { return Ok(None) };
        let Sums { products, histograms } = sums?;
        let fits = histograms.iter().zip(densities).map(|(histogram, density)| {
            histogram.mean_of(&density.maximised().values) + self.log_jacobian(density)
        });
        let likelihood = fits.sum::<f64>() + 0.5 * log_determinant;

        let mut gradient = products / self.whitening().n_rows + &duals;
        for i in 0..directions.nrows() {
            let (gradient, direction) = (row_mut(&mut gradient, i), row(&directions, i));
            axpy(gradient, -dot(gradient, direction), direction);
        }
        let duals = if self.fixed().is_some() { directions.clone() } else { duals };
        Ok(Some(Point { directions, histograms, likelihood, gradient, duals }))
    }

    /// The preconditioner of the ascent.
    fn hessian(&self, point: &Point, densities: &[Density]) -> Hessian {
        Hessian::new(densities, &point.histograms)
    }

    /// Of the loadings, whose supports have these `sizes`. Without `inflations`, the rows are independent.
    fn covariance(
        &self,
        point: &Point,
        densities: &[Density],
        sizes: &[usize],
        inflations: &[Inflation],
    ) -> Result<SamplingCovariance> {
        covariance::sandwich(self.whitening(), point, densities, sizes, inflations)
    }
}
