//! A quick measure of non-Gaussianity: skewness and kurtosis of values that are squeezed into a
//! bounded range (Hyvärinen 1998).
//!
//! Among many columns, some combination always puts one row far out. Plain moments would climb that.

use std::sync::LazyLock;

use pulp::Simd;

/// A value `y` is squeezed to `u = y / √(SQUEEZE² + y²)`. At four deviations the test keeps over half of
/// plain kurtosis's power on weak sources, and gains on light tails.
const SQUEEZE: f64 = 4.0;

/// `(u^(order) - lower u^(order - 2) - level) / deviation`. Under the Gaussian it is standardised, and
/// uncorrelated with `y` and `y²`.
struct Term {
    lower: f64,
    level: f64,
    deviation: f64,
}

/// Of orders three and four.
static TERMS: LazyLock<[Term; 2]> = LazyLock::new(|| {
    let mean = |f: &dyn Fn(f64, f64) -> f64| {
        let nodes = (-100..=100).map(|node| 0.1 * f64::from(node));
        let sum: f64 = nodes.map(|y| f(y, y / y.hypot(SQUEEZE)) * (-0.5 * y * y).exp()).sum();
        0.1 * sum / std::f64::consts::TAU.sqrt()
    };
    [3, 4].map(|order| {
        let along = |power: i32| mean(&|y, u| u.powi(power) * (y * y + y - 1.0));
        let lower = along(order) / along(order - 2);
        let term = |u: f64| u.powi(order) - lower * u.powi(order - 2);
        let level = mean(&|_, u| term(u));
        Term { lower, level, deviation: mean(&|_, u| (term(u) - level).powi(2)).sqrt() }
    })
});

/// The means of the odd and the even term, for a standardised variable.
#[derive(Debug, Clone, Copy)]
pub struct Shape(pub [f64; 2]);

impl Shape {
    /// `y` has `n` values, and then zeros.
    #[inline(always)]
    pub fn of<S: Simd>(simd: S, y: &[f32], n: usize) -> Self {
        let [odd, even] = &*TERMS;
        let lower = [simd.splat_f32s(odd.lower as f32), simd.splat_f32s(even.lower as f32)];
        let mut sums = [simd.splat_f32s(0.0); 2];
        for &y in S::as_simd_f32s(y).0 {
            let u = simd.div_f32s(y, hypotenuse(simd, y));
            let square = simd.mul_f32s(u, u);
            sums[0] = simd.mul_add_e_f32s(u, simd.sub_f32s(square, lower[0]), sums[0]);
            sums[1] = simd.mul_add_e_f32s(square, simd.sub_f32s(square, lower[1]), sums[1]);
        }
        let mut means = [0.0; 2];
        for ((mean, sum), term) in means.iter_mut().zip(sums).zip(&*TERMS) {
            *mean = (f64::from(simd.reduce_sum_f32s(sum)) / n as f64 - term.level) / term.deviation;
        }
        Self(means)
    }

    /// About twice the negentropy. For Gaussian values, `n` times this is chi-square with two degrees.
    pub fn contrast(self) -> f64 {
        self.0[0].powi(2) + self.0[1].powi(2)
    }
}

/// The first and second derivatives, at each `y`, of the sum of the terms with these weights.
#[inline(always)]
pub fn derivatives<S: Simd>(
    simd: S,
    weights: [f64; 2],
    y: &[f32],
    slopes: &mut [f32],
    curvatures: &mut [f32],
) {
    let [odd, even] = &*TERMS;
    let (a, b) = (weights[0] / odd.deviation, weights[1] / even.deviation);
    // The coefficients of the first and the second derivative in `u`, highest first.
    let first = [4.0 * b, 3.0 * a, -2.0 * b * even.lower, -a * odd.lower];
    let second = [3.0 * first[0], 2.0 * first[1], first[2]];
    let (one, three) = (simd.splat_f32s(1.0), simd.splat_f32s(3.0));
    let outputs = S::as_mut_simd_f32s(slopes).0.iter_mut().zip(S::as_mut_simd_f32s(curvatures).0);
    for (&y, (slope, curvature)) in S::as_simd_f32s(y).0.iter().zip(outputs) {
        let r = simd.div_f32s(one, hypotenuse(simd, y));
        let u = simd.mul_f32s(y, r);
        // u' = r (1 - u²), and u'' = -3 r u u'.
        let rate = simd.mul_f32s(r, simd.negate_mul_add_e_f32s(u, u, one));
        *slope = simd.mul_f32s(polynomial(simd, first, u), rate);
        let outer = simd.mul_f32s(polynomial(simd, second, u), simd.mul_f32s(rate, rate));
        *curvature =
            simd.negate_mul_add_e_f32s(simd.mul_f32s(simd.mul_f32s(three, r), u), *slope, outer);
    }
}

#[inline(always)]
fn hypotenuse<S: Simd>(simd: S, y: S::f32s) -> S::f32s {
    simd.sqrt_f32s(simd.mul_add_e_f32s(y, y, simd.splat_f32s((SQUEEZE * SQUEEZE) as f32)))
}

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(simd: S, coefficients: [f64; N], u: S::f32s) -> S::f32s {
    let mut value = simd.splat_f32s(coefficients[0] as f32);
    for &coefficient in &coefficients[1..] {
        value = simd.mul_add_e_f32s(value, u, simd.splat_f32s(coefficient as f32));
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::standardize;
    use crate::testing::gaussian;
    use pulp::Scalar;

    fn shape(y: &[f32]) -> Shape {
        Shape::of(Scalar, y, y.len())
    }

    #[test]
    fn gaussian_values_give_a_chi_square_with_two_degrees() {
        let statistic = |seed| {
            let mut y = gaussian(500, 1, seed).into_raw_vec_and_offset().0;
            standardize(&mut y);
            500.0 * shape(&Vec::from_iter(y.iter().map(|&y| y as f32))).contrast()
        };
        let mean = (0..1000).map(statistic).sum::<f64>() / 1000.0;
        assert!((mean - 2.0).abs() < 0.2, "{mean}");
    }

    #[test]
    fn the_derivatives_match_differences() {
        let term = |y: f32| 0.3 * shape(&[y]).0[0] - 0.7 * shape(&[y]).0[1];
        for y in [-9.0, -1.3, 0.0, 0.4, 3.0] {
            let (mut slope, mut curvature) = ([0.0], [0.0]);
            derivatives(Scalar, [0.3, -0.7], &[y], &mut slope, &mut curvature);
            let [below, at, above] = [y - 0.03, y, y + 0.03].map(term);
            assert!((f64::from(slope[0]) - (above - below) / 0.06).abs() < 0.01, "{y}");
            assert!(
                (f64::from(curvature[0]) - (above - 2.0 * at + below) / 9e-4).abs() < 0.02,
                "{y}"
            );
        }
    }
}
