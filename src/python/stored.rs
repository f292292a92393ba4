//! A fitted detector as plain Python data, which pickles: dicts, lists, numbers and arrays.

use ndarray::Array2;
use numpy::{PyReadonlyArray2, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::detector::{Group, Known, Model, Null, Part, Rule, Span, View};

/// The names of fields are a part of the pickle format.
pub trait Stored: Sized {
    fn store<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>>;
    fn load(object: &Bound<'_, PyAny>) -> PyResult<Self>;
}

/// Implements [`Stored`] by two expressions, or for a struct as a dict of its fields.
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
