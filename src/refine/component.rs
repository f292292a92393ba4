//! One component on a fixed support, and the ascent of its likelihood.

use ndarray::Array2;

use super::columns::{Columns, mean_product, standardize};
use super::density::{Density, Score};
use super::others::Others;
use crate::ics::Limits;
use crate::linalg::{Cholesky, axpy, dot, row};
use crate::{Control, Error, Result};

/// The longest turn in one step, as a tangent.
const MAX_TURN: f64 = 0.7;
/// Bounds on the variance that one row leaves in a direction. The score of a discrete component
/// vanishes, and a Gaussian one has no curvature.
const NOISE_RANGE: (f64, f64) = (1e-3, 1e6);

#[derive(Clone)]
pub struct Component {
    pub support: Vec<usize>,
    /// For the standardised columns in `support`.
    pub loadings: Vec<f64>,
    /// The component's values, of mean square one.
    pub y: Vec<f64>,
    pub density: Density,
    pub n_iter: usize,
    /// The distance to the maximum, in standard errors.
    pub residual: f64,
}

impl Component {
    /// `guess` is where the density's fit starts.
    pub fn new(
        columns: &Columns,
        support: Vec<usize>,
        mut loadings: Vec<f64>,
        guess: &Density,
    ) -> Self {
        let mut y = columns.combine(&support, &loadings);
        normalise(&mut loadings, &mut y);
        Self { support, loadings, density: guess.refit(&y), y, n_iter: 0, residual: 0.0 }
    }

    /// Twice the log-likelihood that this component adds to the others.
    pub fn statistic(&self, others: &Others<'_>) -> f64 {
        2.0 * self.y.len() as f64 * objective(&self.density, &self.y, others)
    }

    pub fn score(&self, others: &Others<'_>) -> Score {
        let mut score = self.density.score(&self.y);
        if !others.is_empty() {
            let rest = others.new_part(&self.y);
            axpy(&mut score.slopes, 1.0 / mean_product(&rest, &rest).max(1e-12), &rest);
            axpy(&mut score.slopes, -1.0, &self.y);
        }
        score
    }

    /// The sandwich factor: across the component, the loadings have covariance `noise C⁻¹ / n`.
    pub fn noise(&self) -> f64 {
        // The fit has pulled each row toward higher density, which overstates the curvature.
        // So it is measured where the rows would lie had each been left out.
        let fitted = self.density.score(&self.y);
        let leverage = (self.support.len() - 1) as f64 / self.y.len() as f64;
        let mut left_out = self.y.clone();
        axpy(
            &mut left_out,
            -leverage / fitted.curvature.max(10.0 * leverage + 1e-9),
            &fitted.slopes,
        );
        standardize(&mut left_out);
        let Score { variance, curvature, .. } = self.density.refit(&left_out).score(&left_out);
        (variance / curvature.max(1e-12).powi(2)).clamp(NOISE_RANGE.0, NOISE_RANGE.1)
    }

    /// The inverse correlation matrix of the support.
    pub fn precision(&self, columns: &Columns) -> Result<Array2<f64>> {
        let factor = Cholesky::new(columns.correlation(&self.support).view());
        Ok(factor.map_err(|_| Error::DegenerateInliers(self.support.clone()))?.inverse())
    }

    /// Standard errors of the loadings, given the support: the direction's error, and that of
    /// scaling to unit variance. The little that other components add is not counted.
    pub fn standard_errors(&self, columns: &Columns) -> Result<Vec<f64>> {
        let (precision, noise, n) = (self.precision(columns)?, self.noise(), self.y.len() as f64);
        let scale_noise = (self.y.iter().map(|y| y.powi(4)).sum::<f64>() / n - 1.0).max(0.0) / 4.0;
        let of_loading = |(b, own): (&f64, &f64)| {
            ((noise * (own - b * b).max(0.0) + scale_noise * b * b) / n).sqrt()
        };
        Ok(self.loadings.iter().zip(precision.diag()).map(of_loading).collect())
    }

    /// Damped quasi-Newton steps on the unit sphere, refitting the density after each.
    ///
    /// `precision` is the support's, less any directions that the component must stay out of.
    pub fn ascend(
        &mut self,
        columns: &Columns,
        precision: &Array2<f64>,
        others: &Others<'_>,
        limits: Limits,
        control: &Control,
    ) -> Result<()> {
        let n = self.y.len() as f64;
        // The last step, its squared length, and the gradient before it.
        let mut last: Option<(Vec<f64>, f64, Vec<f64>)> = None;
        for iteration in 0.. {
            control.check()?;
            let score = self.score(others);
            let gradient = columns.covariances(self.support.iter().copied(), &score.slopes);
            let direction: Vec<f64> =
                (0..gradient.len()).map(|j| dot(row(precision, j), &gradient)).collect();
            let slope = dot(&direction, &gradient).max(0.0);
            self.residual = (n * slope / score.variance.max(1e-6)).sqrt();
            if self.residual <= limits.tol || iteration == limits.max_iter {
                break;
            }
            // Barzilai and Borwein: the curvature that the last step met.
            let curvature = last.map_or(score.curvature, |(step, length, before)| {
                (dot(&step, &before) - dot(&step, &gradient)) / length
            });
            let first_try = 1.0 / curvature.max(slope.sqrt() / MAX_TURN);
            let change = columns.combine(&self.support, &direction);
            let mut lengths = (0..12).map(|cuts| first_try * 0.3f64.powi(cuts));
            let Some(length) =
                lengths.find(|&length| self.try_step(&direction, &change, length, others))
            else {
                break;
            };
            self.n_iter += 1;
            last = Some((
                direction.iter().map(|v| v * length).collect(),
                slope * length * length,
                gradient,
            ));
        }
        Ok(())
    }

    /// Takes the step unless it lowers the likelihood by more than rounding.
    fn try_step(
        &mut self,
        direction: &[f64],
        change: &[f64],
        length: f64,
        others: &Others<'_>,
    ) -> bool {
        let (mut loadings, mut y) = (self.loadings.clone(), self.y.clone());
        axpy(&mut loadings, length, direction);
        axpy(&mut y, length, change);
        normalise(&mut loadings, &mut y);
        let density = self.density.refit(&y);
        let accepted =
            objective(&density, &y, others) >= objective(&self.density, &self.y, others) - 1e-12;
        if accepted {
            (self.loadings, self.y, self.density) = (loadings, y, density);
        }
        accepted
    }
}

fn objective(density: &Density, y: &[f64], others: &Others<'_>) -> f64 {
    density.negentropy + 0.5 * (-others.overlap(y)).ln_1p()
}

fn normalise(loadings: &mut [f64], y: &mut [f64]) {
    let factor = 1.0 / mean_product(y, y).sqrt().max(f64::MIN_POSITIVE);
    loadings.iter_mut().chain(y).for_each(|v| *v *= factor);
}
