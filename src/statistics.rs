//! Scalar statistics: quantiles, the chi-square and F distributions and a root finder.

use statrs::function::beta::{beta_reg, inv_beta_reg};
use statrs::function::gamma::{gamma_lr, gamma_ur, ln_gamma};

/// The standard deviation of a Gaussian over its median absolute deviation.
pub const MAD_TO_SD: f64 = 1.4826;

/// The value of the given rank (from zero). Reorders `values`.
pub fn order_statistic(values: &mut [f64], rank: usize) -> f64 {
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The upper median. Reorders `values`, which must not be empty.
pub fn median(values: &mut [f64]) -> f64 {
    order_statistic(values, values.len() / 2)
}

/// The median, and the median absolute deviation from it. Overwrites `values`.
pub fn median_and_mad(values: &mut [f64]) -> (f64, f64) {
    let middle = median(values);
    values.iter_mut().for_each(|v| *v = (*v - middle).abs());
    (middle, median(values))
}

/// The point of `[low, high]` where `is_below` turns false, after `steps` halvings.
pub fn bisect(mut low: f64, mut high: f64, steps: usize, is_below: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..steps {
        let middle = 0.5 * (low + high);
        if is_below(middle) {
            low = middle;
        } else {
            high = middle;
        }
    }
    0.5 * (low + high)
}

pub fn chi2_cdf(x: f64, dof: usize) -> f64 {
    gamma_lr(0.5 * dof as f64, (0.5 * x).max(f64::MIN_POSITIVE))
}

/// The value that a chi-square variable exceeds with probability `tail`. `statrs` inverts only the lower tail,
/// which loses the digits of a small upper one.
pub fn chi2_upper_quantile(tail: f64, dof: usize) -> f64 {
    let shape = 0.5 * dof as f64;
    let is_below = |log_x: f64| gamma_ur(shape, 0.5 * log_x.exp()) > tail;
    bisect(-30.0, 20.0, 56, is_below).exp()
}

/// The probability that an F variable exceeds `x`.
pub fn f_tail(x: f64, numerator: f64, denominator: f64) -> f64 {
    let denominator = bounded(denominator, numerator);
    beta_reg(0.5 * denominator, 0.5 * numerator, denominator / (denominator + numerator * x))
}

/// The value that an F variable exceeds with probability `tail`.
pub fn f_upper_quantile(tail: f64, numerator: f64, denominator: f64) -> f64 {
    let denominator = bounded(denominator, numerator);
    denominator / numerator * (inv_beta_reg(0.5 * denominator, 0.5 * numerator, tail).recip() - 1.0)
}

/// Beyond this the F distribution hardly changes, and the incomplete beta function is slow.
fn bounded(denominator: f64, numerator: f64) -> f64 {
    denominator.min(1e4 + 100.0 * numerator)
}

/// `ln(exp(a) + exp(b))`
pub fn log_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

/// Nodes and weights for expectations under a chi-square distribution.
///
/// The trapezoid rule in `log x` converges geometrically for smooth integrands.
pub fn chi2_quadrature(dof: usize) -> Vec<(f64, f64)> {
    let shape = 0.5 * dof as f64;
    let step = 0.25 / shape.sqrt().max(1.0);
    let half_width = ((40.0 / shape + 9.0 / shape.sqrt()) / step) as i32;
    let log_norm = ln_gamma(shape);
    (-half_width..=half_width)
        .map(|node| {
            let half_x = shape * (f64::from(node) * step).exp();
            let density = (shape * half_x.ln() - half_x - log_norm).exp();
            (2.0 * half_x, step * density)
        })
        .filter(|&(_, weight)| weight > 1e-20)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantile_has_the_closed_form_for_two_degrees_of_freedom() {
        for tail in [0.9, 0.5, 0.1, 1e-6, 1e-12] {
            let exact = -2.0 * f64::ln(tail);
            assert!((chi2_upper_quantile(tail, 2) / exact - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn the_f_quantile_has_its_tail() {
        for numerator in [1.0, 2.0, 3.0, 7.0, 50.0, 400.0, 3000.0] {
            for denominator in [2.0, 5.0, 30.0, 1e3, 1e5, 1e9] {
                for tail in [0.75, 0.5, 0.025, 1e-3, 1e-6] {
                    let x = f_upper_quantile(tail, numerator, denominator);
                    let found = f_tail(x, numerator, denominator);
                    assert!(
                        (found / tail - 1.0).abs() < 1e-5,
                        "{numerator} {denominator} {tail} {found}"
                    );
                }
            }
        }
    }

    #[test]
    fn quadrature_reproduces_the_moments() {
        for dof in [1, 2, 15, 1000] {
            let nodes = chi2_quadrature(dof);
            let moment = |k| nodes.iter().map(|(x, w)| w * x.powi(k)).sum::<f64>();
            let dof = dof as f64;
            assert!((moment(0) - 1.0).abs() < 1e-10);
            assert!((moment(2) / (dof * (dof + 2.0)) - 1.0).abs() < 1e-10);
        }
    }
}
