//! A causal order from pairwise likelihood ratios (Hyvärinen and Smith 2013).

use std::f64::consts::PI;

use ndarray::Array2;
use pulp::Simd;

use crate::kernel::Isa;
use crate::scatter::Sample;
use crate::{Control, Result};

/// Columns are padded with rows of no weight to whole blocks, which any SIMD width divides.
type Block = [f64; 8];

/// Repeatedly takes the variable that looks least like an effect of another, and regresses it out.
/// `before[(i, j)]` puts `j` before `i`.
pub fn causal_order(
    sample: Sample<'_>,
    centre: &[f64],
    before: &Array2<bool>,
    control: &Control,
) -> Result<Vec<usize>> {
    let (n, size) = (sample.n_rows(), sample.size());
    let padded = |value: &dyn Fn(usize) -> f64| -> Vec<Block> {
        let block = |first: usize| {
            std::array::from_fn(|lane| if first + lane < n { value(first + lane) } else { 0.0 })
        };
        (0..n).step_by(8).map(block).collect()
    };
    let left =
        centre.iter().enumerate().map(|(j, c)| (j, padded(&|i| sample.row(i)[j] - c))).collect();
    Isa::best().dispatch(Ordering {
        left,
        weights: padded(&|i| sample.count(i) / size),
        before,
        control,
    })
}

/// Compiled for each instruction set.
struct Ordering<'a> {
    left: Vec<(usize, Vec<Block>)>,
    weights: Vec<Block>,
    before: &'a Array2<bool>,
    control: &'a Control,
}

impl pulp::WithSimd for Ordering<'_> {
    type Output = Result<Vec<usize>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<Vec<usize>> {
        let Self { mut left, weights, before, control } = self;
        let (mut order, ones) = (Vec::new(), vec![[1.0; 8]; weights.len()]);
        while !left.is_empty() {
            let mut alone = Vec::with_capacity(left.len());
            for (_, y) in &mut left {
                let mean = mean_product(simd, y, &ones, &weights);
                y.as_flattened_mut().iter_mut().for_each(|v| *v -= mean);
                let factor = 1.0 / mean_product(simd, y, y, &weights).sqrt();
                y.as_flattened_mut().iter_mut().for_each(|v| *v *= factor);
                alone.push(negentropies(simd, y, y, 0.0, &weights)[0]);
            }
            let is_free = |&(i, _): &(usize, _)| !left.iter().any(|&(j, _)| before[(i, j)]);
            let free: Vec<bool> = left.iter().map(is_free).collect();
            let mut doubts = vec![0.0; left.len()];
            for a in 0..left.len() {
                control.check()?;
                // What must wait its turn is no cause of the others, or its own causes would be too.
                for b in (0..a).filter(|&b| free[a] && free[b]) {
                    let (x, y) = (&left[a].1, &left[b].1);
                    let [x_given_y, y_given_x] =
                        negentropies(simd, x, y, mean_product(simd, x, y, &weights), &weights);
                    let lead = (alone[a] + y_given_x) - (alone[b] + x_given_y);
                    doubts[if lead < 0.0 { a } else { b }] += lead * lead;
                }
            }
            let first = (0..left.len())
                .filter(|&a| free[a])
                .min_by(|&a, &b| doubts[a].total_cmp(&doubts[b]));
            let (index, cause) = left.remove(first.expect("the knowledge has no cycle"));
            order.push(index);
            for (_, y) in &mut left {
                let share = mean_product(simd, y, &cause, &weights);
                crate::linalg::axpy(y.as_flattened_mut(), -share, cause.as_flattened());
            }
        }
        Ok(order)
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
