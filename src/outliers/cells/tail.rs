//! The tail of a column's residuals, and the gaps in it that no good cells would leave.
//!
//! In a Pareto tail, `m log(rₘ / rₘ₊₁)` has the same exponential law for every rank `m` (Hill 1975), and lighter
//! tails close up faster still. So the mean of `K` such spacings says how wide the next can be: it passes `x` times
//! their sum with probability `(1 + x)⁻ᴷ` (Bhattacharya, Kallitsis and Stoev 2019).

use std::ops::Range;

use rayon::prelude::*;
use statrs::function::erf::erfc_inv;

use super::blame::CUTOFF;
use super::predictor::Predictor;
use crate::linalg::row;
use crate::outliers::MIN_GROUP;
use crate::table::Sample;
use crate::{Control, Result};

/// The `K` above, if the table has the rows for it.
const SPACINGS: usize = 50;
/// The chance that a Pareto tail has a gap at its top.
const LEVEL: f64 = 1e-4;
/// Tails are followed from this many deviations on, or from nearer if that leaves too few cells.
const INNER: f64 = 2.5;
/// Rounded values leave narrower gaps than this factor.
const MIN_GAP: f64 = 3.0;
/// A valley is where cells begin to be this many times as many as a good tail has.
const EXCESS: f64 = 10.0;

/// A cell with a large residual.
#[derive(Clone, Copy)]
pub struct Excess {
    pub row: usize,
    /// Of the residual.
    pub size: f64,
    /// From its column's median.
    pub deviations: f64,
    /// Whether the rest of its row has a scale above one.
    pub is_wide: bool,
}

impl Excess {
    pub fn is_near(&self) -> bool {
        self.deviations.abs() <= CUTOFF
    }
}

/// One side of a column.
pub struct Tail {
    /// By increasing size.
    pub cells: Vec<Excess>,
    /// From the inside out, the first cell beyond each gap, and a size within it.
    pub gaps: Vec<(usize, f64)>,
    /// The size at which one more cell would lie beyond a gap.
    pub end: f64,
}

impl Tail {
    /// Of the `cells` over a `threshold`, which at least `k` Gaussian ones would pass, in `n` rows.
    fn new(mut cells: Vec<Excess>, threshold: f64, (k, n): (usize, usize)) -> Self {
        cells.sort_unstable_by_key(|cell| (cell.size.to_bits(), cell.row));
        let (mut sums, mut gaps, mut last) = (vec![0.0], Vec::new(), threshold);
        let factor = LEVEL.powf(-1.0 / k as f64) - 1.0;
        // How far the next cell may lie, if `m` are left. Few rows say so little of a tail that it could reach any
        // code, so no gap is wider than a Cauchy tail leaves twice in `n` times.
        let end = |sums: &[f64], last: f64, m: f64| {
            let sum = sums[sums.len() - 1] - sums[sums.len().saturating_sub(k + 1)];
            (last * (factor * sum / m).exp().min(0.5 * n as f64).max(MIN_GAP)).max(CUTOFF)
        };
        for (i, &Excess { size, .. }) in cells.iter().enumerate() {
            let m = (cells.len() - i) as f64;
            if size > MIN_GAP * last && size > end(&sums, last, m) {
                gaps.push((i, end(&sums, last, 1.0).min(size / 2.0).max(end(&sums, last, m))));
            } else {
                sums.push(sums[sums.len() - 1] + m * (size / last).ln());
            }
            last = size;
        }
        Self { end: end(&sums, last, 1.0), cells, gaps }
    }

    pub fn beyond(&self, size: f64) -> &[Excess] {
        &self.cells[self.cells.partition_point(|cell| cell.size <= size)..]
    }
}

/// The negative and the positive tail of each column.
pub fn tails(
    predictor: &Predictor,
    sample: Sample<'_>,
    control: &Control,
) -> Result<Vec<[Tail; 2]>> {
    let (n, size) = (sample.n_rows(), sample.block_rows());
    let k = SPACINGS.min(n.div_ceil(6));
    let threshold = 2f64.sqrt() * erfc_inv((2.0 * k as f64 / n as f64).min(0.5));
    let threshold = threshold.min(INNER);
    let of_block = |rows: Range<usize>| {
        let ((residuals, is_wide), mut cells) =
            (predictor.residuals(Sample::new(sample.block(rows.clone()).view()))?, Vec::new());
        for (a, i) in rows.enumerate() {
            let large = row(&residuals, a).iter().enumerate().filter(|(_, r)| r.abs() > threshold);
            for (j, &residual) in large {
                let (size, deviations) =
                    (residual.abs(), predictor.deviations_out(j, sample.cell(i, j)));
                cells.push((
                    j,
                    residual > 0.0,
                    Excess { row: i, size, deviations, is_wide: is_wide[a] },
                ));
            }
        }
        control.check().map(|()| cells)
    };
    let blocks = (0..n).into_par_iter().step_by(size).map(|i| of_block(i..n.min(i + size)));
    let mut sides = vec![[Vec::new(), Vec::new()]; sample.n_columns()];
    for (j, is_high, cell) in blocks.collect::<Result<Vec<_>>>()?.into_iter().flatten() {
        sides[j][usize::from(is_high)].push(cell);
    }
    Ok(sides
        .into_par_iter()
        .map(|both| both.map(|own| Tail::new(own, threshold, (k, n))))
        .collect())
}

/// The size beyond which the residuals of all columns together are far too many, though no one column may show it.
///
/// The log of a good residual's size has a log-concave density, whether that is Gaussian, lognormal or Cauchy. So its
/// counts in windows of one width on that scale fall at least as fast as they have begun to.
pub fn valley(tails: &[[Tail; 2]]) -> Option<f64> {
    let mut counts = [0.0f64; 64];
    for cell in tails.iter().flatten().flat_map(|tail| tail.beyond(INNER)) {
        counts[((2.0 * (cell.size / INNER).log2()) as usize).min(63)] += 1.0;
    }
    // The most that a good tail has from window `k` on, going by two earlier ones. The root of a count has a standard
    // error of a half.
    let good = |k: usize, later: usize| {
        let most = (counts[later].sqrt() + 1.0).powi(2);
        let ratio = (most / (counts[later - 1].sqrt() - 1.0).max(0.0).powi(2)).min(1.0);
        most * ratio.powi((k - later) as i32) / (1.0 - ratio)
    };
    let is_gap = |k: usize| counts[k - 2] == 0.0 && counts[k - 1] == 0.0;
    let first = (2..counts.len()).find(|&k| {
        // Cells beyond a gap say nothing against those before it.
        let end = (k + 1..counts.len()).find(|&later| !is_gap(k) && is_gap(later));
        let all = counts[k..end.unwrap_or(counts.len())].iter().sum::<f64>();
        // Tails of several kinds together fall ever more slowly, so one is followed only a short way.
        let is_excess = || (k.max(4) - 3..k).any(|later| all >= EXCESS * good(k, later));
        all >= MIN_GROUP as f64 && (is_gap(k) || is_excess())
    })?;
    // Halfway to where nearly all the cells beyond begin.
    let beyond = |k: usize| counts[k..].iter().sum::<f64>();
    let last = (first..counts.len()).take_while(|&k| beyond(k) >= 0.98 * beyond(first)).last()?;
    Some(INNER * 2f64.powf(0.25 * (first + last) as f64))
}
