//! Bindings for fits to chunks held elsewhere.

use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::arrays::{Cells, Indices, Matrix, Vector, cells};
use super::context::{Caller, Context};
use crate::Control;
use crate::cluster::{self, Remote, Restriction, Step};
use crate::data::rows::{InMemory, Subset};
use crate::message::{decode, encode};
use crate::outliers::{OutlierModel, Prepared, Strays};
use crate::table::{Sample, positions};

/// `sics._records.RemoteData`
#[derive(FromPyObject)]
pub struct RemoteFields {
    pub n_rows: usize,
    preparation: Vec<u8>,
    send: Py<PyAny>,
}

impl RemoteFields {
    /// Its jobs are sent from the calling thread.
    pub fn remote<'a: 'c, 'c>(&'a self, caller: &'c Caller<'a>) -> Remote<'c> {
        let send = move |order| caller.ask(move |py| self.send.bind(py).call1(order)?.extract());
        Remote {
            outlier_model: self.preparation.clone(),
            n_rows: self.n_rows,
            send: Box::new(send),
        }
    }
}

/// `sics._records.Screened`: the values, the inliers, any marks of filled cells, and the encoded strays.
#[derive(FromPyObject)]
pub struct ScreenedFields<'py>(
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray1<'py, bool>,
    Option<PyReadonlyArray2<'py, bool>>,
    PyBackedBytes,
);

impl ScreenedFields<'_> {
    fn run<T: Send>(
        &self,
        context: &Context,
        job: impl FnOnce(&InMemory<'_>, &Control) -> crate::Result<T> + Send,
    ) -> PyResult<T> {
        let (values, subset) =
            (self.0.as_array(), Subset::new(positions(self.1.as_slice()?, true)));
        let imputed = self.2.as_ref().map(|imputed| imputed.as_array());
        context.run(self.0.py(), |control| {
            let (values, imputed) =
                (Sample::new(values.reborrow()).into(), imputed.map(|own| own.reborrow()));
            job(&InMemory { values, weights: None, imputed, subset, control }, control)
        })
    }
}

/// `sics._records.Screened`, with no values where they are those of the chunk itself.
type Screened<'py> = (Option<Matrix<'py>>, Vector<'py, bool>, Option<Matrix<'py, bool>>, Vec<u8>);

/// Applies an encoded screen to the chunk `x`, which starts at row `offset` of its table.
#[pyfunction]
pub fn screen_chunk<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    offset: usize,
    screen: PyBackedBytes,
) -> PyResult<Screened<'py>> {
    let (py, chunk) = (x.py(), Sample::new(x.as_array()));
    let (Prepared { values, inliers, filled, .. }, strays) = context.run(py, |control| {
        let model: OutlierModel = decode(&screen)?;
        let table = model.apply(chunk, offset as u64, control)?;
        let marks = (&table.inliers[..], &table.marked_cells()[..]);
        Strays::new(&model, (chunk, offset), marks, control).map(|strays| (table, strays))
    })?;
    Ok((
        values.copy().map(|values| values.into_pyarray(py)),
        inliers.into_pyarray(py),
        filled.map(|filled| filled.into_pyarray(py)),
        encode(&strays),
    ))
}

/// The whitened rows, and the sums that are their moments.
#[pyfunction]
pub fn whiten_chunk<'py>(
    context: &Context,
    rows: ScreenedFields<'py>,
    restriction: PyBackedBytes,
) -> PyResult<(Matrix<'py, f32>, Vec<u8>)> {
    let strays = &rows.3;
    let (whitened, moments) = rows.run(context, |chunk, control| {
        decode::<Restriction>(&restriction)?.of(chunk, strays, control)
    })?;
    Ok((whitened.values.into_pyarray(rows.0.py()), encode(&moments)))
}

#[pyfunction]
pub fn chunk_sums(
    context: &Context,
    rows: ScreenedFields<'_>,
    offset: usize,
    job: PyBackedBytes,
) -> PyResult<Vec<u8>> {
    rows.run(context, |chunk, control| {
        Ok(encode(&cluster::run(&decode(&job)?, chunk, offset, control)?))
    })
}

#[pyfunction]
pub fn step_sums(
    context: &Context,
    whitened: PyReadonlyArray2<'_, f32>,
    step: PyBackedBytes,
) -> PyResult<Vec<u8>> {
    let (py, z) = (whitened.py(), whitened.as_array());
    context.run(py, |control| Ok(encode(&decode::<Step>(&step)?.on(z, control)?)))
}

#[pyfunction]
pub fn extreme_rows<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
) -> PyResult<Indices<'py>> {
    let (py, chunk) = (x.py(), Sample::new(x.as_array()));
    Ok(context.run(py, |_| Ok(cluster::extreme_rows(chunk)))?.into_pyarray(py))
}

#[pyfunction]
pub fn digest(x: PyReadonlyArray2<'_, f64>) -> PyResult<u64> {
    let values = x.as_slice()?;
    Ok(x.py().detach(|| cluster::digest(values)))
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

/// The inliers and the cells set aside, by the `marker` of a refined fit.
#[pyfunction]
pub fn chunk_marks<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    offset: usize,
    marker: PyBackedBytes,
) -> PyResult<(Vector<'py, bool>, Cells<'py>)> {
    let (py, chunk) = (x.py(), Sample::new(x.as_array()));
    let (inliers, marked) = context.run(py, |control| {
        let screen: OutlierModel = decode(&marker)?;
        let prepared = screen.apply(chunk, offset as u64, control)?;
        let marked = screen.cells(chunk, (&prepared.inliers, prepared.marked_cells()), control)?;
        Ok((prepared.inliers, marked))
    })?;
    Ok((inliers.into_pyarray(py), cells(py, marked)))
}
