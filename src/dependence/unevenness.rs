//! Pairs of rows at one lag need not be equally alike.
//!
//! In a table that is sorted by subject, neighbours are either one subject's or unrelated. The mean of `ρᵏ` over the
//! pairs is then more than the `k`th power of the mean. The product of two independent directions shows by how much,
//! as its own autocorrelation is the mean of `ρ²`.

use super::autocorrelation::{Autocorrelation, Sequences};
use super::persistence::NEGLIGIBLE;

/// Subjects with two rows each give a ratio of 2, and so do those with a geometric number.
const MAX_RATIO: f64 = 2.5;
/// Lags count while they have this share of the highest autocorrelation.
const MIN_SHARE: f32 = 0.15;

/// The sum over lags of the mean of `ρ²`, over that of the square of the mean, less one.
#[derive(Clone, Copy, Default)]
pub struct Unevenness(f64);

impl Unevenness {
    /// From uncorrelated `directions`, at the lags where the `pooled` autocorrelation is high.
    pub fn new(
        sequences: &Sequences,
        pooled: &Autocorrelation,
        directions: &[(Vec<f32>, Autocorrelation)],
    ) -> Self {
        let size = |h: usize| sequences.counts()[h] * pooled.0[h];
        let least = MIN_SHARE * size(sequences.strongest_lag(pooled)).abs();
        let sum = |term: &dyn Fn(usize) -> f32| {
            sequences.inflation(|h| if size(h) > least { term(h) } else { 0.0 }) - 1.0
        };
        let (mut seen, mut even, mut count) = (0.0, 0.0, 0.0);
        for (index, (a, of_a)) in directions.iter().enumerate() {
            for (b, of_b) in &directions[..index] {
                let own =
                    sequences.autocorrelation(&Vec::from_iter(a.iter().zip(b).map(|(a, b)| a * b)));
                seen += sum(&|h| own.0[h]);
                even += sum(&|h| of_a.0[h] * of_b.0[h]);
                count += 1.0;
            }
        }
        Self(if even > count * (NEGLIGIBLE - 1.0) {
            (seen / even).clamp(1.0, MAX_RATIO) - 1.0
        } else {
            0.0
        })
    }

    /// An `inflation` from products of so many autocorrelations. For subjects of one size, or of a geometric one,
    /// each factor after the first adds as much.
    pub fn corrected(self, inflation: f64, order: i32) -> f64 {
        1.0 + (inflation - 1.0) * (1.0 + f64::from(order - 1) * self.0)
    }
}
