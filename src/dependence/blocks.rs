//! Blocks of rows that are nearly independent of each other, and the variances that follow from their sums.

use std::sync::LazyLock;

use crate::linalg::standardize;
use crate::statistics::chi2_upper_quantile;

/// A block of so many times the rows that are worth one has about a twentieth of its dependence with other blocks.
pub const BLOCK_MEMORIES: f64 = 8.0;
/// The fewest blocks whose sums say something of a variance.
pub const MIN_BLOCKS: usize = 8;

/// The number of each row's block. Each of the rows' `strands` is cut into equal blocks of at least this `length`,
/// or into more if there would be fewer than the `least` in all.
pub fn blocks(strands: &[usize], length: f64, least: usize) -> Vec<usize> {
    let mut order = Vec::from_iter(0..strands.len());
    order.sort_by_key(|&i| strands[i]);
    let all = Vec::from_iter(order.chunk_by(|&a, &b| strands[a] == strands[b]));
    let (mut blocks, mut first) = (vec![0; strands.len()], 0);
    for rows in &all {
        let count =
            ((rows.len() as f64 / length) as usize).max(least.div_ceil(all.len())).min(rows.len());
        rows.iter().enumerate().for_each(|(t, &i)| blocks[i] = first + t * count / rows.len());
        first += count;
    }
    blocks
}

/// The inflation of the mean of these `terms`, from their sums over `blocks` (Liang and Zeger 1986). It is widened
/// by the variance of Student's t, as blocks may be few.
pub fn of_mean(mut terms: Vec<f64>, blocks: &[usize]) -> f64 {
    standardize(&mut terms);
    let mut sums = vec![0.0; blocks.iter().max().map_or(0, |last| last + 1)];
    blocks.iter().zip(&terms).for_each(|(&block, term)| sums[block] += term);
    let count = sums.len().max(MIN_BLOCKS) as f64;
    sums.iter().map(|sum| sum * sum).sum::<f64>() / terms.len() as f64 * count / (count - 3.0)
}

/// An upper 98% limit for the same, from the sums of overlapping blocks (Meketon and Schmeiser 1984). Their length
/// is the best from an eighth to a quarter of the series. Any shorter wave has a whole number of periods there, and
/// such blocks all have the same sum.
pub fn least_spread(mut series: Vec<f64>) -> f64 {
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
    (n.div_ceil(8)..=n / 4).step_by(n.div_ceil(2048)).map(limit).fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn blocks_stay_within_strands_and_are_enough() {
        assert_eq!(blocks(&[0, 1, 0, 1, 0, 1, 0, 1], 2.0, 1), [0, 2, 0, 2, 1, 3, 1, 3]);
        assert_eq!(blocks(&[7, 3, 7, 5], f64::INFINITY, 2), [2, 0, 2, 1]);
        assert_eq!(blocks(&[0; 6], f64::INFINITY, 3), [0, 0, 1, 1, 2, 2]);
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
