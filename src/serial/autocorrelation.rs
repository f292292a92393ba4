//! The autocorrelations of one series, and the inflations that follow from them.

use std::sync::LazyLock;

use super::STRETCH;
use crate::linalg::{dot, normalise, standardize};
use crate::statistics::chi2_upper_quantile;

/// Every early lag, and then ever fewer, each with the number that it stands for.
static LAGS: LazyLock<Vec<(usize, f64)>> = LazyLock::new(|| {
    let lags = std::iter::successors(Some(1), |&lag| Some(lag + 1 + lag / 8));
    let lags: Vec<usize> = [0].into_iter().chain(lags.take_while(|&lag| lag < STRETCH)).collect();
    lags.windows(3).map(|near| (near[1], 0.5 * (near[2] - near[0]) as f64)).collect()
});

/// The sizes of a series' autocorrelations at those lags, for as long as they stand out from noise.
#[derive(Debug, Clone, Default)]
pub struct Autocorrelation(Vec<f64>);

impl Autocorrelation {
    pub fn of(mut series: Vec<f64>) -> Self {
        let (n, mean) = (series.len(), series.iter().sum::<f64>() / series.len() as f64);
        series.iter_mut().for_each(|v| *v -= mean);
        normalise(&mut series);
        // Politis (2003): it ends before the first five in a row that are within this.
        let (noise, mut sizes, mut end) =
            (2.0 * ((n as f64).log10() / n as f64).sqrt(), Vec::new(), 0);
        for &(lag, _) in LAGS.iter().take_while(|lag| 4 * lag.0 < n) {
            sizes.push(dot(&series[lag..], &series).abs());
            if sizes[sizes.len() - 1] > noise {
                end = sizes.len();
            } else if sizes.len() == end + 5 {
                break;
            }
        }
        sizes.truncate(end);
        Self(sizes)
    }

    /// The autocorrelations of this series times an independent one.
    pub fn times(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(a, b)| a * b).collect())
    }

    /// The factor by which they multiply the variance of the series' mean.
    pub fn inflation(&self) -> f64 {
        1.0 + 2.0 * self.0.iter().zip(LAGS.iter()).map(|(size, lag)| size * lag.1).sum::<f64>()
    }

    /// The length of a resampled block that estimates the variance of the mean of `n` values best (Politis and
    /// White 2004).
    pub fn block_length(&self, n: usize) -> usize {
        let terms = self.0.iter().zip(LAGS.iter());
        let moment: f64 = terms.map(|(size, lag)| 2.0 * size * lag.0 as f64 * lag.1).sum();
        (1.5 * n as f64 * (moment / self.inflation()).powi(2)).cbrt() as usize
    }

    /// Makes the size at each lag at least this `share` of the `other`'s.
    pub fn raise_to(&mut self, other: &Self, share: f64) {
        self.0.resize(self.0.len().max(other.0.len()), 0.0);
        self.0.iter_mut().zip(&other.0).for_each(|(top, size)| *top = top.max(share * size));
    }
}

/// An upper bound on the inflation of a test against Gaussian noise, for the series `y`, whose
/// statistic is the sum of `terms`.
///
/// Were `y` Gaussian, the terms would be functions of it of the third order and higher, which gives one
/// bound. It is useless for a periodic series, whose autocorrelations never die out. The spread of the
/// terms over blocks gives another, which is loose for all other series. So the lesser holds.
pub fn test_inflation(y: Vec<f64>, terms: Vec<f64>) -> f64 {
    let own = Autocorrelation::of(y);
    own.times(&own).times(&own).inflation().min(least_spread(terms)).max(1.0)
}

/// An upper 98% limit for the inflation of a series' mean, from the sums of overlapping blocks
/// (Meketon and Schmeiser 1984). Their length is the best from an eighth to a quarter of the series. Any
/// shorter period has a multiple there, and blocks of whole periods all have the same sum.
fn least_spread(mut series: Vec<f64>) -> f64 {
    /// For each number of blocks that fit, in quarters from four to eight, the limit over the estimate.
    static MARGINS: LazyLock<Vec<f64>> = LazyLock::new(|| {
        let margin = |dof: usize| dof as f64 / chi2_upper_quantile(0.98, dof);
        (16..=32).map(|quarters| margin(3 * (quarters - 3) / 8)).collect()
    });
    standardize(&mut series);
    let (n, mut sums) = (series.len(), vec![0.0]);
    series.iter().for_each(|v| sums.push(sums[sums.len() - 1] + v));
    let limit = |length: usize| {
        let starts = (0..n - length + 1).step_by(length.div_ceil(32) | 1);
        let count = starts.len() as f64;
        let squares: f64 = starts.map(|i| (sums[i + length] - sums[i]).powi(2)).sum();
        MARGINS[4 * n / length - 16] * squares / count * n as f64 / (length * (n - length)) as f64
    };
    (n.div_ceil(8)..=n / 4).map(limit).fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn an_autoregression_has_its_known_inflation() {
        for coefficient in [0.0, 0.5, 0.95] {
            let square = coefficient * coefficient;
            let inflation = |seed| {
                let mut y = gaussian(STRETCH, 1, seed).into_raw_vec_and_offset().0;
                (1..y.len()).for_each(|i| y[i] += coefficient * y[i - 1]);
                let memory = Autocorrelation::of(y);
                memory.times(&memory).inflation()
            };
            // One slow series is a noisy witness, so take the mean of many.
            let mean = (0..20).map(inflation).sum::<f64>() / 20.0;
            let ratio = mean * (1.0 - square) / (1.0 + square);
            assert!((ratio - 1.0).abs() < 0.08, "{coefficient}: {ratio}");
        }
    }

    #[test]
    fn the_spread_over_blocks_bounds_an_autoregression_and_vanishes_for_a_wave() {
        let is_bounded = |&seed: &u64| {
            let mut y = gaussian(4000, 1, seed).into_raw_vec_and_offset().0;
            (1..y.len()).for_each(|i| y[i] += 0.9 * y[i - 1]);
            least_spread(y) > 1.9 / 0.1
        };
        assert!((0..200).filter(is_bounded).count() >= 180);
        for period in [3.7, 50.0, 333.3] {
            let wave = (0..4000).map(|i| (f64::from(i) * std::f64::consts::TAU / period).sin());
            assert!(least_spread(wave.collect()) < 1.0, "{period}");
        }
    }
}
