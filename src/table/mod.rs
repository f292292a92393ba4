//! A table's rows, their basis of columns, their second moments, and the sizes at which methods change.

mod axes;
mod basis;
mod copies;
mod frame;
mod gaussian;
mod groups;
mod metric;
mod pilot;
mod resolution;
mod sample;
mod shrinking;
mod whitened;

pub use axes::{Axes, Rank};
pub use basis::{Basis, Relation};
pub use frame::Frame;
pub use gaussian::Gaussian;
pub use groups::groups;
pub use metric::Metric;
pub use pilot::{Pilot, Spreads, TIE, clears, dependent_columns, null_space};
pub use resolution::rounding_shares;
pub use sample::{BLOCK_ROWS, Moments, Sample};
pub use shrinking::shrinking_axes;
pub use whitened::Whitened;

use crate::random::at_most;
use crate::{Error, Result};

pub fn positions(flags: &[bool], value: bool) -> Vec<usize> {
    (0..flags.len()).filter(|&i| flags[i] == value).collect()
}

/// Whether there are enough rows to estimate a covariance from half of them.
pub fn is_tall(n: usize, p: usize) -> bool {
    n >= 4 * (p + 1)
}

/// Rules and starts come from at most this many rows. Only the final fit needs them all.
pub fn searched_rows(p: usize) -> usize {
    50_000.max(50 * p)
}

/// Runs `learn` on that many rows. A rare value may be missing from them, so if it fails it gets all.
pub fn on_some<T>(
    sample: Sample<'_>,
    seed: u64,
    learn: impl Fn(&[usize]) -> Result<T>,
) -> Result<T> {
    let all = Vec::from_iter(0..sample.n_rows());
    let some = at_most(&all, searched_rows(sample.n_columns()), seed);
    match learn(&some) {
        Err(error) if some.len() < all.len() && !matches!(error, Error::Cancelled) => learn(&all),
        outcome => outcome,
    }
}
