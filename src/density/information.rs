//! How well a density determines its component's direction.

use super::Density;
use super::histogram::Histogram;
use super::shape::Shape;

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

/// The factors by which dependent rows and a shared scale multiply a component's variances.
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

impl Inflation {
    pub fn max(self, other: Self) -> Self {
        Self {
            test: self.test.max(other.test),
            direction: self.direction.max(other.direction),
            scale: self.scale.max(other.scale),
        }
    }

    pub fn times(self, factor: f64) -> Self {
        Self {
            test: factor * self.test,
            direction: factor * self.direction,
            scale: factor * self.scale,
        }
    }
}

impl Density {
    /// `histogram` is on this density's grid.
    pub fn information(&self, histogram: &Histogram) -> Information {
        let spline = self.maximised();
        let slope = |j: usize| spline.middle_slope(j);
        let [centre, mean] = histogram.means(|j| [spline.grid.node(j), slope(j)]);
        let centred = |j: usize| spline.grid.node(j) - centre;
        let [variance, product] = histogram.means(|j| [centred(j).powi(2), slope(j) * centred(j)]);
        let along = product / variance;
        self.information_about(histogram, (mean - along * centre, along))
    }

    /// The same under other weights on the rows, with the regression of the `plain` information.
    pub fn information_given(&self, weighted: &Histogram, plain: &Information) -> Information {
        self.information_about(weighted, plain.regression)
    }

    fn information_about(&self, histogram: &Histogram, regression: (f64, f64)) -> Information {
        let (spline, (intercept, along)) = (self.maximised(), regression);
        let [variance, second_derivative] = histogram.means(|j| {
            let score = spline.middle_slope(j) - intercept - along * spline.grid.node(j);
            [score * score, spline.second_derivative(j)]
        });
        Information { variance, curvature: along - second_derivative, regression }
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
}
