//! The density of one component of unit variance, estimated from its histogram alone.
//!
//! Its mean log-likelihood over the Gaussian's is the negentropy `J = E log f(y) - E log φ(y)`, the measure of
//! non-Gaussianity. The slope of `log f` is the score function.

mod design_matrix;
mod family;
mod grid;
mod histogram;
mod information;
mod lookup;
mod shape;
mod significance;

use self::family::{KNOT_STEP, LOG_SPLINE};
pub use self::family::{TILTED, TILTS};
use self::grid::UNIT;
pub use self::grid::{Grid, Spline};
pub use self::histogram::Histogram;
pub use self::information::{Inflation, Information};
pub use self::lookup::{Counts, RUN_BLOCKS};
pub use self::shape::Shape;
pub use self::significance::{Bar, Standing, count_sources, null_level, search_cost};
use crate::autoregression::Filter;

#[derive(Debug, Clone)]
pub struct Density {
    /// With lags, this turns the component's values into innovations, and all other fields describe those.
    pub filter: Filter,
    /// Whether Gaussian components with one spectrum share that filter, which is then not refitted.
    pub is_tied: bool,
    pub standing: Standing,
    pub log: Spline,
    /// A fixed shape and its log density, if the component climbs that in place of the fitted density.
    fixed: Option<(Shape, Spline)>,
    /// Zero for the Gaussian.
    pub negentropy: f64,
    /// Twice the log-likelihood over the Gaussian's, less the penalty for a spline's coefficients.
    pub statistic: f64,
    /// The independent rows that the fit is worth.
    pub n_rows: f64,
    /// Of the component.
    n_loadings: usize,
    /// Where each family's next fit starts.
    coefficients: [Vec<f64>; 2],
}

impl Default for Density {
    fn default() -> Self {
        let log = Spline::new(Grid::default(), UNIT.nodes.iter().map(|u| -0.5 * u * u).collect());
        Self {
            filter: Filter::default(),
            is_tied: false,
            standing: Standing::Alone,
            log,
            fixed: None,
            negentropy: 0.0,
            statistic: 0.0,
            n_rows: f64::INFINITY,
            n_loadings: 0,
            coefficients: Default::default(),
        }
    }
}

impl Density {
    pub fn of_values<T: Copy + Into<f64>>(y: &[T]) -> Self {
        let grid = Histogram::of_values(y, Grid::default()).recentred(|y| y).grid;
        Self::default().refit(&Histogram::of_values(y, grid))
    }

    pub fn have_lags(densities: &[Self]) -> bool {
        densities.iter().any(|density| density.filter.order() > 0)
    }

    /// Fits both families, starting from `self`, and takes the better by the BIC.
    pub fn refit(&self, histogram: &Histogram) -> Self {
        self.fit(&histogram.recentred(|y| y), 1.0)
    }

    /// The same for the `innovations` of another filter, whose bulk may lie elsewhere.
    pub fn refit_innovations(&self, filter: Filter, innovations: &[f32]) -> Self {
        let mut histogram = Histogram::of_values(innovations, self.log.grid);
        let grid = histogram.recentred(|y| y).grid;
        if !(0.5..2.0).contains(&(grid.scale / self.log.grid.scale)) {
            histogram = Histogram::of_values(innovations, grid);
        }
        let histogram = histogram.recentred(|y| y);
        let fitted = Self { filter, fixed: None, ..self.clone() }.fit(&histogram, 1.0);
        let is_gaussian = self.is_tied || fitted.evidence(1, 1) <= 0.0;
        if is_gaussian { fitted.with(Shape::Gaussian, &histogram) } else { fitted }
    }

    /// What a row's log-likelihood gains over white Gaussian noise, by its shape and by its past.
    pub fn gain(&self) -> f64 {
        self.negentropy + self.filter.gain
    }

    /// Refits just the density that is climbed.
    pub fn refit_maximised(&self, histogram: &Histogram) -> Self {
        match self.shape() {
            None | Some(Shape::Smooth { .. }) => self.refit(histogram),
            Some(shape) => self.with(shape, histogram),
        }
    }

    /// The same, for a component with so many loadings.
    pub fn with_loadings(&self, n_loadings: usize) -> Self {
        Self { n_loadings, ..self.clone() }
    }

    pub fn shape(&self) -> Option<Shape> {
        self.fixed.as_ref().map(|fixed| fixed.0)
    }

    /// The same with a fixed shape to climb. `histogram` is on this density's grid.
    pub fn with(&self, shape: Shape, histogram: &Histogram) -> Self {
        Self { fixed: Some((shape, shape.fit(histogram))), ..self.clone() }
    }

    /// The fit to a histogram that is already centred on its bulk. So many rows, the `inflation`, are worth
    /// one independent row.
    pub(super) fn fit(&self, histogram: &Histogram, inflation: f64) -> Self {
        let (n, mut coefficients) = (histogram.total() / inflation, self.coefficients.clone());
        let tilted = TILTED.fit(histogram, &mut coefficients[0]);
        // The tails have too few rows to use their knots, so those within three scales are counted.
        let mut penalty = n.max(2.0).ln() * (2.0 * 3f64.asinh() / KNOT_STEP + 3.0 - TILTS as f64);
        // Each free loading pulls the rows toward the bumps that a spline can follow.
        penalty += 0.5 * self.n_loadings as f64;
        let spline = (deviance(histogram, &tilted) > penalty * inflation)
            .then(|| LOG_SPLINE.fit(histogram, &mut coefficients[1]));
        let gain =
            |spline: &Vec<f64>| 2.0 * n * (histogram.mean_of(spline) - histogram.mean_of(&tilted));
        let mut log = spline.filter(|spline| gain(spline) > penalty).unwrap_or_else(|| {
            penalty = 0.0;
            tilted.clone()
        });
        let negentropy = histogram.mean_of(&log) - gaussian_likelihood(histogram);
        let log_scale = histogram.grid.scale.ln();
        log.iter_mut().for_each(|v| *v -= log_scale);
        let statistic = 2.0 * n * negentropy - penalty;
        let is_outgrown = |shape: &Shape| {
            matches!(shape, Shape::Smooth { .. })
                && statistic > null_level(self.n_loadings, self.n_loadings, n)
        };
        let shape = self.shape().filter(|shape| !is_outgrown(shape));
        Self {
            filter: self.filter.clone(),
            is_tied: self.is_tied,
            standing: self.standing,
            log: Spline::new(histogram.grid, log),
            fixed: shape.map(|shape| (shape, shape.fit(histogram))),
            negentropy,
            statistic,
            coefficients,
            n_rows: n,
            n_loadings: self.n_loadings,
        }
    }

    /// The log density whose mean a fit raises, and whose slope is the score.
    pub fn maximised(&self) -> &Spline {
        self.fixed.as_ref().map_or(&self.log, |fixed| &fixed.1)
    }
}

/// Twice the most that a spline could add to the log-likelihood under `log`: what fitting the mass
/// in each stretch of half a knot's width would add.
fn deviance(histogram: &Histogram, log: &[f64]) -> f64 {
    let (n, starts) = (histogram.total(), histogram.nodes().step_by(6));
    let of_stretch = |(first, masses): (usize, &[f64])| {
        let expected: f64 =
            (first..first + masses.len()).map(|j| n * UNIT.length(j) * log[j].exp()).sum();
        let observed = masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        observed * (observed.ln() - expected.max(f64::MIN_POSITIVE).ln())
    };
    2.0 * starts.zip(histogram.masses.chunks(6)).map(of_stretch).sum::<f64>()
}

/// The mean log density of the best Gaussian. Taken on the nodes too, it shares their smoothing.
fn gaussian_likelihood(histogram: &Histogram) -> f64 {
    let mean = histogram.mean(|j| UNIT.nodes[j]);
    let variance = histogram.mean(|j| (UNIT.nodes[j] - mean).powi(2));
    // Past nine deviations there is no mass to speak of.
    let [first, end] = [-9.0, 9.0].map(|far| {
        let edge = mean + far * variance.sqrt();
        UNIT.nodes.partition_point(|&u| u < edge)
    });
    let factor = -0.5 / variance;
    let mass = |j: usize| UNIT.length(j) * (factor * (UNIT.nodes[j] - mean).powi(2)).exp();
    -0.5 - (first..end).map(mass).sum::<f64>().ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::{E, PI, SQRT_2};

    fn quantiles(inverse_cdf: impl Fn(f64) -> f64) -> Vec<f64> {
        (0..20_000).map(|i| inverse_cdf((f64::from(i) + 0.5) / 20_000.0)).collect()
    }

    #[test]
    fn the_logistic_has_its_known_negentropy_and_information() {
        let scale = 3f64.sqrt() / PI;
        let y = quantiles(|u| scale * (u / (1.0 - u)).ln());
        let fit = Density::of_values(&y);
        let negentropy = 0.5 * (2.0 * PI * E).ln() - scale.ln() - 2.0;
        assert!((fit.negentropy / negentropy - 1.0).abs() < 0.03);
        let information = fit.information(&Histogram::of_values(&y, fit.log.grid));
        assert!((information.curvature / (PI * PI / 9.0 - 1.0) - 1.0).abs() < 0.05);
        assert!((information.variance / information.curvature - 1.0).abs() < 0.05);
    }

    #[test]
    fn laplace_and_uniform_come_close_to_their_negentropy_from_below() {
        let laplace =
            quantiles(|u| -(u - 0.5).signum() * (1.0 - 2.0 * (u - 0.5).abs()).ln() / SQRT_2);
        let uniform = quantiles(|u| (u - 0.5) * 12f64.sqrt());
        for (y, exact) in [(laplace, 0.5 * (PI / E).ln()), (uniform, 0.5 * (PI * E / 6.0).ln())] {
            let share = Density::of_values(&y).negentropy / exact;
            assert!((0.7..1.0).contains(&share), "{share}");
        }
    }

    #[test]
    fn a_narrow_bulk_with_long_tails_has_its_known_entropy() {
        let scale = 0.01;
        let y = quantiles(|u| scale * (PI * (u - 0.5)).tan());
        let fit = Density::of_values(&y);
        let entropy = -y.iter().map(|&y| fit.log.value(y)).sum::<f64>() / y.len() as f64;
        assert!((entropy - (4.0 * PI * scale).ln()).abs() < 0.05, "{entropy}");
    }
}
