//! The broad law of outlying rows, which favours no direction.

use std::f64::consts::PI;

use statrs::function::gamma::ln_gamma;

/// An outlier's radius is uniform on a log scale, over a range this long: a factor of twenty.
const LOG_RANGE: f64 = 3.0;

/// The log of the area of the unit sphere.
pub fn log_sphere(dimension: usize) -> f64 {
    2f64.ln() + 0.5 * dimension as f64 * PI.ln() - ln_gamma(0.5 * dimension as f64)
}

/// The log density of points with no direction of their own, by their squared distance `r²`. It is
/// `1 / (A R rᵖ)`, for the area `A` of the unit sphere and the range `R` of `log r`.
pub fn log_round(dimension: usize) -> impl Fn(f64) -> f64 {
    let constant = -log_sphere(dimension) - LOG_RANGE.ln();
    move |distance| constant - 0.5 * dimension as f64 * distance.ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_of_outliers_has_mass_one_over_its_range_of_radii() {
        let (density, step) = (log_round(2), 0.02);
        let places = || (-1100..1100).map(|i| (f64::from(i) + 0.5) * step);
        let squares = places().flat_map(|x| places().map(move |y| x * x + y * y));
        let within = squares.filter(|square| (1.0..(2.0 * LOG_RANGE).exp()).contains(square));
        let mass = within.map(|square| density(square).exp()).sum::<f64>() * step * step;
        assert!((mass - 1.0).abs() < 1e-3, "{mass}");
    }
}
