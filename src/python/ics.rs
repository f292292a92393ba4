//! Bindings for plain and sparse ICS.

use std::time::Instant;

use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Matrix, Vector};
use super::context::Context;
use crate::ics::{self, Ics, Limits, Problem, StopReason};
use crate::lasso::Sparsity;

/// The fields of `sics.SparseICSResult`.
#[derive(IntoPyObject)]
pub struct FitFields<'py> {
    components: Matrix<'py>,
    kurtosis: Vector<'py>,
    n_iter: usize,
    converged: bool,
    stop_reason: &'static str,
    residual: f64,
}

/// Plain ICS if `sparsity` is `None`.
#[pyfunction]
pub fn sparse_ics<'py>(
    context: &Context,
    s1: PyReadonlyArray2<'py, f64>,
    s2: PyReadonlyArray2<'py, f64>,
    n_components: usize,
    sparsity: Option<Vec<Sparsity>>,
    limits: Limits,
    standardize: bool,
) -> PyResult<FitFields<'py>> {
    let (py, s1, s2) = (s1.py(), s1.as_array(), s2.as_array());
    let fit = context.run(py, |control| {
        let problem = Problem::new(s1.to_owned(), s2.to_owned(), standardize)?;
        match sparsity {
            Some(sparsity) => problem.sparse(&sparsity, limits, control),
            None => Ok(problem.plain(n_components)),
        }
    })?;
    Ok(FitFields {
        components: fit.components.into_pyarray(py),
        kurtosis: fit.kurtosis.into_pyarray(py),
        n_iter: fit.n_iter,
        converged: fit.stop_reason == StopReason::Converged,
        stop_reason: fit.stop_reason.name(),
        residual: fit.residual,
    })
}

/// NumPy could do this, but would leave its threads spinning while the next fit runs.
#[pyfunction]
pub fn regression_mixing<'py>(
    context: &Context,
    components: PyReadonlyArray2<'py, f64>,
    covariances: PyReadonlyArray2<'py, f64>,
) -> PyResult<Matrix<'py>> {
    let (py, components, covariances) =
        (components.py(), components.as_array(), covariances.as_array());
    Ok(context.run(py, |_| ics::regression_mixing(components, covariances))?.into_pyarray(py))
}

/// The seconds that one fit spends in each stage of Algorithm 1: the start, the LASSO and the rotation.
#[pyfunction]
pub fn time_stages(
    context: &Context,
    s1: PyReadonlyArray2<'_, f64>,
    s2: PyReadonlyArray2<'_, f64>,
    sparsity: Vec<Sparsity>,
    limits: Limits,
) -> PyResult<[f64; 3]> {
    let (py, s1, s2) = (s1.py(), s1.as_array(), s2.as_array());
    context.run(py, |control| {
        let (mut seconds, mut last) = ([0.0; 3], Instant::now());
        let plain = Ics::new(s1.to_owned(), s2.to_owned())?;
        ics::sparse_ics(&plain, &sparsity, limits, control, |rows_searched| {
            let began = std::mem::replace(&mut last, Instant::now());
            seconds[rows_searched as usize] += (last - began).as_secs_f64();
        })?;
        Ok(seconds)
    })
}
