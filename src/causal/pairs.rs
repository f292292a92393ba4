//! Which of two variables looks more like the cause, by a likelihood ratio (Hyvärinen and Smith 2013).

use std::f64::consts::PI;

use pulp::Simd;

use crate::kernel::F64_LANES;
use crate::linalg::{axpy, dot};
use crate::table::Sample;

/// Columns are padded with rows of no weight to whole blocks.
type Block = [f64; F64_LANES];

/// The variables of a weighted sample, less their regressions on the causes found so far.
pub struct Variables {
    /// Each has mean zero.
    values: Vec<Vec<Block>>,
    /// Of those that have been standardised since they last changed.
    negentropies: Vec<Option<f64>>,
    weights: Vec<Block>,
    /// The number of rows, repeats included.
    pub size: f64,
}

impl Variables {
    /// `centre` is near the mean.
    pub fn new(sample: Sample<'_>, centre: &[f64]) -> Self {
        let (n, size) = (sample.n_rows(), sample.size());
        let padded = |value: &dyn Fn(usize) -> f64| -> Vec<Block> {
            let block = |first: usize| {
                std::array::from_fn(|lane| if first + lane < n { value(first + lane) } else { 0.0 })
            };
            (0..n).step_by(F64_LANES).map(block).collect()
        };
        let weights = padded(&|i| sample.weight(i) / size);
        let centred = |(j, centre): (usize, &f64)| {
            let mut y = padded(&|i| sample.cell(i, j) - centre);
            let mean = dot(y.as_flattened(), weights.as_flattened());
            y.as_flattened_mut().iter_mut().for_each(|v| *v -= mean);
            y
        };
        let values = centre.iter().enumerate().map(centred).collect();
        Self { values, negentropies: vec![None; centre.len()], weights, size }
    }

    /// The negentropy of variable `a`, which this also standardises.
    #[inline(always)]
    pub fn negentropy<S: Simd>(&mut self, simd: S, a: usize) -> f64 {
        if let Some(known) = self.negentropies[a] {
            return known;
        }
        let y = &mut self.values[a];
        let factor = 1.0 / mean_product(simd, y, y, &self.weights).sqrt();
        y.as_flattened_mut().iter_mut().for_each(|v| *v *= factor);
        *self.negentropies[a].insert(negentropies(simd, y, y, 0.0, &self.weights)[0])
    }

    /// By how much a row is likelier with `a` as the cause of `b` than as its effect, in logs.
    #[inline(always)]
    pub fn lead<S: Simd>(&mut self, simd: S, a: usize, b: usize) -> f64 {
        let alone = [self.negentropy(simd, a), self.negentropy(simd, b)];
        let (x, y, weights) = (&self.values[a], &self.values[b], &self.weights);
        let [x_given_y, y_given_x] =
            negentropies(simd, x, y, mean_product(simd, x, y, weights), weights);
        (alone[0] + y_given_x) - (alone[1] + x_given_y)
    }

    /// Takes `cause` out of the `others`, and forgets it.
    #[inline(always)]
    pub fn regress_out<S: Simd>(&mut self, simd: S, cause: usize, others: &[usize]) {
        self.negentropy(simd, cause);
        let cause = std::mem::take(&mut self.values[cause]);
        for &a in others {
            let share = mean_product(simd, &self.values[a], &cause, &self.weights);
            axpy(self.values[a].as_flattened_mut(), -share, cause.as_flattened());
            self.negentropies[a] = None;
        }
    }
}

#[inline(always)]
fn vectors<S: Simd>(blocks: &[Block]) -> std::iter::Copied<std::slice::Iter<'_, S::f64s>> {
    S::as_simd_f64s(blocks.as_flattened()).0.iter().copied()
}

#[inline(always)]
fn mean_product<S: Simd>(simd: S, x: &[Block], y: &[Block], weights: &[Block]) -> f64 {
    let mut sum = simd.splat_f64s(0.0);
    for ((x, y), weight) in vectors::<S>(x).zip(vectors::<S>(y)).zip(vectors::<S>(weights)) {
        sum = simd.mul_add_e_f64s(simd.mul_f64s(weight, x), y, sum);
    }
    simd.reduce_sum_f64s(sum)
}

/// The negentropies of the standardised residuals of `x` on `y` and of `y` on `x`, to second order in
/// the means of `|r|` and `r |r|` (Hyvärinen 1998). That is cheap enough for every pair in every
/// replicate.
#[inline(always)]
fn negentropies<S: Simd>(
    simd: S,
    x: &[Block],
    y: &[Block],
    correlation: f64,
    weights: &[Block],
) -> [f64; 2] {
    let (mut sums, slope) = ([[simd.splat_f64s(0.0); 2]; 2], simd.splat_f64s(-correlation));
    for ((x, y), weight) in vectors::<S>(x).zip(vectors::<S>(y)).zip(vectors::<S>(weights)) {
        let residuals = [simd.mul_add_e_f64s(slope, y, x), simd.mul_add_e_f64s(slope, x, y)];
        for k in 0..2 {
            let size = simd.mul_f64s(weight, simd.abs_f64s(residuals[k]));
            sums[k] = [
                simd.add_f64s(sums[k][0], size),
                simd.mul_add_e_f64s(size, residuals[k], sums[k][1]),
            ];
        }
    }
    let (variance, mut both) = ((1.0 - correlation * correlation).max(f64::EPSILON), [0.0; 2]);
    for k in 0..2 {
        let even = simd.reduce_sum_f64s(sums[k][0]) / variance.sqrt() - (2.0 / PI).sqrt();
        let odd = simd.reduce_sum_f64s(sums[k][1]) / variance;
        both[k] = 0.5 * (even * even / (1.0 - 3.0 / PI) + odd * odd / (3.0 - 8.0 / PI));
    }
    both
}
