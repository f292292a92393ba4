//! Bindings for tables that are touched only through products, here or in chunks.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::context::Context;
use crate::data::products::{Chunked, Dense, Design, Index, Local, Reply, Sparse, Value, answer};
use crate::message::{decode, encode};
use crate::{Control, Result};

/// `sics._records.Compressed`
#[derive(FromPyObject)]
pub struct SparseFields<'py, T: numpy::Element, I: numpy::Element> {
    n_columns: usize,
    starts: PyReadonlyArray1<'py, I>,
    columns: PyReadonlyArray1<'py, I>,
    values: PyReadonlyArray1<'py, T>,
}

impl<T: numpy::Element + Value, I: numpy::Element + Index> SparseFields<'_, T, I> {
    fn borrowed(&self) -> PyResult<Sparse<'_, T, I>> {
        let (starts, columns) = (self.starts.as_slice()?, self.columns.as_slice()?);
        Ok(Sparse { n_columns: self.n_columns, starts, columns, values: self.values.as_slice()? })
    }
}

/// `sics._records.InChunks`
#[derive(FromPyObject)]
pub struct ChunkedFields {
    sizes: Vec<usize>,
    n_columns: usize,
    send: Py<PyAny>,
}

/// `sics._records.Stored`
#[derive(FromPyObject)]
pub enum TableFields<'py> {
    Doubles(PyReadonlyArray2<'py, f64>),
    Singles(PyReadonlyArray2<'py, f32>),
    SparseDoubles(SparseFields<'py, f64, i32>),
    SparseSingles(SparseFields<'py, f32, i32>),
    LongDoubles(SparseFields<'py, f64, i64>),
    LongSingles(SparseFields<'py, f32, i64>),
    Chunked(ChunkedFields),
}

impl TableFields<'_> {
    /// Runs a job on the table, off the GIL.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        context: &Context,
        job: impl FnOnce(&dyn Design, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        macro_rules! locally {
            ($storage:expr) => {{
                let storage = $storage;
                context.run(py, |control| job(&Local { storage, control }, control))
            }};
        }
        match self {
            Self::Doubles(x) => locally!(Dense(x.as_array())),
            Self::Singles(x) => locally!(Dense(x.as_array())),
            Self::SparseDoubles(x) => locally!(x.borrowed()?),
            Self::SparseSingles(x) => locally!(x.borrowed()?),
            Self::LongDoubles(x) => locally!(x.borrowed()?),
            Self::LongSingles(x) => locally!(x.borrowed()?),
            Self::Chunked(ChunkedFields { sizes, n_columns, send }) => {
                context.run_with_caller(py, |control, caller| {
                    let send = |request, own| {
                        caller.ask(move |py| {
                            Ok(send
                                .bind(py)
                                .call1((request, own))?
                                .extract::<PyBackedBytes>()?
                                .to_vec())
                        })
                    };
                    job(&Chunked { sizes, n_columns: *n_columns, send, control }, control)
                })
            }
        }
    }
}

/// Whether a sparse table has every position in range, and no cell twice.
#[pyfunction]
pub fn is_canonical(py: Python<'_>, table: TableFields<'_>) -> PyResult<bool> {
    macro_rules! check {
        ($fields:ident) => {{
            let sparse = $fields.borrowed()?;
            py.detach(|| sparse.is_canonical())
        }};
    }
    Ok(match &table {
        TableFields::SparseDoubles(x) => check!(x),
        TableFields::SparseSingles(x) => check!(x),
        TableFields::LongDoubles(x) => check!(x),
        TableFields::LongSingles(x) => check!(x),
        _ => true,
    })
}

#[pyfunction]
pub fn chunk_reply(
    py: Python<'_>,
    context: &Context,
    chunk: TableFields<'_>,
    request: PyBackedBytes,
    own: PyBackedBytes,
) -> PyResult<Vec<u8>> {
    chunk.run(py, context, |design, _| Ok(encode(&answer(design, &request, &own)?)))
}

#[pyfunction]
pub fn merge_replies(
    py: Python<'_>,
    context: &Context,
    replies: Vec<PyBackedBytes>,
) -> PyResult<Vec<u8>> {
    context.run(py, |_| {
        let first: Reply = decode(&replies[0])?;
        Ok(encode(&replies[1..].iter().try_fold(first, |sum, next| sum.merged(decode(next)?))?))
    })
}
