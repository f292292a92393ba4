//! Bindings for the scatter matrices.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Matrix, Vector};
use super::cluster::RemoteFields;
use super::context::{Caller, Context};
use crate::kernel::{Falloff, Isa, Precision};
use crate::scatter::{
    Checked, Delegate, Estimate, Pairs, Pass, RemoteData, Scatter, Settings, Weight,
};
use crate::table::Sample;

/// `sics._records.PairPass`
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct PairPass<'py> {
    centre: Vec<f64>,
    whitener: Matrix<'py>,
    offset: f64,
    floor: f64,
    single: bool,
}

/// The fields of `sics.scatter.ScatterResult`.
#[derive(IntoPyObject)]
pub struct ScatterFields<'py> {
    matrix: Matrix<'py>,
    n_iter: usize,
    converged: bool,
    residual: f64,
    n_partners: Option<usize>,
}

impl<'py> ScatterFields<'py> {
    pub fn new(py: Python<'py>, estimate: Estimate) -> Self {
        let Estimate { matrix, n_iter, converged, residual, n_partners } = estimate;
        Self { matrix: matrix.into_pyarray(py), n_iter, converged, residual, n_partners }
    }
}

/// Checks the columns of `x`, then estimates each of `kinds`. A pair shares its work.
///
/// `delegate(parts, state)`, if given, returns `pair_part` of each part.
#[pyfunction]
pub fn scatters<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    kinds: Vec<Scatter>,
    settings: Settings,
    start: Option<PyReadonlyArray2<'py, f64>>,
    delegate: Option<Py<PyAny>>,
    remote: Option<RemoteFields>,
) -> PyResult<Vec<ScatterFields<'py>>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let start = start.map(|start| start.as_array().to_owned());
    let estimates: Vec<Estimate> = context.run_with_caller(py, |control, caller| {
        let delegate = delegate.as_ref().map(|function| delegate_to(function, caller));
        let rows = remote.as_ref().map(|rows| rows.remote(caller));
        let mut data = Checked::new(sample, control)?;
        data.remote = rows.as_ref().map(|rows| rows as &dyn RemoteData);
        data.delegate = delegate.as_deref();
        match kinds[..] {
            [first, second] => data.estimate_pair([first, second], None, &settings).map(Vec::from),
            _ => kinds.iter().map(|&kind| data.estimate(kind, start.as_ref(), &settings)).collect(),
        }
    })?;
    Ok(estimates.into_iter().map(|estimate| ScatterFields::new(py, estimate)).collect())
}

/// A [`Delegate`] that calls this Python `function` on the calling thread.
fn delegate_to<'a: 'c, 'c>(function: &'a Py<PyAny>, caller: &'c Caller<'a>) -> Box<Delegate<'c>> {
    Box::new(move |parts, centre, pass| {
        let parts: Vec<_> = parts.iter().map(|part| (part.start, part.end)).collect();
        let (centre, whitener) = (centre.to_vec(), pass.whitener.clone());
        let Falloff { offset, floor, .. } = pass.weight;
        let single = pass.precision == Precision::Single;
        caller.ask(move |py| {
            let whitener = whitener.into_pyarray(py);
            let state = PairPass { centre, whitener, offset, floor, single };
            let sums: Vec<PyReadonlyArray2<'_, f64>> =
                function.bind(py).call1((parts, state))?.extract()?;
            Ok(sums.iter().map(|sum| sum.as_array().to_owned()).collect())
        })
    })
}

/// The robust location that goes with `scatter`, or the mean without one.
#[pyfunction]
pub fn location<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    scatter: Option<PyReadonlyArray2<'py, f64>>,
    tol: f64,
    remote: Option<RemoteFields>,
) -> PyResult<Vector<'py>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let scatter = scatter.as_ref().map(|scatter| scatter.as_array());
    let location = context.run_with_caller(py, |control, caller| {
        let rows = remote.as_ref().map(|rows| rows.remote(caller));
        let rows = rows.as_ref().map(|rows| rows as &dyn RemoteData);
        match scatter {
            Some(scatter) => crate::scatter::robust_location(sample, rows, scatter, tol, control),
            None => crate::scatter::mean(sample, rows),
        }
    })?;
    Ok(location.into_pyarray(py))
}

/// One pass with t weights over all pairs of the rows `z`, on a chosen SIMD path.
#[pyfunction]
pub fn pair_mean<'py>(
    context: &Context,
    z: PyReadonlyArray2<'py, f64>,
    path: &str,
    single: bool,
) -> PyResult<Matrix<'py>> {
    let isa = Isa::available().find(|isa| isa.name() == path);
    let isa = isa.ok_or_else(|| PyValueError::new_err(format!("No SIMD path {path:?} here.")))?;
    let (py, sample) = (z.py(), Sample::new(z.as_array()));
    let p = sample.n_columns();
    let mean = context.run(py, |control| {
        let centre = vec![0.0; p];
        let pairs = Pairs::all(sample, &centre).with_isa(isa);
        pairs.mean(&Array2::eye(p), Weight::t(1.0, p), precision(single), control)
    })?;
    Ok(mean.into_pyarray(py))
}

/// One part of a sum over all pairs.
#[pyfunction]
pub fn pair_part<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    part: (usize, usize),
    state: PairPass<'py>,
) -> PyResult<Matrix<'py>> {
    let PairPass { centre, whitener, offset, floor, single } = state;
    let (py, pairs) = (x.py(), Pairs::all(Sample::new(x.as_array()), &centre));
    let (whitener, weight) = (whitener.to_owned_array(), Falloff::reciprocal(offset, floor));
    let pass = Pass { whitener: &whitener, weight, precision: precision(single) };
    let sum = context.run(py, |control| pairs.sum_part(part.0..part.1, pass, control))?;
    Ok(sum.into_pyarray(py))
}

fn precision(single: bool) -> Precision {
    if single { Precision::Single } else { Precision::Double }
}

/// The supremum of `u(d) d`, on which the breakdown point depends, where it is known and finite.
#[pyfunction]
pub fn largest_psi(kind: Scatter, p: usize) -> Option<f64> {
    match kind {
        Scatter::SymmetrizedT { nu, .. } => Some(Weight::t(nu, p).gain),
        Scatter::SymmetrizedHuber { q } => Some(Weight::huber(q, p).gain),
        _ => None,
    }
}
