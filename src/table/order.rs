//! An order of the rows that their values alone decide.
//!
//! A search takes samples of rows and adds them up in single precision, and on a table with several answers of
//! about equal merit either can tip it. In this order, the same rows always give the same answer.

use rayon::prelude::*;

use super::{Sample, searched_rows};
use crate::random::{generator, permutation};

pub struct Ordered {
    /// Where each of its rows was.
    pub places: Vec<usize>,
}

impl Ordered {
    /// Nothing for a table that is too long to be searched whole.
    ///
    /// Rows are sorted by keys that the columns' units, signs and order leave alone, and the first of which a copy of
    /// a column does too. They are then shuffled in a fixed way, so that any run of them is like a random sample.
    pub fn new(sample: Sample<'_>) -> Option<Self> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        if n > searched_rows(p) {
            return None;
        }
        let (mut low, mut high) = (vec![f64::INFINITY; p], vec![f64::NEG_INFINITY; p]);
        sample.for_each(0..n, |_, row| {
            for ((low, high), &x) in low.iter_mut().zip(&mut high).zip(row) {
                (*low, *high) =
                    (if x < *low { x } else { *low }, if x > *high { x } else { *high });
            }
        });
        let factors = Vec::from_iter(low.iter().zip(&high).map(|(low, high)| 1.0 / (high - low)));
        let of_row = |buffer: &mut Vec<f64>, i: usize| {
            // From the middle of each column's range. It is NaN for a missing cell, and for a constant column.
            let cells = sample.read(i, 0..p, buffer).iter().zip(&low).zip(&factors);
            let offsets = cells.map(|((x, low), factor)| ((x - low) * factor - 0.5).abs());
            let (least, sum) = offsets.fold((1.0, 0.0), |(least, sum), own| {
                if own.is_nan() {
                    (least, sum)
                } else {
                    (if own < least { own } else { least }, sum + own)
                }
            });
            (f64::to_bits(least), f64::to_bits(sum), i)
        };
        let size = sample.block_rows();
        let mut keys: Vec<_> =
            (0..n).into_par_iter().with_min_len(size).map_init(Vec::new, of_row).collect();
        let bits = |i: usize| (0..p).map(move |j| sample.cell(i, j).to_bits());
        keys.par_sort_unstable_by(|a, b| {
            (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| bits(a.2).cmp(bits(b.2)).then(a.2.cmp(&b.2)))
        });
        let places =
            Vec::from_iter(permutation(n, &mut generator(0, 0)).iter().map(|&a| keys[a].2));
        Some(Self { places })
    }

    /// With the rows of each group together, in the order that they had.
    pub fn by_groups(groups: &[usize]) -> Self {
        let mut places = Vec::from_iter(0..groups.len());
        places.sort_by_key(|&i| groups[i]);
        Self { places }
    }

    /// For each row of the table as it was, where it is now.
    pub fn positions(&self) -> Vec<usize> {
        let mut positions = vec![0; self.places.len()];
        self.places.iter().enumerate().for_each(|(position, &place)| positions[place] = position);
        positions
    }
}
