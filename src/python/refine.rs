//! Bindings for the refined estimator.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::context::Context;
use crate::ics::Limits;
use crate::refine::{self, Flags, Metric, Request};
use crate::scatter::{Sample, Settings};

/// The fields of [`refine::Refined`], with the flags among them.
#[pyfunction]
pub fn refined<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    counts: Vec<Option<usize>>,
    only_significant: bool,
    limits: Limits,
    settings: Settings,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let request = Request { counts, only_significant, limits, settings };
    let fit = context.run(py, |control| refine::refine(sample, &request, control))?;
    let fields = PyDict::new(py);
    fields.set_item("inliers", fit.flags.inliers.into_pyarray(py))?;
    fields.set_item("centre", fit.flags.centre.into_pyarray(py))?;
    fields.set_item("cutoff", fit.flags.cutoff)?;
    match fit.flags.metric {
        Metric::Whitener(whitener) => fields.set_item("metric", whitener.into_pyarray(py))?,
        Metric::Factors(factors) => fields.set_item("metric", factors.into_pyarray(py))?,
    }
    fields.set_item("location", fit.location.into_pyarray(py))?;
    fields.set_item("components", fit.components.into_pyarray(py))?;
    fields.set_item("standard_errors", fit.standard_errors.into_pyarray(py))?;
    fields.set_item("covariances", fit.covariances.into_pyarray(py))?;
    fields.set_item("negentropy", fit.negentropy.into_pyarray(py))?;
    fields.set_item("kurtosis", fit.kurtosis.into_pyarray(py))?;
    fields.set_item("significant", fit.significant.into_pyarray(py))?;
    fields.set_item(
        "scatters",
        fit.scatters.map(|[a, b]| (a.into_pyarray(py), b.into_pyarray(py))),
    )?;
    fields.set_item("n_iter", fit.n_iter)?;
    fields.set_item("residual", fit.residual)?;
    Ok(fields)
}

/// Which rows are not flagged as outliers.
#[pyfunction]
pub fn inliers<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    settings: Settings,
) -> PyResult<Bound<'py, PyArray1<bool>>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let flags = context.run(py, |control| Flags::new(sample, &settings, control))?;
    Ok(flags.inliers.into_pyarray(py))
}

/// Refuses constant and repeated columns, in data too wide for the full check of rank.
#[pyfunction]
pub fn check_wide(context: &Context, x: PyReadonlyArray2<'_, f64>) -> PyResult<()> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| {
        let rows = Flags::new(sample, &Settings::default(), control)?.inlying_rows();
        refine::Columns::new(sample, &rows, control)?.refuse_duplicates()
    })
}
