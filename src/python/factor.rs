//! Bindings for the factor model.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Cells, Matrix, Vector, cells};
use super::context::Context;
use super::data::TableFields;
use crate::factor::{self, Fit, Request, Scorer};

/// `sics._records.FactorFields`
#[derive(IntoPyObject)]
pub struct FactorFields<'py> {
    centres: Vector<'py>,
    scales: Vector<'py>,
    location: Vector<'py>,
    weights: Matrix<'py>,
    loadings: Matrix<'py>,
    crowd: usize,
    mixing: Matrix<'py>,
    noise_variances: Vector<'py>,
    total_variance: f64,
    kurtosis: Vector<'py>,
    n_wrong_cells: usize,
    copies: Vec<usize>,
    n_significant: usize,
    inliers: Vector<'py, bool>,
    n_iter: usize,
    converged: bool,
}

#[pyfunction]
pub fn factors<'py>(
    py: Python<'py>,
    context: &Context,
    table: TableFields<'py>,
    request: Request,
) -> PyResult<FactorFields<'py>> {
    let Fit { sources, n_significant, inliers, progress } =
        table.run(py, context, |design, control| factor::fit(design, &request, control))?;
    let Scorer { centres, scales, location, weights, loadings, crowd } = sources.scorer;
    Ok(FactorFields {
        centres: centres.into_pyarray(py),
        scales: scales.into_pyarray(py),
        location: location.into_pyarray(py),
        weights: weights.into_pyarray(py),
        loadings: loadings.into_pyarray(py),
        crowd,
        mixing: sources.mixing.into_pyarray(py),
        noise_variances: sources.noise_variances.into_pyarray(py),
        total_variance: sources.total_variance,
        kurtosis: sources.kurtosis.into_pyarray(py),
        n_wrong_cells: sources.n_wrong_cells,
        copies: sources.copies,
        n_significant,
        inliers: inliers.into_pyarray(py),
        n_iter: progress.n_steps,
        converged: progress.converged,
    })
}

/// `sics._records.Scorer`
#[derive(FromPyObject)]
pub struct ScorerFields<'py> {
    centres: PyReadonlyArray1<'py, f64>,
    scales: PyReadonlyArray1<'py, f64>,
    location: PyReadonlyArray1<'py, f64>,
    weights: PyReadonlyArray2<'py, f64>,
    loadings: PyReadonlyArray2<'py, f64>,
    crowd: usize,
}

#[pyfunction]
pub fn factor_scores<'py>(
    py: Python<'py>,
    context: &Context,
    table: TableFields<'py>,
    scorer: ScorerFields<'py>,
) -> PyResult<(Matrix<'py>, Cells<'py>)> {
    let scorer = Scorer {
        centres: scorer.centres.to_owned_array(),
        scales: scorer.scales.to_owned_array(),
        location: scorer.location.to_owned_array(),
        weights: scorer.weights.to_owned_array(),
        loadings: scorer.loadings.to_owned_array(),
        crowd: scorer.crowd,
    };
    let (scores, wrong) =
        table.run(py, context, |design, control| scorer.scores(design, control))?;
    Ok((scores.into_pyarray(py), cells(py, wrong)))
}
