//! Serial dependence between rows. It multiplies the variance of a mean of products `a b` by
//! `Σ ρₐ(h) ρ_b(h)` over all lags `h` (Bartlett 1935), which we call an inflation.

use std::ops::Range;
use std::sync::LazyLock;

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use crate::linalg::{axpy, dot, mul, normalise, ranked, row, standardize, symmetric_eigen};
use crate::parallel::reduce_blocks;
use crate::statistics::chi2_upper_quantile;
use crate::table::{BLOCK_ROWS, Frame, Sample, is_tall};
use crate::{Control, Result};

/// Consecutive rows that are looked at: to allow for dependence, and just to notice it.
pub const STRETCH: usize = 30_000;
pub const GLANCE: usize = 5000;
/// The most persistent directions that are kept.
const N_SLOW: usize = 4;
/// Two series with this first autocorrelation have an inflation of about 1.4.
const STRONG: f64 = 0.4;

/// Every early lag, and then ever fewer, each with the number that it stands for.
static LAGS: LazyLock<Vec<(usize, f64)>> = LazyLock::new(|| {
    let lags = std::iter::successors(Some(1), |&lag| Some(lag + 1 + lag / 8));
    let lags: Vec<usize> = [0].into_iter().chain(lags.take_while(|&lag| lag < STRETCH)).collect();
    lags.windows(3).map(|near| (near[1], 0.5 * (near[2] - near[0]) as f64)).collect()
});

/// The sizes of a series' autocorrelations at those lags, for as long as they stand out from noise.
#[derive(Debug, Clone, Default)]
pub struct Memory(Vec<f64>);

impl Memory {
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

    /// Of the product with an independent series.
    pub fn times(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(a, b)| a * b).collect())
    }

    /// Of the series' own mean.
    pub fn inflation(&self) -> f64 {
        1.0 + 2.0 * self.0.iter().zip(LAGS.iter()).map(|(size, lag)| size * lag.1).sum::<f64>()
    }
}

/// An upper bound on the inflation of a test against Gaussian noise, for the series `y`, whose
/// statistic is the sum of `terms`.
///
/// Were `y` Gaussian, the terms would be functions of it of the third order and higher, which gives one
/// bound. It is useless for a periodic series, whose autocorrelations never die out. The spread of the
/// terms over blocks gives another, which is loose for all other series. So the lesser holds.
pub fn test_inflation(y: Vec<f64>, terms: Vec<f64>) -> f64 {
    let own = Memory::of(y);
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

/// The middle `limit` of `n` positions, or all if they are fewer.
pub fn middle(n: usize, limit: usize) -> Range<usize> {
    let first = n.saturating_sub(limit) / 2;
    first..first + n.min(limit)
}

/// A stretch of consecutive rows.
pub struct Serial {
    /// One centred column per row.
    columns: Array2<f64>,
    /// The most persistent directions, as series of unit length.
    slow: Vec<(Vec<f64>, Memory)>,
    /// The first autocorrelation that a search of independent rows would find.
    chance: f64,
}

impl Serial {
    /// Of at most `limit` of these rows, the middle ones, if there are a few.
    pub fn of_middle(
        sample: Sample<'_>,
        rows: &[usize],
        limit: usize,
        control: &Control,
    ) -> Result<Option<Self>> {
        let rows = &rows[middle(rows.len(), limit)];
        (rows.len() > 2)
            .then(|| Self::new(Sample::new(sample.rows(rows).view()), control))
            .transpose()
    }

    /// Of the middle rows, where there are too many.
    pub fn new(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let rows = &Vec::from_iter(middle(sample.n_rows(), STRETCH));
        let (p, m) = (sample.n_columns(), rows.len());
        let first = sample.row(rows[0]);
        let mut columns = Array2::zeros((p, m));
        // Rows are turned into columns a few at a time, as a wide table leaves no room for more copies.
        let parts = Vec::from_iter(rows.chunks(32).zip(columns.axis_chunks_iter_mut(Axis(1), 32)));
        parts.into_par_iter().for_each(|(rows, mut part)| {
            part.assign(&sample.centred(rows.iter().copied(), first).t());
        });
        columns -= &(columns.sum_axis(Axis(1)) / m as f64).insert_axis(Axis(1));
        let frame = is_tall(m, p).then(|| Frame::of_rows(sample, rows, control).ok()).flatten();
        control.check()?;
        let (loadings, chance) = match frame {
            Some(frame) => {
                let of_block = |later: Range<usize>| {
                    let x = sample
                        .centred(rows[later.start - 1..later.end].iter().copied(), &frame.mean);
                    Ok(mul(x.slice(s![1.., ..]).t(), x.slice(s![..-1, ..])))
                };
                let lagged = reduce_blocks(1..m, BLOCK_ROWS, &of_block, &|a, b| a + b)?;
                let lagged =
                    mul(mul(frame.whitener.view(), lagged.view()).view(), frame.whitener.t());
                let eigen = symmetric_eigen((&lagged + &lagged.t()).view())?;
                let mut order = ranked(eigen.values.iter().map(|v| v.abs()));
                order.truncate(N_SLOW);
                (Some(frame.loadings(eigen.vectors.select(Axis(0), &order).view())), 2.0 * p as f64)
            }
            None => (None, 2.0 * (2.0 * p as f64).ln()),
        };
        let combinations = loadings.map(|loadings| mul(loadings.view(), columns.view()));
        let series = combinations.as_ref().unwrap_or(&columns);
        let unit = |j: usize| {
            let mut series = row(series, j).to_vec();
            normalise(&mut series);
            series
        };
        let order = ranked((0..series.nrows()).map(|j| first_autocorrelation(&unit(j))));
        let slow = order.into_iter().take(N_SLOW).map(unit);
        let slow = slow.map(|series| (series.clone(), Memory::of(series))).collect();
        Ok(Self { columns, slow, chance: (chance.sqrt() + 2.0) / (m as f64).sqrt() })
    }

    /// Whether ignoring the dependence would mislead. One direction that just rises or falls does
    /// not count, as it is what sorting independent rows gives.
    pub fn is_strong(&self) -> bool {
        let mut ramp: Vec<f64> = (0..self.columns.ncols())
            .map(|i| 2.0 * i as f64 + 1.0 - self.columns.ncols() as f64)
            .collect();
        normalise(&mut ramp);
        let is_sorted =
            |series: &[f64]| dot(series, &ramp).abs() > 0.6 && first_autocorrelation(series) > 0.9;
        let skipped = usize::from(is_sorted(&self.slow[0].0));
        self.slow
            .get(skipped)
            .is_some_and(|(series, _)| first_autocorrelation(series) > STRONG + self.chance)
    }

    /// The length of a resampled block that estimates the variance of a product of the slowest series
    /// best (Politis and White 2004), in so many rows.
    pub fn block_length(&self, n: usize) -> usize {
        let length = |(_, memory): &(Vec<f64>, Memory)| {
            let product = memory.times(memory);
            let reach: f64 = product
                .0
                .iter()
                .zip(LAGS.iter())
                .map(|(size, lag)| 2.0 * size * lag.0 as f64 * lag.1)
                .sum();
            (1.5 * n as f64 * (reach / product.inflation()).powi(2)).cbrt() as usize
        };
        self.slow.iter().map(length).max().unwrap_or(1).min(n / 8).max(1)
    }

    /// The series of a combination of columns, from each column and its coefficient.
    pub fn series(&self, terms: impl IntoIterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut y = vec![0.0; self.columns.ncols()];
        terms
            .into_iter()
            .for_each(|(j, coefficient)| axpy(&mut y, coefficient, row(&self.columns, j)));
        y
    }

    /// The same for each row of `coefficients`.
    pub fn all_series(&self, coefficients: &Array2<f64>) -> Array2<f64> {
        mul(coefficients.view(), self.columns.view())
    }

    /// At each lag, the most that any direction outside the series `y` remembers.
    pub fn memory_outside(&self, y: &[f64]) -> Memory {
        let mut sizes = Vec::new();
        for (series, memory) in &self.slow {
            let outside = 1.0 - dot(series, y).powi(2) / dot(y, y).max(f64::MIN_POSITIVE);
            sizes.resize(sizes.len().max(memory.0.len()), 0.0);
            sizes
                .iter_mut()
                .zip(&memory.0)
                .for_each(|(top, size)| *top = f64::max(*top, outside * size));
        }
        Memory(sizes)
    }
}

/// Its size, for a centred series of unit length.
fn first_autocorrelation(series: &[f64]) -> f64 {
    dot(&series[1..], series).abs()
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
                let memory = Memory::of(y);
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
