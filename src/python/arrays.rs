//! The NumPy arrays that the bindings return.

use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;

use crate::outliers::Cell;

pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T = f64> = Bound<'py, PyArray2<T>>;
pub type Indices<'py> = Vector<'py, usize>;
/// The rows and the columns of some cells.
pub type Cells<'py> = (Indices<'py>, Indices<'py>);

pub fn cells(py: Python<'_>, cells: Vec<Cell>) -> Cells<'_> {
    let (rows, columns): (Vec<_>, Vec<_>) = cells.into_iter().unzip();
    (rows.into_pyarray(py), columns.into_pyarray(py))
}
