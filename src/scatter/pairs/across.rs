//! Pairs of one row from a chunk and one from a fixed panel of partners.

use std::ops::Range;

use ndarray::Array2;

use super::{Pairs, Pass, STRIP_ROWS};
use crate::parallel::reduce_blocks;
use crate::table::Sample;
use crate::{Control, Result};

pub const ACROSS_PARTNERS: usize = STRIP_ROWS;

/// The sum over each row paired with so many consecutive rows of the `panel`. The rows start at
/// `offset` in their table, and the panel is used in turn, so that all of it has equal weight.
pub fn sum_across(
    sample: Sample<'_>,
    offset: usize,
    panel: Sample<'_>,
    centre: &[f64],
    pass: Pass<'_>,
    control: &Control,
) -> Result<Array2<f64>> {
    let of_strip = |rows: Range<usize>| {
        let (height, first) = (rows.len(), offset + rows.start);
        let partners = (first..first + ACROSS_PARTNERS).map(|i| panel.row(i % panel.n_rows()));
        let values = rows.map(|i| sample.row(i)).chain(partners).collect::<Vec<_>>().concat();
        let both = Array2::from_shape_vec((height + ACROSS_PARTNERS, centre.len()), values)
            .expect("whole rows");
        let pairs = Pairs { first_partner: height, ..Pairs::all(Sample::new(both.view()), centre) };
        pairs.sum_part(0..height, pass, control)
    };
    reduce_blocks(0..sample.n_rows(), STRIP_ROWS, &of_strip, &|a, b| a + b)
}
