//! A causal order from pairwise likelihood ratios (Hyvärinen and Smith 2013).

use std::f64::consts::PI;

use ndarray::Array2;

use crate::kernel::Isa;
use crate::scatter::Sample;
use crate::{Control, Result};

/// Columns are padded with rows of no weight to whole blocks, which compile to SIMD instructions.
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

/// Compiled for each instruction set. All give the same bits.
struct Ordering<'a> {
    left: Vec<(usize, Vec<Block>)>,
    weights: Vec<Block>,
    before: &'a Array2<bool>,
    control: &'a Control,
}

impl pulp::WithSimd for Ordering<'_> {
    type Output = Result<Vec<usize>>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Result<Vec<usize>> {
        let Self { mut left, weights, before, control } = self;
        let (mut order, ones) = (Vec::new(), vec![[1.0; 8]; weights.len()]);
        while !left.is_empty() {
            let mut alone = Vec::with_capacity(left.len());
            for (_, y) in &mut left {
                let mean = mean_product(y, &ones, &weights);
                y.as_flattened_mut().iter_mut().for_each(|v| *v -= mean);
                let factor = 1.0 / mean_product(y, y, &weights).sqrt();
                y.as_flattened_mut().iter_mut().for_each(|v| *v *= factor);
                alone.push(negentropies(y, y, 0.0, &weights)[0]);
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
                        negentropies(x, y, mean_product(x, y, &weights), &weights);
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
                let share = mean_product(y, &cause, &weights);
                crate::linalg::axpy(y.as_flattened_mut(), -share, cause.as_flattened());
            }
        }
        Ok(order)
    }
}

#[inline(always)]
fn mean_product(x: &[Block], y: &[Block], weights: &[Block]) -> f64 {
    let mut sums = [0.0; 8];
    for ((x, y), weights) in x.iter().zip(y).zip(weights) {
        for lane in 0..8 {
            sums[lane] += weights[lane] * x[lane] * y[lane];
        }
    }
    sums.iter().sum()
}

/// The negentropies of the standardised residuals of `x` on `y` and of `y` on `x`, to second order in
/// the means of `|r|` and `r |r|` (Hyvärinen 1998). That is cheap enough for every pair in every
/// replicate.
#[inline(always)]
fn negentropies(x: &[Block], y: &[Block], correlation: f64, weights: &[Block]) -> [f64; 2] {
    let variance = (1.0 - correlation * correlation).max(f64::EPSILON);
    let mut both = [0.0; 2];
    for (out, (x, y)) in both.iter_mut().zip([(x, y), (y, x)]) {
        let (mut even, mut odd) = ([0.0; 8], [0.0; 8]);
        for ((x, y), weights) in x.iter().zip(y).zip(weights) {
            for lane in 0..8 {
                let residual = x[lane] - correlation * y[lane];
                let size = weights[lane] * residual.abs();
                even[lane] += size;
                odd[lane] += size * residual;
            }
        }
        let even = even.iter().sum::<f64>() / variance.sqrt() - (2.0 / PI).sqrt();
        let odd = odd.iter().sum::<f64>() / variance;
        *out = 0.5 * (even * even / (1.0 - 3.0 / PI) + odd * odd / (3.0 - 8.0 / PI));
    }
    both
}
