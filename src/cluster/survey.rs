//! A first look at a chunk, whose cells need not be finite.

use bytemuck::cast_slice;
use xxhash_rust::xxh3::xxh3_64;

use crate::table::Sample;

/// For each column the first row with its least value, and then for each the first with its greatest.
pub fn extreme_rows(chunk: Sample<'_>) -> Vec<usize> {
    let p = chunk.n_columns();
    let (mut low, mut high) = (vec![f64::INFINITY; p], vec![f64::NEG_INFINITY; p]);
    let mut rows = vec![0; 2 * p];
    for i in 0..chunk.n_rows() {
        let row = chunk.row(i);
        let cells = row.iter().zip(low.iter().zip(&high));
        // Few rows set a record, and the test for any vectorises.
        if cells.fold(false, |any, (x, (low, high))| any | (x < low) | (x > high)) {
            for (j, &x) in row.iter().enumerate() {
                if x < low[j] {
                    (low[j], rows[j]) = (x, i);
                }
                if x > high[j] {
                    (high[j], rows[p + j]) = (x, i);
                }
            }
        }
    }
    rows
}

pub fn digest(values: &[f64]) -> u64 {
    xxh3_64(cast_slice(values))
}
