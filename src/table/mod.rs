//! A table's rows, their basis of columns, their second moments, and the sizes at which methods change.

mod axes;
mod basis;
mod copies;
mod gaussian;
mod groups;
mod metric;
mod null_space;
mod order;
mod pilot;
mod relations;
mod resolution;
mod sample;
mod shrinking;
mod spreads;
mod sums;
mod whitening;

pub use self::axes::{Axes, Rank};
pub use self::basis::{Basis, pad};
pub use self::gaussian::Gaussian;
pub use self::groups::groups;
pub use self::metric::Metric;
pub use self::null_space::dependent_columns;
pub use self::order::Ordered;
pub use self::pilot::Pilot;
pub use self::relations::Relation;
pub use self::resolution::{is_single, rounding_shares};
pub use self::sample::{BLOCK_ROWS, Held, Sample};
pub use self::shrinking::shrinking_axes;
pub use self::spreads::{Spreads, TIE};
pub use self::sums::Moments;
pub use self::whitening::Whitening;
use crate::random::some_rows;
use crate::{Error, Result};

/// Where `flags` has this `value`.
pub fn positions(flags: &[bool], value: bool) -> Vec<usize> {
    (0..flags.len()).filter(|&i| flags[i] == value).collect()
}

/// `n` flags, which are set at these `positions`.
pub fn mask(positions: &[usize], n: usize) -> Vec<bool> {
    let mut flags = vec![false; n];
    positions.iter().for_each(|&i| flags[i] = true);
    flags
}

/// The fewest rows of a tall table: enough to estimate the covariance of `p` columns from half of them.
pub fn tall_rows(p: usize) -> usize {
    4 * (p + 1)
}

pub fn is_tall(n: usize, p: usize) -> bool {
    n >= tall_rows(p)
}

/// A check that most tables pass first looks at this many rows, and at more only if those fail it.
pub fn glanced_rows(p: usize) -> usize {
    1000.max(10 * p)
}

/// Rules and starts come from at most this many rows. Only the final fit needs them all. With fewer
/// for each column, the dense search would miss sources as weak as the logistic.
pub fn searched_rows(p: usize) -> usize {
    50_000.max(100 * p)
}

/// A sample of [`searched_rows`] rows, and the `founders`, in order.
pub fn searched(sample: Sample<'_>, (seed, founders): (u64, &[usize])) -> Vec<usize> {
    let mut rows = some_rows(sample.n_rows(), searched_rows(sample.n_columns()), seed);
    if !founders.is_empty() {
        rows.extend(founders);
        rows.sort_unstable();
        rows.dedup();
    }
    rows
}

/// Runs `learn` on the [`searched`] rows. A rare value may be missing from those, so if it fails there it gets all.
pub fn on_some<T>(
    sample: Sample<'_>,
    search: (u64, &[usize]),
    learn: impl Fn(&[usize]) -> Result<T>,
) -> Result<T> {
    let (n, some) = (sample.n_rows(), searched(sample, search));
    match learn(&some) {
        Err(error) if some.len() < n && error != Error::Cancelled => learn(&Vec::from_iter(0..n)),
        outcome => outcome,
    }
}
