//! The columns that a search looks at, in single precision, and their correlations.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::{Array2, Axis, s};
use pulp::Simd;
use rayon::prelude::*;

use super::simd;
use crate::kernel::F32_LANES;
use crate::linalg::{mul_into, product, row, standardize};
use crate::select::MIN_VARIANCE;
use crate::{Control, Result};

/// All correlations are kept for up to this many columns, in 512 MB.
const MAX_STORED: usize = 8192;
/// Columns whose products with all others one thread takes at once.
pub const STRIP: usize = 128;

pub struct Table {
    /// One standardised column per row, padded with zeros. A column that does not vary is zero.
    values: Array2<f32>,
    pub n_rows: usize,
    /// What each column was divided by.
    pub scales: Vec<f64>,
    /// The share of each one's variance that is due to the rounding of its values.
    pub roundings: Vec<f64>,
    /// In double precision, as a source may be a difference of columns a thousand times its size.
    stored: Option<Array2<f64>>,
}

impl Table {
    /// The doubles that a search of `p` columns holds, beside copies of the rows.
    pub fn cells(p: usize) -> usize {
        p * (500 + if p <= MAX_STORED { p } else { 0 })
    }

    /// `column(j)` is what is left of a standardised column, whose rounding has the variance `roundings[j]`.
    pub fn new(
        n_rows: usize,
        roundings: &[f64],
        column: impl Fn(usize) -> Vec<f64> + Sync,
        control: &Control,
    ) -> Result<Self> {
        let (width, p) = (n_rows.next_multiple_of(F32_LANES), roundings.len());
        let mut values = vec![0.0; p * width];
        let fill = |(j, out): (usize, &mut [f32])| {
            control.check()?;
            let mut column = column(j);
            let scale = standardize(&mut column);
            if scale * scale > MIN_VARIANCE {
                out.iter_mut().zip(column).for_each(|(out, value)| *out = value as f32);
            }
            Ok(scale)
        };
        let scales: Vec<f64> =
            values.par_chunks_mut(width).enumerate().map(fill).collect::<Result<_>>()?;
        let values = Array2::from_shape_vec((p, width), values).expect("whole columns");
        let stored = (p <= MAX_STORED).then(|| correlations(&values, n_rows, control));
        let shares = roundings.iter().zip(&scales).map(|(v, s)| v / (s * s).max(MIN_VARIANCE));
        let (stored, roundings) = (stored.transpose()?, shares.collect());
        Ok(Self { stored, roundings, values, n_rows, scales })
    }

    pub fn n_columns(&self) -> usize {
        self.values.nrows()
    }

    pub fn column(&self, j: usize) -> &[f32] {
        row(&self.values, j)
    }

    /// The length of a column with its padding.
    pub fn width(&self) -> usize {
        self.values.ncols()
    }

    /// `y` becomes this combination of the columns.
    #[inline(always)]
    pub fn combine<S: Simd>(&self, simd: S, support: &[usize], loadings: &[f64], y: &mut [f32]) {
        y.fill(0.0);
        for (&j, &loading) in support.iter().zip(loadings) {
            simd::axpy(simd, y, loading, self.column(j));
        }
    }

    /// All correlations, unless the columns are too many.
    pub fn stored(&self) -> Option<&Array2<f64>> {
        self.stored.as_ref()
    }

    pub fn correlation(&self, i: usize, j: usize) -> f64 {
        match &self.stored {
            Some(stored) => stored[(i, j)],
            None => simd::exact_dot(self.column(i), self.column(j)) / self.n_rows as f64,
        }
    }

    /// The correlations of each of these columns with all.
    pub fn correlations(&self, columns: &[usize]) -> impl Iterator<Item = Vec<f64>> {
        columns.chunks(STRIP).flat_map(move |columns| {
            let computed = || self.covariances(&self.values.select(Axis(0), columns));
            let (all, rows) = match &self.stored {
                Some(stored) => (Cow::Borrowed(stored), columns.to_vec()),
                None => (Cow::Owned(computed().mapv(f64::from)), (0..columns.len()).collect()),
            };
            rows.into_iter().map(move |a| row(&all, a).to_vec())
        })
    }

    /// The mean products of each padded row of `variables` with the squares of all columns.
    pub fn products_with_squares(&self, variables: &Array2<f32>) -> Array2<f32> {
        let mut all = Array2::zeros((variables.nrows(), self.n_columns()));
        let strips = self.values.axis_chunks_iter(Axis(0), STRIP);
        for (strip, mut out) in strips.zip(all.axis_chunks_iter_mut(Axis(1), STRIP)) {
            out.assign(&mean_products(variables, &strip.pow2(), self.n_rows));
        }
        all
    }

    /// The covariances of each padded row of `variables` with all columns.
    pub fn covariances(&self, variables: &Array2<f32>) -> Array2<f32> {
        mean_products(variables, &self.values, self.n_rows)
    }
}

/// The mean product of each row of `a` with each row of `b`.
fn mean_products(a: &Array2<f32>, b: &Array2<f32>, n_rows: usize) -> Array2<f32> {
    product(a.view(), b.t()) * (1.0 / n_rows as f32)
}

fn correlations(values: &Array2<f32>, n_rows: usize, control: &Control) -> Result<Array2<f64>> {
    let (exact, p) = (values.mapv(f64::from), values.nrows());
    let columns = |range: Range<usize>| exact.slice(s![range, ..]);
    let mut all = Array2::zeros((p, p));
    let strips: Vec<_> = all.axis_chunks_iter_mut(Axis(0), STRIP).enumerate().collect();
    strips.into_par_iter().with_max_len(1).try_for_each(|(index, mut strip)| {
        let own = index * STRIP..index * STRIP + strip.nrows();
        let mut lower = Array2::zeros((own.len(), own.end));
        mul_into(lower.view_mut(), columns(own.clone()), columns(0..own.end).t());
        strip.slice_mut(s![.., ..own.end]).scaled_add(1.0 / n_rows as f64, &lower);
        control.check()
    })?;
    for first in (0..p).step_by(STRIP) {
        let end = p.min(first + STRIP);
        let (mut above, below) =
            all.multi_slice_mut((s![..first, first..end], s![first..end, ..first]));
        above.assign(&below.t());
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn correlations_match_direct_ones_whether_stored_or_not() {
        for (n, p) in [(15, 1), (16, STRIP), (17, STRIP + 1), (33, MAX_STORED + 1)] {
            let x = gaussian(p, n, 0);
            let table = Table::new(n, &vec![0.0; p], |j| row(&x, j).to_vec(), &Control::default());
            let table = table.unwrap();
            let centred = &x - &x.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1));
            let unit = |j: usize| &centred.row(j) / centred.row(j).dot(&centred.row(j)).sqrt();
            for (i, all) in [0, p - 1].into_iter().zip(table.correlations(&[0, p - 1])) {
                for (j, found) in all.into_iter().enumerate() {
                    let expected = unit(i).dot(&unit(j));
                    assert!((found - expected).abs() < 1e-6);
                    assert!((table.correlation(i, j) - expected).abs() < 1e-6);
                }
            }
        }
    }
}
