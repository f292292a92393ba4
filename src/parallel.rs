//! A parallel reduction whose result does not depend on the number of threads.

use std::ops::Range;

use crate::Result;

/// Cuts `range` into blocks of length `block`, maps each, and merges along a fixed binary tree.
///
/// rayon's own `reduce` splits as threads become free, which reorders floating-point sums.
pub fn reduce_blocks<T: Send>(
    range: Range<usize>,
    block: usize,
    map: &(impl Fn(Range<usize>) -> Result<T> + Sync),
    merge: &(impl Fn(T, T) -> T + Sync),
) -> Result<T> {
    let n_blocks = range.len().div_ceil(block);
    if n_blocks <= 1 {
        return map(range);
    }
    let middle = range.start + n_blocks / 2 * block;
    let (left, right) = rayon::join(
        || reduce_blocks(range.start..middle, block, map, merge),
        || reduce_blocks(middle..range.end, block, map, merge),
    );
    Ok(merge(left?, right?))
}
