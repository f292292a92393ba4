//! The scale of a good row, which all its sources share.
//!
//! Its square is taken to be inverse gamma, as in a multivariate t with `ν` degrees of freedom, so that its log has a
//! variance of about `2 / ν`. That is measured on the shorter half of the rows, where outliers have no say.

use ndarray::Array2;

use super::{FALSE_ALARM, MAX_SCALE};
use crate::linalg::row;
use crate::statistics::{f_upper_quantile, median, order_statistic};

/// Of the standard Gaussian.
const DECILE: f64 = 1.2816;

/// The squared distance that good rows stay within, given these squared `distances` in `p` dimensions, and the
/// `variance` of the log of their squared scale.
pub fn cutoff(distances: &[f64], p: usize, variance: f64) -> f64 {
    if variance <= 0.0 {
        return 0.0;
    }
    let quantile = |tail| f_upper_quantile(tail, p as f64, (2.0 / variance).max(1.0));
    // The mean of a t's is about twice their median, where that bound matters.
    let multiple = (quantile(FALSE_ALARM) / quantile(0.5)).min(2.0 * MAX_SCALE.powi(2));
    multiple * median(&mut distances.to_vec())
}

/// The variance of a Gaussian with the median and the lowest decile of these values.
pub fn lower_variance(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    let (middle, tenth) = (median(&mut values), values.len() / 10);
    ((middle - order_statistic(&mut values, tenth)) / DECILE).powi(2)
}

/// Of the log of the squared scale that these sources share, or zero if chance could give as much.
///
/// Independent sources with heavy tails also make some rows long, but not in both halves of the sources at once.
pub fn shared_variance(sources: &Array2<f64>) -> f64 {
    let n = sources.nrows();
    let [even, odd] = [0, 1].map(|half| {
        let squares = |i| row(sources, i).iter().skip(half).step_by(2).map(|y| y * y).sum::<f64>();
        Vec::from_iter((0..n).map(|i| (squares(i) + f64::MIN_POSITIVE).ln()))
    });
    let [together, apart] =
        [0, n / 2].map(|shift| lower_variance((0..n).map(|i| even[i] + odd[(i + shift) % n])));
    // Their ratio has a standard error of about 4 / √n.
    if together > apart * (1.0 + 10.0 / (n as f64).sqrt()) { 0.5 * (together - apart) } else { 0.0 }
}
