//! Bindings for the LASSO.

use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Matrix, Vector};
use super::context::Context;
use crate::lasso::{self, Lars, Sparsity};

#[pyfunction]
pub fn lasso_solve<'py>(
    context: &Context,
    gram: PyReadonlyArray2<'py, f64>,
    rank: usize,
    xy: Vec<f64>,
    sparsity: Sparsity,
) -> PyResult<Vector<'py>> {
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
    alphas: Vector<'py>,
    coefficients: Matrix<'py>,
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
