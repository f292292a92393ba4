//! Conversions between `ndarray` and the factorisation libraries.

use faer::{MatMut, MatRef};
use nalgebra::DMatrix;
use ndarray::{Array2, ArrayView2, ArrayViewMut2};

/// Borrows a matrix that is contiguous in either order.
pub fn to_faer<T>(a: ArrayView2<'_, T>) -> MatRef<'_, T> {
    let (rows, columns) = a.dim();
    match a.to_slice() {
        Some(values) => MatRef::from_row_major_slice(values, rows, columns),
        None => {
            let values = a.reversed_axes().to_slice().expect("a contiguous matrix");
            MatRef::from_column_major_slice(values, rows, columns)
        }
    }
}

pub fn to_faer_mut<T>(a: ArrayViewMut2<'_, T>) -> MatMut<'_, T> {
    let (rows, columns) = a.dim();
    let values = a.into_slice().expect("a row-major matrix");
    MatMut::from_row_major_slice_mut(values, rows, columns)
}

pub fn from_faer(a: MatRef<'_, f64>) -> Array2<f64> {
    Array2::from_shape_fn(a.shape(), |index| a[index])
}

pub fn to_nalgebra(a: ArrayView2<'_, f64>) -> DMatrix<f64> {
    DMatrix::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)])
}
