//! How well a density determines its component's direction, in independent rows and in a time series.

use ndarray::aview1;

use super::Density;
use super::histogram::Histogram;
use super::shape::Shape;
use crate::serial::{Autocorrelation, Serial};

/// Stands for the infinite variance of a Gaussian component's direction.
const MAX_NOISE: f64 = 1e6;

/// How the log-likelihood of one row responds to turning a component toward an independent
/// direction. Under the true density, both are the Fisher information less one.
#[derive(Debug, Clone, Copy)]
pub struct Information {
    /// The variance of the score, less its regression on the component.
    pub variance: f64,
    pub curvature: f64,
    /// The intercept and the slope of that regression.
    regression: (f64, f64),
}

/// The factors by which serial dependence multiplies a component's variances.
#[derive(Debug, Clone, Copy)]
pub struct Inflation {
    /// For the statistic of its test against noise.
    pub test: f64,
    /// For the variance of its direction, and then for that of its scale.
    pub direction: f64,
    pub scale: f64,
}

impl Default for Inflation {
    fn default() -> Self {
        Self { test: 1.0, direction: 1.0, scale: 1.0 }
    }
}

impl Density {
    /// `histogram` is on this density's grid.
    pub fn information(&self, histogram: &Histogram) -> Information {
        let spline = self.maximised();
        let slope = |j: usize| f64::from(spline.slopes[j][0] + 0.5 * spline.slopes[j][1]);
        let [centre, mean, second_derivative] =
            histogram.means(|j| [spline.grid.node(j), slope(j), spline.second_derivative(j)]);
        let centred = |j: usize| spline.grid.node(j) - centre;
        let [variance, product] = histogram.means(|j| [centred(j).powi(2), slope(j) * centred(j)]);
        let along = product / variance;
        Information {
            variance: histogram.mean(|j| (slope(j) - mean - along * centred(j)).powi(2)),
            curvature: along - second_derivative,
            regression: (mean - along * centre, along),
        }
    }

    /// The score at `y`, less its regression on the component.
    pub fn score(&self, y: f64, information: &Information) -> f64 {
        self.maximised().slope(y) - information.regression.0 - information.regression.1 * y
    }

    /// The sandwich factor: toward an independent Gaussian direction, a component fitted with so
    /// many free loadings has the variance `v / n`, where `v` is the score's variance over its squared curvature.
    pub fn sandwich(&self, histogram: &Histogram, n_free: usize, inflation: Inflation) -> f64 {
        if self.shape() == Some(Shape::Gaussian) {
            return inflation.direction * MAX_NOISE;
        }
        // The fit has moved each row toward higher density, which overstates the curvature.
        // So it is measured where the rows would lie had each been left out.
        let (fitted, leverage) =
            (self.information(histogram), inflation.direction * n_free as f64 / histogram.total());
        let shift = leverage / fitted.curvature.max(10.0 * leverage + 1e-9);
        let left_out = |y: f64| y - shift * self.score(y, &fitted);
        let (mean, variance) = histogram.mean_and_variance(left_out);
        let histogram = histogram.recentred(|y| (left_out(y) - mean) / variance.sqrt());
        // A spline that followed the chance bumps of dependent rows would overstate it too.
        let density = self.fit(&histogram, inflation.test);
        let Information { variance, curvature, .. } = density.information(&histogram);
        // The score of a discrete component vanishes, and a Gaussian one has no curvature.
        let noise = variance / curvature.max(1e-12).powi(2);
        inflation.direction * noise.clamp(1e-3 * histogram.grid.scale.powi(2), MAX_NOISE)
    }

    /// What serial dependence does to a component that has the values `y` in the stretch. Without
    /// lags, they are its `innovations` too.
    pub fn inflation(&self, serial: &Serial, y: &[f64], innovations: Vec<f64>) -> Inflation {
        let information = self.information(&Histogram::of_values(&innovations, self.log.grid));
        // Without a filter, the part of the score that is linear says nothing of the direction.
        let is_filtered = self.filter.order() > 0;
        let score = |&e: &f64| {
            if is_filtered { self.maximised().slope(e) } else { self.score(e, &information) }
        };
        let scores = Autocorrelation::of(innovations.iter().map(score).collect());
        let direction = scores.times(&serial.autocorrelation_outside(y)).inflation();
        let mut scale = Autocorrelation::of(y.iter().map(|y| y * y).collect()).inflation();
        if is_filtered {
            // The histogram has the fourth moment of the innovations, which is not that of the values.
            let spread = |v: &[f64]| aview1(v).pow2().var(0.0).max(f64::MIN_POSITIVE);
            scale *= spread(y) / spread(&innovations);
        }
        Inflation { test: self.test_inflation(innovations), direction, scale }
    }
}
