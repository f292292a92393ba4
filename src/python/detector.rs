//! Bindings for the outlier detector.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use super::context::Context;
use crate::detector::{self, Request, View};
use crate::table::Sample;

/// `sics._records.View`
#[derive(IntoPyObject)]
pub struct ViewFields<'py> {
    loadings: Bound<'py, PyArray2<f64>>,
    cutoff: f64,
    distances: Bound<'py, PyArray1<f64>>,
}

/// `sics._records.DetectorFields`
#[derive(IntoPyObject)]
pub struct DetectorFields<'py> {
    n_core: u64,
    location: Bound<'py, PyArray1<f64>>,
    covariance: Bound<'py, PyArray2<f64>>,
    all: ViewFields<'py>,
    chosen: ViewFields<'py>,
}

#[pyfunction]
pub fn detect<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    request: Request,
) -> PyResult<DetectorFields<'py>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let fit = context.run(py, |control| detector::fit(sample, &request, control))?;
    let fields = |View { loadings, cutoff, distances }| ViewFields {
        loadings: loadings.into_pyarray(py),
        cutoff,
        distances: distances.into_pyarray(py),
    };
    Ok(DetectorFields {
        n_core: fit.core.n_rows as u64,
        location: fit.core.mean.into_pyarray(py),
        covariance: fit.core.covariance.into_pyarray(py),
        all: fields(fit.all),
        chosen: fields(fit.chosen),
    })
}

#[pyfunction]
pub fn explain(
    context: &Context,
    centred: PyReadonlyArray2<'_, f64>,
    whitener: PyReadonlyArray2<'_, f64>,
    n_core: usize,
) -> PyResult<Vec<Vec<(usize, f64)>>> {
    let (py, centred, whitener) = (centred.py(), centred.as_array(), whitener.as_array());
    context.run(py, |control| detector::explain(centred, whitener, n_core, control))
}
