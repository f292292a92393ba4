//! A robust centre and scale for each column.

use rayon::prelude::*;

use super::{BLOCK_ROWS, Sample};
use crate::parallel::reduce_blocks;
use crate::random::generator;
use crate::statistics::{MAD_TO_SD, median};
use crate::{Control, Error, Result};

/// Medians are taken over at most this many rows.
const MAX_PROBED: usize = 512;
/// The fewest values whose medians are worth a task of their own.
const MIN_SHARED: usize = 4096;
/// Keeps squares of values, and of whitened values, far from overflow.
const RANGE: f64 = 1e100;
/// Values this close, relatively, differ by the rounding of whatever computed them.
pub const TIE: f64 = 1e-13;

/// The median and a positive robust spread of each column.
#[derive(Debug, Clone, Default)]
pub struct Spreads {
    pub centre: Vec<f64>,
    pub spread: Vec<f64>,
    /// Whether over three quarters of the values are the median.
    pub mostly_constant: Vec<bool>,
    /// The most spreads that any value lies from the median.
    pub farthest: Vec<f64>,
}

impl Spreads {
    /// Refuses columns that are constant or out of range. Missing cells are NaN, and are skipped.
    pub fn new(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let probed = probed_rows(sample.n_rows());
        let of_column = |j: usize| {
            let all = || (0..sample.n_rows()).map(|i| sample.cell(i, j)).filter(|v| !v.is_nan());
            let mut values: Vec<f64> = probed.iter().map(|&i| sample.cell(i, j)).collect();
            if values.iter().any(|v| v.is_nan()) {
                values = all().collect();
            }
            let centre = if values.is_empty() { 0.0 } else { median(&mut values) };
            let (tie, n_seen) = (TIE * centre.abs(), values.len());
            let n_tied = values.iter().filter(|&&v| (v - centre).abs() <= tie).count();
            let spread = typical_deviation(values.into_iter(), centre, tie)
                .or_else(|| typical_deviation(all(), centre, tie))
                .or_else(|| typical_deviation(all(), centre, 0.0));
            (centre, (spread.unwrap_or(0.0), 4 * n_tied > 3 * n_seen))
        };
        let columns = (0..sample.n_columns()).into_par_iter();
        let (centre, (spread, mostly_constant)) =
            columns.with_min_len(MIN_SHARED.div_ceil(probed.len().max(1))).map(of_column).unzip();
        let spreads = Self { centre, spread, mostly_constant, farthest: Vec::new() };
        Ok(Self { farthest: spreads.check(sample, control)?, ..spreads })
    }

    pub fn of_columns(&self, columns: &[usize]) -> Self {
        let [centre, spread, farthest] = [&self.centre, &self.spread, &self.farthest]
            .map(|own| columns.iter().map(|&j| own[j]).collect());
        let mostly_constant = columns.iter().map(|&j| self.mostly_constant[j]).collect();
        Self { centre, spread, mostly_constant, farthest }
    }

    /// The spreads as estimates of standard deviations, which they are for Gaussian columns.
    pub fn deviations(&self) -> Vec<f64> {
        self.spread.iter().map(|spread| MAD_TO_SD * spread).collect()
    }

    /// Returns the `farthest`.
    fn check(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<f64>> {
        let columns = 0..sample.n_columns();
        let constant: Vec<usize> = columns.clone().filter(|&j| self.spread[j] == 0.0).collect();
        if !constant.is_empty() {
            return Err(Error::ConstantColumns(constant));
        }
        let keep_larger =
            |top: &mut f64, value: f64| *top = if value > *top { value } else { *top };
        let farthest = reduce_blocks(
            0..sample.n_rows(),
            8 * BLOCK_ROWS,
            &|rows| {
                let mut farthest = vec![0.0; sample.n_columns()];
                sample.for_each(rows, |_, row| {
                    for ((top, x), c) in farthest.iter_mut().zip(row).zip(&self.centre) {
                        keep_larger(top, (x - c).abs());
                    }
                });
                control.check().map(|()| farthest)
            },
            &|mut a, b| {
                a.iter_mut().zip(b).for_each(|(top, value)| keep_larger(top, value));
                a
            },
        )?;
        let in_range = |j: usize| {
            (1.0 / RANGE..=RANGE).contains(&self.spread[j])
                && farthest[j] <= RANGE * self.spread[j].min(1e40)
        };
        let outside: Vec<usize> = columns.filter(|&j| !in_range(j)).collect();
        if !outside.is_empty() {
            return Err(Error::OutOfRange(outside));
        }
        Ok(farthest.iter().zip(&self.spread).map(|(own, spread)| own / spread).collect())
    }
}

/// The median of the deviations above `tie`: positive even for a rare binary column.
fn typical_deviation(values: impl Iterator<Item = f64>, centre: f64, tie: f64) -> Option<f64> {
    let mut deviations: Vec<f64> =
        values.map(|v| (v - centre).abs()).filter(|&d| d > tie).collect();
    (!deviations.is_empty()).then(|| median(&mut deviations))
}

/// Rows drawn with a fixed seed, since a stride could fall in step with periodic data.
pub fn probed_rows(n: usize) -> Vec<usize> {
    if n <= MAX_PROBED {
        return (0..n).collect();
    }
    rand::seq::index::sample(&mut generator(0, 0), n, MAX_PROBED).into_vec()
}
