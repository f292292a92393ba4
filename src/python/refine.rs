//! Bindings for the refined estimator.

use std::time::Instant;

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::context::Context;
use crate::ica::{Density, Frame, Whitened};
use crate::ics::Limits;
use crate::outliers::{Flags, Metric, Outliers};
use crate::refine::{self, Request};
use crate::scatter::{Sample, Settings};

impl FromPyObject<'_, '_> for Outliers {
    type Error = PyErr;

    fn extract(name: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(match name.extract::<String>()?.as_str() {
            "distance" => Self::Distance,
            "none" => Self::None,
            _ => Self::Auto,
        })
    }
}

/// The fields of [`refine::Refined`], with the flags among them.
#[pyfunction]
pub fn refined<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    counts: Vec<Option<usize>>,
    only_significant: bool,
    outliers: Outliers,
    limits: Limits,
    settings: Settings,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let request = Request { counts, only_significant, outliers, limits, settings };
    let fit = context.run(py, |control| refine::refine(sample, &request, control))?;
    let fields = PyDict::new(py);
    fields.set_item("inliers", fit.flags.inliers.into_pyarray(py))?;
    fields.set_item("centre", fit.flags.rule.distance.centre.into_pyarray(py))?;
    fields.set_item("cutoff", fit.flags.rule.distance.cutoff)?;
    match fit.flags.rule.distance.metric {
        Metric::Whitener(whitener) => fields.set_item("metric", whitener.into_pyarray(py))?,
        Metric::Factors(factors) => fields.set_item("metric", factors.into_pyarray(py))?,
    }
    fields.set_item("location", fit.location.into_pyarray(py))?;
    fields.set_item("variances", fit.variances.into_pyarray(py))?;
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
    fields.set_item("n_iter", fit.convergence.n_iter.max(1))?;
    fields.set_item("residual", fit.convergence.residual)?;
    Ok(fields)
}

/// Which rows are not flagged as outliers.
#[pyfunction]
pub fn inliers<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    outliers: Outliers,
    settings: Settings,
) -> PyResult<Bound<'py, PyArray1<bool>>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let flags = context
        .run(py, |control| Flags::new(sample, outliers, sample.n_columns(), &settings, control))?;
    Ok(flags.inliers.into_pyarray(py))
}

/// Refuses constant and repeated columns, in data too wide for the full check of rank.
#[pyfunction]
pub fn check_wide(context: &Context, x: PyReadonlyArray2<'_, f64>) -> PyResult<()> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| {
        let rows = Flags::new(sample, Outliers::Distance, 1, &Settings::default(), control)?
            .inlying_rows();
        refine::Columns::new(sample, &rows, control)?.refuse_duplicates()
    })
}

/// The seconds of one pass for all components of `x`, as the mean of so many.
#[pyfunction]
pub fn time_pass(context: &Context, x: PyReadonlyArray2<'_, f64>, repeats: u32) -> PyResult<f64> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| {
        let (rows, p) = (Vec::from_iter(0..sample.n_rows()), sample.n_columns());
        let data = Whitened::new(sample, &rows, &Frame::of_rows(sample, &rows, control)?, control)?;
        let (directions, density, began) = (Array2::eye(p), Density::default(), Instant::now());
        for _ in 0..repeats {
            data.pass(directions.view(), &vec![&density.log; p], control)?;
        }
        Ok((began.elapsed() / repeats).as_secs_f64())
    })
}
