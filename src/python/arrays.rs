//! The NumPy arrays that the bindings take and return.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::outliers::Cell;
use crate::table::Sample;

pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T = f64> = Bound<'py, PyArray2<T>>;
pub type Indices<'py> = Vector<'py, usize>;
/// The rows and the columns of some cells.
pub type Cells<'py> = (Indices<'py>, Indices<'py>);

/// Rows that are read in place, in either precision.
#[derive(FromPyObject)]
pub enum Table<'py> {
    Doubles(PyReadonlyArray2<'py, f64>),
    Singles(PyReadonlyArray2<'py, f32>),
}

impl<'py> Table<'py> {
    pub fn py(&self) -> Python<'py> {
        match self {
            Self::Doubles(x) => x.py(),
            Self::Singles(x) => x.py(),
        }
    }

    pub fn sample(&self) -> Sample<'_> {
        match self {
            Self::Doubles(x) => Sample::new(x.as_array()),
            Self::Singles(x) => Sample::of_singles(x.as_array()),
        }
    }
}

pub fn cells(py: Python<'_>, cells: Vec<Cell>) -> Cells<'_> {
    let (rows, columns): (Vec<_>, Vec<_>) = cells.into_iter().unzip();
    (rows.into_pyarray(py), columns.into_pyarray(py))
}
