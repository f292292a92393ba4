//! Seeded inputs and comparisons for the unit tests.

use ndarray::Array2;
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::random::generator;

pub fn gaussian(n: usize, p: usize, seed: u64) -> Array2<f64> {
    let mut rng = generator(seed, 0);
    Array2::from_shape_simple_fn((n, p), || rng.sample(StandardNormal))
}

/// Independent columns. The first `k` are in turn heavy-tailed and skewed, and the others Gaussian.
pub fn sources(n: usize, p: usize, k: usize, seed: u64) -> Array2<f64> {
    let mut z = gaussian(n, p, seed);
    for (j, mut column) in z.columns_mut().into_iter().enumerate().take(k) {
        column.mapv_inplace(|v| if j % 2 == 0 { v.sinh() } else { (0.4 * v).exp() - 1.0 });
    }
    z
}

/// The first two columns become the innovations of autoregressions of order one.
pub fn autoregressions(mut z: Array2<f64>) -> Array2<f64> {
    for t in 1..z.nrows() {
        z[(t, 0)] += 0.8 * z[(t - 1, 0)];
        z[(t, 1)] -= 0.5 * z[(t - 1, 1)];
    }
    z
}

pub fn positive_definite(p: usize, seed: u64) -> Array2<f64> {
    let x = gaussian(p + 3, p, seed);
    x.t().dot(&x)
}

/// The largest difference, relative to the largest entry of `expected`.
pub fn relative_error(actual: &Array2<f64>, expected: &Array2<f64>) -> f64 {
    assert!(actual.iter().all(|v| v.is_finite()));
    let largest = |a: &Array2<f64>| a.fold(0.0, |top: f64, v| top.max(v.abs()));
    largest(&(actual - expected)) / largest(expected)
}

/// A property test configuration that tries the same cases on every run.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        failure_persistence: None,
        ..Default::default()
    }
}
