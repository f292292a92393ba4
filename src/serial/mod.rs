//! Serial dependence between rows. It multiplies the variance of a mean of products `a b` by
//! `Σ ρₐ(h) ρ_b(h)` over all lags `h` (Bartlett 1935), which we call an inflation.

mod autocorrelation;
mod autoregression;

use std::ops::Range;

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

pub use self::autocorrelation::{Autocorrelation, test_inflation};
pub use self::autoregression::{Filter, Runs};
use crate::linalg::{axpy, dot, mul, normalise, ranked, row, symmetric_eigen};
use crate::parallel::reduce_blocks;
use crate::table::{BLOCK_ROWS, Sample, Whitening, is_tall};
use crate::{Control, Result};

/// The consecutive rows that it takes to allow for dependence, and then just to notice it.
pub const STRETCH: usize = 30_000;
pub const GLANCE: usize = 5000;
/// The most persistent directions that are kept.
const N_SLOW: usize = 4;
/// Two series with this first autocorrelation have an inflation of about 1.4.
const STRONG: f64 = 0.4;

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
    slow: Vec<(Vec<f64>, Autocorrelation)>,
    /// The first autocorrelation that a search of independent rows would find.
    null_level: f64,
}

impl Serial {
    /// The stretch of the middle `limit` of these `rows`, of which there are at least three.
    pub fn new(
        sample: Sample<'_>,
        rows: &[usize],
        limit: usize,
        control: &Control,
    ) -> Result<Self> {
        let rows = &rows[middle(rows.len(), limit)];
        let (p, m) = (sample.n_columns(), rows.len());
        let first = sample.row(rows[0]);
        let mut columns = Array2::zeros((p, m));
        // Rows are turned into columns a few at a time, as a wide table leaves no room for more copies.
        let parts = Vec::from_iter(rows.chunks(32).zip(columns.axis_chunks_iter_mut(Axis(1), 32)));
        parts.into_par_iter().for_each(|(rows, mut part)| {
            part.assign(&sample.centred(rows.iter().copied(), first).t());
        });
        columns -= &(columns.sum_axis(Axis(1)) / m as f64).insert_axis(Axis(1));
        let whitening =
            is_tall(m, p).then(|| Whitening::of_rows(sample, rows, control).ok()).flatten();
        control.check()?;
        let (loadings, null_level) = match whitening {
            Some(whitening) => {
                let of_block = |later: Range<usize>| {
                    let rows = rows[later.start - 1..later.end].iter().copied();
                    let x = sample.centred(rows, &whitening.mean);
                    Ok(mul(x.slice(s![1.., ..]).t(), x.slice(s![..-1, ..])))
                };
                let (lagged, whitener) = (
                    reduce_blocks(1..m, BLOCK_ROWS, &of_block, &|a, b| a + b)?,
                    &whitening.whitener,
                );
                let lagged = mul(mul(whitener.view(), lagged.view()).view(), whitener.t());
                let eigen = symmetric_eigen((&lagged + &lagged.t()).view())?;
                let order = ranked(eigen.values.iter().map(|v| v.abs()));
                let slow = eigen.vectors.select(Axis(0), &order[..N_SLOW.min(p)]);
                (Some(whitening.loadings(slow.view())), 2.0 * p as f64)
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
        let slow = slow.map(|series| (series.clone(), Autocorrelation::of(series))).collect();
        Ok(Self { columns, slow, null_level: (null_level.sqrt() + 2.0) / (m as f64).sqrt() })
    }

    /// Whether ignoring the dependence would mislead. One direction that just rises or falls does
    /// not count, as it is what sorting independent rows gives.
    pub fn is_strong(&self) -> bool {
        let m = self.columns.ncols();
        let mut ramp = Vec::from_iter((0..m).map(|i| 2.0 * i as f64 + 1.0 - m as f64));
        normalise(&mut ramp);
        let is_sorted =
            |series: &[f64]| dot(series, &ramp).abs() > 0.6 && first_autocorrelation(series) > 0.9;
        let skipped = usize::from(is_sorted(&self.slow[0].0));
        let level = STRONG + self.null_level;
        self.slow.get(skipped).is_some_and(|(series, _)| first_autocorrelation(series) > level)
    }

    /// The length of the blocks in which to resample `n` rows: the best for a product of two of the slowest series.
    pub fn block_length(&self, n: usize) -> usize {
        let lengths = self.slow.iter().map(|(_, own)| own.times(own).block_length(n));
        lengths.max().unwrap_or(1).min(n / 8).max(1)
    }

    /// The series of a combination of columns, from each column and its coefficient.
    pub fn series(&self, terms: impl IntoIterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut y = vec![0.0; self.columns.ncols()];
        terms.into_iter().for_each(|(j, b)| axpy(&mut y, b, row(&self.columns, j)));
        y
    }

    /// The same for each row of `coefficients`.
    pub fn all_series(&self, coefficients: &Array2<f64>) -> Array2<f64> {
        mul(coefficients.view(), self.columns.view())
    }

    /// At each lag, the largest autocorrelation of any direction outside the series `y`.
    pub fn autocorrelation_outside(&self, y: &[f64]) -> Autocorrelation {
        let mut most = Autocorrelation::default();
        for (series, autocorrelation) in &self.slow {
            let outside = 1.0 - dot(series, y).powi(2) / dot(y, y).max(f64::MIN_POSITIVE);
            most.raise_to(autocorrelation, outside);
        }
        most
    }
}

/// The absolute autocorrelation at lag one, of a centred series of unit length.
fn first_autocorrelation(series: &[f64]) -> f64 {
    dot(&series[1..], series).abs()
}
