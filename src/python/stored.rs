//! A fitted detector as plain Python data, which pickles: dicts, lists, numbers and arrays.
//!
//! The keys are spelt out here, apart from the names of the fields, which are therefore free to change.

use ndarray::Array2;
use numpy::{PyReadonlyArray2, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::context::InputError;
use crate::detector::{Group, Model, Null, ObservedLevels, Part, Rule, Span, View};

/// Raise this when a key or its meaning changes, and convert the older form in `detector_state.py`.
const VERSION: usize = 1;

pub fn store<'py>(model: &Model, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
    let stored = model.store(py)?;
    stored.set_item("version", VERSION).map(|()| stored)
}

pub fn load(stored: &Bound<'_, PyAny>) -> PyResult<Model> {
    match stored.get_item("version")?.extract()? {
        VERSION => Model::load(stored),
        other => Err(InputError::new_err(format!(
            "This detector's model has version {other}, and this release of sics reads version {VERSION}. Upgrade sics."
        ))),
    }
}

trait Stored: Sized {
    fn store<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>>;
    fn load(object: &Bound<'_, PyAny>) -> PyResult<Self>;
}

/// Implements [`Stored`] by two expressions, or for a struct as a dict with a key for each field.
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
    ($type:ty { $($key:literal: $field:ident),* }) => {
        stored!($type; |record, py| {
            let fields = PyDict::new(py);
            $(fields.set_item($key, record.$field.store(py)?)?;)*
            fields
        }; |fields| Self { $($field: Stored::load(&fields.get_item($key)?)?),* });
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
stored!(Model { "parts": parts, "joint": joint, "rules": rules, "known": observed, "states": states });
stored!(Part { "groups": groups, "columns": columns, "mean": mean, "whitener": whitener, "n_core": n_core, "widths": widths, "views": views });
stored!(View { "loadings": loadings, "null": null, "weight": weight });
stored!(Null { "values": values, "log_chances": log_p_values });
stored!(Group { "spans": spans, "share": share });
stored!(Span { "column": column, "low": low, "high": high });
stored!(ObservedLevels { "column": column, "levels": levels, "tolerance": tolerance, "chances": p_values });
stored!(Rule { "terms": terms, "offset": offset, "tolerance": tolerance, "size": size });
