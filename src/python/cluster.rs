//! Bindings for fits to chunks held elsewhere.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::context::{Caller, Context};
use crate::cluster::{self, Courier, Remote, decode, encode};
use crate::outliers::Cell;
use crate::refine::Screen;
use crate::table::Sample;

/// `sics._records.Elsewhere`
#[derive(FromPyObject)]
pub struct ElsewhereFields {
    n_rows: usize,
    preparation: Vec<u8>,
    send: Py<PyAny>,
}

impl ElsewhereFields {
    /// Runs `send` on the calling thread.
    pub fn courier<'a>(
        &'a self,
        caller: &Caller<'a>,
    ) -> impl Fn(Vec<u8>, Vec<u8>) -> crate::Result<Vec<u8>> + Sync {
        move |preparation, job| {
            caller.ask(move |py| self.send.bind(py).call1((preparation, job))?.extract())
        }
    }

    /// Under the preparation that came with it, unless another is given.
    pub fn remote<'a>(&self, preparation: Option<Vec<u8>>, send: Courier<'a>) -> Remote<'a> {
        Remote {
            preparation: preparation.unwrap_or_else(|| self.preparation.clone()),
            n_rows: self.n_rows,
            send,
        }
    }
}

#[pyfunction]
pub fn chunk_sums(
    context: &Context,
    x: PyReadonlyArray2<'_, f64>,
    offset: usize,
    preparation: PyBackedBytes,
    job: PyBackedBytes,
) -> PyResult<Vec<u8>> {
    let (py, chunk) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| {
        Ok(encode(&cluster::run(&decode(&preparation)?, &decode(&job)?, chunk, offset, control)?))
    })
}

#[pyfunction]
pub fn merge_sums(
    py: Python<'_>,
    context: &Context,
    sums: Vec<PyBackedBytes>,
) -> PyResult<Vec<u8>> {
    context.run(py, |_| {
        let merged = sums[1..]
            .iter()
            .try_fold(decode(&sums[0])?, |sum, next| cluster::merge(sum, decode(next)?))?;
        Ok(encode(&merged))
    })
}

type Indices<'py> = Bound<'py, PyArray1<usize>>;
/// The rows and the columns of some cells.
pub type Cells<'py> = (Indices<'py>, Indices<'py>);

pub fn cells(py: Python<'_>, cells: Vec<Cell>) -> Cells<'_> {
    let (rows, columns): (Vec<_>, Vec<_>) = cells.into_iter().unzip();
    (rows.into_pyarray(py), columns.into_pyarray(py))
}

/// The inliers and the cells set aside, by the `marker` of a refined fit.
#[pyfunction]
pub fn chunk_marks<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    offset: usize,
    marker: PyBackedBytes,
) -> PyResult<(Bound<'py, PyArray1<bool>>, Cells<'py>)> {
    let (py, chunk) = (x.py(), Sample::new(x.as_array()));
    let (inliers, marked) = context.run(py, |control| {
        let (screen, model): (Screen, _) = decode(&marker)?;
        let prepared = screen.apply(chunk, offset as u64, control)?;
        screen.cells(&prepared, model, control).map(|cells| (prepared.inliers, cells))
    })?;
    Ok((inliers.into_pyarray(py), cells(py, marked)))
}
