//! Work on the columns of a tall row-major matrix, done row by row. ndarray's own goes down each column.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::row;

/// Rows that are written together, so that a transposed read uses whole cache lines.
const BAND: usize = 64;

/// Each row is written by `fill`, which is given its index.
fn by_rows(shape: (usize, usize), fill: impl Fn(usize, &mut [f64]) + Sync) -> Array2<f64> {
    let mut out = Array2::zeros(shape);
    let rows = out.as_slice_mut().expect("a row-major matrix").par_chunks_mut(shape.1.max(1));
    rows.enumerate().with_min_len(16 * BAND).for_each(|(i, out)| fill(i, out));
    out
}

/// These columns, in this order.
pub fn columns_of(a: &Array2<f64>, columns: &[usize]) -> Array2<f64> {
    by_rows((a.nrows(), columns.len()), |i, out| {
        out.iter_mut().zip(columns).for_each(|(out, &l)| *out = a[(i, l)])
    })
}

/// `[a b]`
pub fn joined(a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    by_rows((a.nrows(), a.ncols() + b.ncols()), |i, out| {
        out[..a.ncols()].copy_from_slice(row(a, i));
        out[a.ncols()..].copy_from_slice(row(b, i));
    })
}

/// `a'`, row-major.
pub fn transposed(a: &Array2<f64>) -> Array2<f64> {
    let mut out = Array2::zeros((a.ncols(), a.nrows()));
    let axis = Axis(usize::from(a.nrows() > a.ncols()));
    let turned = a.t();
    let bands = Vec::from_iter(
        out.axis_chunks_iter_mut(axis, BAND).zip(turned.axis_chunks_iter(axis, BAND)),
    );
    bands.into_par_iter().with_min_len(16).for_each(|(mut out, band)| out.assign(&band));
    out
}

/// `Σᵢ weights[i] a[i, l]²` for each column `l`.
pub fn weighted_squares(a: &Array2<f64>, weights: &Array1<f64>) -> Array1<f64> {
    let mut sums = vec![0.0; a.ncols()];
    for (i, weight) in weights.iter().enumerate() {
        sums.iter_mut().zip(row(a, i)).for_each(|(sum, a)| *sum += weight * a * a);
    }
    sums.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{cross, invert, mul_transposed};
    use crate::testing::{gaussian, relative_error};

    #[test]
    fn tall_matrices_match_ndarray_either_side_of_each_block() {
        for n in [1, 65, 1024, 1025, 2500] {
            let (a, b, m) = (gaussian(n, 3, 1), gaussian(n, 2, 2), gaussian(3, 3, 3));
            assert_eq!(columns_of(&a, &[2, 0]), a.select(Axis(1), &[2, 0]));
            assert_eq!(joined(&a, &b), ndarray::concatenate![Axis(1), a, b]);
            assert_eq!(transposed(&a), a.t());
            assert_eq!(transposed(&transposed(&a)), a);
            let weights = b.column(0).abs();
            assert!(
                (weighted_squares(&a, &weights) / weights.dot(&a.pow2()))
                    .iter()
                    .all(|r| (r - 1.0).abs() < 1e-12)
            );
            assert!(relative_error(&cross(a.view(), b.view()), &a.t().dot(&b)) < 1e-12);
            assert!(
                relative_error(
                    &mul_transposed(a.dot(&m).view(), invert(m.view()).0.view()),
                    &transposed(&a)
                ) < 1e-12
            );
        }
    }
}
