//! Bindings for the outlier detector. Its model is kept in Python, as plain data that pickles.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::context::Context;
use super::prepare::BasisFields;
use crate::detector::{self, Group, Known, Model, Null, Part, Reasons, Request, Rule, Span, View};
use crate::table::Sample;

/// The names of fields are a part of the pickle format.
trait Stored: Sized {
    fn store<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>>;
    fn load(object: &Bound<'_, PyAny>) -> PyResult<Self>;
}

macro_rules! stored {
    ($type:ty $(where $($parameter:ident),*)?; |$value:ident, $py:ident| $store:expr; |$object:ident| $load:expr) => {
        impl $(<$($parameter: Stored),*>)? Stored for $type {
            fn store<'py>(&self, $py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
                let $value = self;
                $store.into_bound_py_any($py)
            }

            fn load($object: &Bound<'_, PyAny>) -> PyResult<Self> {
                Ok($load)
            }
        }
    };
    ($type:ty { $($field:ident),* }) => {
        stored!($type; |record, py| {
            let fields = PyDict::new(py);
            $(fields.set_item(stringify!($field), record.$field.store(py)?)?;)*
            fields
        }; |fields| Self { $($field: Stored::load(&fields.get_item(stringify!($field))?)?),* });
    };
}

stored!(f64; |number, py| number; |number| number.extract()?);
stored!(usize; |number, py| number; |number| number.extract()?);
stored!(Array2<f64>; |matrix, py| matrix.to_pyarray(py); |matrix| {
    matrix.extract::<PyReadonlyArray2<'_, f64>>()?.as_array().as_standard_layout().into_owned()
});
stored!(Vec<T> where T; |items, py| {
    items.iter().map(|item| item.store(py)).collect::<PyResult<Vec<_>>>()?
}; |items| items.try_iter()?.map(|item| T::load(&item?)).collect::<PyResult<_>>()?);
stored!(Option<T> where T; |item, py| item.as_ref().map(|item| item.store(py)).transpose()?; |item| {
    (!item.is_none()).then(|| T::load(item)).transpose()?
});
stored!((A, B) where A, B; |pair, py| (pair.0.store(py)?, pair.1.store(py)?); |pair| {
    (A::load(&pair.get_item(0)?)?, B::load(&pair.get_item(1)?)?)
});
stored!(Model { parts, joint, rules, known, states });
stored!(Part { groups, columns, mean, whitener, n_core, widths, views });
stored!(View { loadings, null, weight });
stored!(Null { values, log_chances });
stored!(Group { spans, share });
stored!(Span { column, low, high });
stored!(Known { column, levels, tolerance, chances });
stored!(Rule { terms, offset, tolerance, size });

/// `sics._records.DetectorFields`
#[derive(IntoPyObject)]
pub struct DetectorFields<'py> {
    model: Bound<'py, PyAny>,
    cutoff: f64,
    rows: Bound<'py, PyArray1<usize>>,
    oddness: Bound<'py, PyArray1<f64>>,
    location: Bound<'py, PyArray1<f64>>,
    covariance: Bound<'py, PyArray2<f64>>,
    components: Bound<'py, PyArray2<f64>>,
    is_serial: bool,
}

#[pyfunction]
pub fn detect<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    filled: PyReadonlyArray2<'py, f64>,
    basis: BasisFields,
    request: Request,
) -> PyResult<DetectorFields<'py>> {
    let (py, table, filled) = (x.py(), Sample::new(x.as_array()), Sample::new(filled.as_array()));
    let basis = basis.into();
    let fit = context.run(py, |control| detector::fit(table, filled, &basis, &request, control))?;
    Ok(DetectorFields {
        model: fit.model.store(py)?,
        cutoff: fit.model.cutoff(request.false_alarm_rate),
        rows: fit.rows.into_pyarray(py),
        oddness: fit.oddness.into_pyarray(py),
        location: fit.location.into_pyarray(py),
        covariance: fit.covariance.into_pyarray(py),
        components: fit.components.into_pyarray(py),
        is_serial: fit.is_serial,
    })
}

#[pyfunction]
pub fn oddness<'py>(
    context: &Context,
    model: Bound<'py, PyAny>,
    x: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, model, table) = (x.py(), Model::load(&model)?, Sample::new(x.as_array()));
    Ok(context.run(py, |control| model.oddness(table, control))?.into_pyarray(py))
}

#[pyfunction]
pub fn chances<'py>(
    model: Bound<'py, PyAny>,
    oddness: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let model = Model::load(&model)?;
    Ok(oddness.as_array().mapv(|oddness| model.chance(oddness)).into_pyarray(oddness.py()))
}

#[pyfunction]
pub fn explain(
    context: &Context,
    model: Bound<'_, PyAny>,
    x: PyReadonlyArray2<'_, f64>,
    cutoff: f64,
) -> PyResult<Vec<Reasons>> {
    let (py, model, table) = (x.py(), Model::load(&model)?, Sample::new(x.as_array()));
    context.run(py, |control| detector::explain(&model, table, cutoff, control))
}

#[pyfunction]
pub fn sparse_shifts(
    context: &Context,
    whitened: PyReadonlyArray2<'_, f64>,
    whitener: PyReadonlyArray2<'_, f64>,
    n_core: usize,
) -> PyResult<Vec<Reasons>> {
    let (py, whitened, whitener) = (whitened.py(), whitened.as_array(), whitener.as_array());
    context.run(py, |control| detector::sparse_shifts(whitened, whitener, n_core, control))
}
