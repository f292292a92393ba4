//! Rows in an order in which they depend on each other, and the inflations that follow from it.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::MIN_ROWS;
use super::autocorrelation::{Autocorrelation, Sequences};
use super::blocks::{BLOCK_MEMORIES, MIN_BLOCKS, blocks, least_spread, of_mean};
use super::persistence::{N_SLOW, NEGLIGIBLE, Persistence};
use super::unevenness::Unevenness;
use crate::linalg::mul_transposed;
use crate::table::is_tall;

/// The most of a row's predecessor that is taken from it. The errors in a slow direction would else outweigh it.
const MAX_COEFFICIENT: f64 = 0.95;

pub struct Series {
    /// Of the table, in order.
    pub rows: Vec<usize>,
    /// Of those rows, centred.
    pub values: Array2<f64>,
    pub sequences: Sequences,
    /// The rows of the table that each stands for, if it is thinned out.
    pub weight: f64,
    /// The mean over all directions.
    pub pooled: Autocorrelation,
    /// Each of the most persistent directions, as a series of unit length.
    slow: Vec<(Vec<f32>, Autocorrelation)>,
    /// The rows that are worth one in the slowest of them.
    pub memory: f64,
    /// Whether the rows are worth too few to make a tall table. A search can then give noise a course in time of its
    /// own choosing, such as even steps, so that course is no evidence.
    pub is_pliable: bool,
    pub unevenness: Unevenness,
    blocks: Vec<usize>,
}

impl Series {
    /// Sequences that `are_groups` are kept whole.
    pub fn new(
        (rows, values): (Vec<usize>, Array2<f64>),
        sequences: Sequences,
        Persistence { pooled, slow, .. }: Persistence,
        are_groups: bool,
    ) -> Self {
        let slow: Vec<_> =
            slow.into_par_iter().map(|y| (y.clone(), sequences.autocorrelation(&y))).collect();
        // The errors of the estimates make up half of the sum of their squares.
        let of_square = |own: &Autocorrelation| 0.5 * sequences.inflation(|h| own.0[h].powi(2));
        let memory = slow.iter().map(|own| of_square(&own.1)).fold(1.0, f64::max);
        let (period, block_length) = match are_groups {
            true => (1, f64::INFINITY),
            false => (sequences.period(&pooled), BLOCK_MEMORIES * memory),
        };
        let blocks = blocks(&sequences.strands(period), block_length, MIN_BLOCKS);
        let unevenness =
            Unevenness::new(&sequences, &pooled, &slow[slow.len().saturating_sub(N_SLOW)..]);
        let worth = rows.len() as f64 / sequences.inflation(|h| pooled.0[h].abs().powi(3));
        let is_pliable = !is_tall(worth as usize, values.ncols());
        Self {
            rows,
            values,
            sequences,
            weight: 1.0,
            pooled,
            slow,
            memory,
            is_pliable,
            unevenness,
            blocks,
        }
    }

    /// A row of values for each row of `loadings`.
    pub fn of(&self, loadings: &Array2<f64>) -> Array2<f32> {
        mul_transposed(self.values.view(), loadings.t()).mapv(|v| v as f32)
    }

    /// An inflation among these rows, as one among all rows of the table.
    pub fn of_table(&self, inflation: f64) -> f64 {
        if inflation < NEGLIGIBLE { 1.0 } else { 1.0 + self.weight * (inflation - 1.0) }
    }

    /// The largest inflation of the mean of `factor` times a direction outside the series `y`, which has its
    /// `own` autocorrelations.
    pub fn of_products(&self, factor: &Autocorrelation, y: &[f32], own: &Autocorrelation) -> f64 {
        let dot = |a: &[f32]| a.iter().zip(y).map(|(a, y)| f64::from(a * y)).sum::<f64>();
        let square = dot(y).max(f64::MIN_POSITIVE);
        let outside = |(series, slow): &(Vec<f32>, Autocorrelation)| {
            let within = (dot(series).powi(2) / square) as f32;
            let of_rest = |h: usize| (slow.0[h] - within * own.0[h]) / (1.0 - within);
            (within < 0.5).then(|| self.of_product(factor, of_rest))
        };
        self.slow.iter().filter_map(outside).fold(1.0, f64::max)
    }

    /// The inflation of the mean of two independent series' product, from their autocorrelations.
    pub fn of_product(&self, first: &Autocorrelation, second: impl Fn(usize) -> f32) -> f64 {
        self.of_table(
            self.unevenness.corrected(self.sequences.inflation(|h| first.0[h] * second(h)), 2),
        )
    }

    /// The inflation of the mean of these `terms`.
    pub fn of_mean(&self, terms: Vec<f64>) -> f64 {
        self.of_table(of_mean(terms, &self.blocks))
    }

    /// Each row less a multiple of the one at the strongest lag before it, and the sequences of those rows.
    ///
    /// One filter for all columns leaves the mixing as it is, and Gaussian noise Gaussian, but takes out much of
    /// the dependence (Cochrane and Orcutt 1949).
    pub fn prewhitened(&self) -> Option<(Array2<f64>, Sequences)> {
        let lag = self.sequences.strongest_lag(&self.pooled);
        let coefficient = f64::from(self.pooled.0[lag]).clamp(-MAX_COEFFICIENT, MAX_COEFFICIENT);
        let (earlier, later) = self.sequences.pairs(lag);
        let mut values = self.values.select(Axis(0), &later);
        for (mut x, &i) in values.rows_mut().into_iter().zip(&earlier) {
            x.scaled_add(-coefficient, &self.values.row(i));
        }
        (later.len() >= MIN_ROWS).then(|| (values, self.sequences.select(&later)))
    }
}

/// An upper bound on the inflation of a test against Gaussian noise, for a series with its `own` autocorrelations,
/// whose statistic is the sum of some `terms`.
///
/// Were the series Gaussian, the terms would be functions of it of the third order and higher, with the correlations
/// `ρ³`, `ρ⁴` and so on (Mehler's formula). That gives one bound. It is useless for a wave, whose autocorrelations
/// never die out. The spread of the terms over blocks gives another, which is loose for all other series. So the
/// lesser holds, unless the first is within `enough` already.
pub fn test_inflation(
    (sequences, unevenness): (&Sequences, Unevenness),
    own: &Autocorrelation,
    terms: impl FnOnce() -> Vec<f64>,
    enough: f64,
) -> f64 {
    let [odd, even] = [3, 4]
        .map(|order| unevenness.corrected(sequences.inflation(|h| own.0[h].powi(order)), order));
    if odd.max(even) <= enough.max(NEGLIGIBLE) {
        return odd.max(even).max(1.0);
    }
    let (mut terms, period) = (terms(), sequences.period(own));
    if period > 1 {
        let (strands, mut order) = (sequences.strands(period), Vec::from_iter(0..terms.len()));
        order.sort_by_key(|&i| strands[i]);
        terms = order.into_iter().map(|i| terms[i]).collect();
    }
    odd.max(even).min(least_spread(terms)).max(1.0)
}
