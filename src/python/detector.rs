//! Bindings for the outlier detector. Its model is kept in Python, as plain data that pickles.

use ndarray::aview1;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Indices, Matrix, Vector};
use super::context::Context;
use super::prepare::PyBasis;
use super::stored::{load, store};
use crate::detector::{self, Reasons, Request};
use crate::table::Sample;

/// `sics._records.DetectorFields`
#[derive(IntoPyObject)]
pub struct DetectorFields<'py> {
    model: Bound<'py, PyAny>,
    cutoff: f64,
    rows: Indices<'py>,
    outlyingness: Vector<'py>,
    location: Vector<'py>,
    covariance: Matrix<'py>,
    components: Matrix<'py>,
    is_serial: bool,
}

#[pyfunction]
pub fn detect<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    filled: PyReadonlyArray2<'py, f64>,
    basis: &PyBasis,
    request: Request,
) -> PyResult<DetectorFields<'py>> {
    let (py, table, filled) = (x.py(), Sample::new(x.as_array()), Sample::new(filled.as_array()));
    let basis = &basis.0;
    let fit = context.run(py, |control| detector::fit(table, filled, basis, &request, control))?;
    Ok(DetectorFields {
        model: store(&fit.model, py)?,
        cutoff: fit.model.cutoff(request.false_alarm_rate),
        rows: fit.rows.into_pyarray(py),
        outlyingness: fit.outlyingness.into_pyarray(py),
        location: basis.extend(aview1(&fit.location), true).into_pyarray(py),
        covariance: basis.extend_scatter(fit.covariance.view()).into_pyarray(py),
        components: basis.pad(fit.components.view()).into_pyarray(py),
        is_serial: fit.is_serial,
    })
}

#[pyfunction]
pub fn outlyingness<'py>(
    context: &Context,
    model: Bound<'py, PyAny>,
    x: PyReadonlyArray2<'py, f64>,
) -> PyResult<Vector<'py>> {
    let (py, model, table) = (x.py(), load(&model)?, Sample::new(x.as_array()));
    Ok(context.run(py, |control| model.outlyingness(table, control))?.into_pyarray(py))
}

#[pyfunction]
pub fn p_values<'py>(
    model: Bound<'py, PyAny>,
    outlyingness: PyReadonlyArray1<'py, f64>,
) -> PyResult<Vector<'py>> {
    let model = load(&model)?;
    Ok(outlyingness
        .as_array()
        .mapv(|outlyingness| model.p_value(outlyingness))
        .into_pyarray(outlyingness.py()))
}

#[pyfunction]
pub fn explain(
    context: &Context,
    model: Bound<'_, PyAny>,
    x: PyReadonlyArray2<'_, f64>,
    cutoff: f64,
) -> PyResult<Vec<Reasons>> {
    let (py, model, table) = (x.py(), load(&model)?, Sample::new(x.as_array()));
    context.run(py, |control| detector::explain(&model, table, cutoff, control))
}
