//! Bindings for the LASSO.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use super::context::Context;
use crate::lasso::{self, Lars, Sparsity};

#[pyfunction]
pub fn lasso_solve<'py>(
    context: &Context,
    gram: PyReadonlyArray2<'py, f64>,
    rank: usize,
    xy: Vec<f64>,
    sparsity: Sparsity,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, gram) = (gram.py(), gram.as_array());
    let mut solution = vec![0.0; xy.len()];
    context.run(py, |control| {
        Lars::new(gram).with_rank(rank).solve(&xy, sparsity, &mut solution, control)
    })?;
    Ok(solution.into_pyarray(py))
}

/// The fields of `sics.lasso.LassoPath`.
#[derive(IntoPyObject)]
pub struct PathFields<'py> {
    alphas: Bound<'py, PyArray1<f64>>,
    coefficients: Bound<'py, PyArray2<f64>>,
}

#[pyfunction]
pub fn lasso_path<'py>(
    context: &Context,
    gram: PyReadonlyArray2<'py, f64>,
    rank: usize,
    xy: Vec<f64>,
) -> PyResult<PathFields<'py>> {
    let (py, gram) = (gram.py(), gram.as_array());
    let path = context.run(py, |control| lasso::path(gram, rank, &xy, control))?;
    Ok(PathFields {
        alphas: path.alphas.into_pyarray(py),
        coefficients: path.coefficients.into_pyarray(py),
    })
}
