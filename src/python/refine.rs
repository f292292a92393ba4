//! Bindings for the refined estimator.

use std::sync::Mutex;
use std::time::Instant;

use ndarray::{Array1, Array2, aview1};
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Cells, Matrix, Table, Vector, cells};
use super::cells::{CellModelFields, GroupFields, group_fields};
use super::cluster::RemoteFields;
use super::context::Context;
use super::prepare::PyBasis;
use crate::cluster::{Chunks, Remote};
use crate::data::rows::{InMemory, Rows};
use crate::density::Density;
use crate::fit::{Fit, Request, Streamed, fit};
use crate::message::encode;
use crate::outliers::cells::Imputer;
use crate::outliers::{OutlierModel, Preparation, Reduction};
use crate::table::{Metric, Sample, Whitening, pad};

/// `sics._records.Subspace`
#[derive(IntoPyObject)]
struct SubspaceFields<'py> {
    centre: Vector<'py>,
    axes: Matrix<'py>,
    leverages: Vector<'py>,
    cutoff: f64,
}

/// `sics._records.RefinedFields`
#[derive(IntoPyObject)]
pub struct RefinedFields<'py> {
    subspace: Option<SubspaceFields<'py>>,
    cell_model: Option<CellModelFields<'py>>,
    estimates: Vec<GroupFields<Matrix<'py>>>,
    are_alike: bool,
    basis: PyBasis,
    rank: usize,
    inliers: Vector<'py, bool>,
    n_inliers: usize,
    is_serial: bool,
    is_dependent: bool,
    cells: Cells<'py>,
    marker: Vec<u8>,
    overwritten: f64,
    centre: Vector<'py>,
    metric: Bound<'py, PyArrayDyn<f64>>,
    axes: Matrix<'py>,
    cutoff: f64,
    location: Vector<'py>,
    variances: Vector<'py>,
    total_variance: f64,
    components: Matrix<'py>,
    standard_errors: Matrix<'py>,
    mixing: Matrix<'py>,
    negentropy: Vector<'py>,
    kurtosis: Vector<'py>,
    significant: Vector<'py, bool>,
    scatters: Option<(Matrix<'py>, Matrix<'py>)>,
    n_iter: usize,
    residual: f64,
    converged: bool,
}

impl<'py> RefinedFields<'py> {
    fn new(py: Python<'py>, fit: Fit, marker: Vec<u8>) -> crate::Result<Self> {
        let first = fit.model.first();
        let judged = &first.judged;
        let cell_model =
            first.cells.as_ref().map(|own| CellModelFields::new(py, own, judged)).transpose()?;
        let imputer =
            first.imputer.as_ref().filter(|_| fit.scatters.is_none() && cell_model.is_some());
        let estimates = group_fields(py, imputer.map_or(Ok(Vec::new()), Imputer::groups)?, judged);
        let OutlierModel { reduction, preparation, .. } = fit.model;
        let Preparation { basis, measured, distance, .. } = preparation;
        let (n_inliers, p, distance) =
            (fit.n_inliers as usize, basis.n_columns(), distance.expect("a fit measures rows"));
        let (metric, axes) = match distance.metric {
            Metric::Whitener(whitener) => (whitener.into_dyn(), Array2::zeros((0, measured.len()))),
            Metric::Factors { factors, axes } => (Array1::from(factors).into_dyn(), axes),
        };
        Ok(Self {
            subspace: reduction.as_ref().map(|Reduction { preparation, subspace }| {
                SubspaceFields {
                    centre: preparation
                        .basis
                        .extend(aview1(&subspace.centre), true)
                        .into_pyarray(py),
                    axes: preparation.basis.pad(subspace.axes.view()).into_pyarray(py),
                    leverages: subspace.leverages.clone().into_pyarray(py),
                    cutoff: subspace.cutoff,
                }
            }),
            cell_model,
            estimates,
            are_alike: fit.are_alike,
            rank: basis.kept.len().min(n_inliers - 1),
            basis: PyBasis(reduction.map_or(basis, |own| own.preparation.basis)),
            inliers: fit.inliers.into_pyarray(py),
            n_inliers,
            is_serial: fit.is_serial,
            is_dependent: fit.is_dependent,
            cells: cells(py, fit.cells),
            marker,
            overwritten: fit.overwritten,
            centre: pad(aview1(&distance.centre), &measured, p).into_pyarray(py),
            metric: pad(metric.view(), &measured, p).into_pyarray(py),
            axes: pad(axes.view(), &measured, p).into_pyarray(py),
            cutoff: distance.cutoff,
            location: fit.location.into_pyarray(py),
            variances: fit.variances.into_pyarray(py),
            total_variance: fit.total_variance,
            components: fit.components.into_pyarray(py),
            standard_errors: fit.standard_errors.into_pyarray(py),
            mixing: fit.mixing.reversed_axes().into_pyarray(py),
            negentropy: fit.negentropy.into_pyarray(py),
            kurtosis: fit.kurtosis.into_pyarray(py),
            significant: fit.significant.into_pyarray(py),
            scatters: fit.scatters.map(|[a, b]| (a.into_pyarray(py), b.into_pyarray(py))),
            n_iter: fit.convergence.n_iter.max(1),
            residual: fit.convergence.residual,
            converged: !fit.convergence.falls_short,
        })
    }
}

#[pyfunction]
pub fn refined<'py>(
    context: &Context,
    x: Table<'py>,
    request: Request,
    remote: Option<(RemoteFields, PyReadonlyArray2<'py, f64>)>,
) -> PyResult<RefinedFields<'py>> {
    let (py, sample) = (x.py(), x.sample());
    let remote = remote.as_ref().map(|(rows, stretch)| (rows, Sample::new(stretch.as_array())));
    let (fit, marker) = context.run_with_caller(py, |control, caller| {
        let Some((remote, stretch)) = remote else {
            return Ok((fit(sample, None, &request, control)?, Vec::new()));
        };
        let strays = Mutex::default();
        let open = |model: &OutlierModel, near: &Whitening| {
            let remote = Remote { outlier_model: encode(model), ..remote.remote(caller) };
            Box::new(Chunks::new(remote, near, &strays)) as Box<dyn Rows>
        };
        let fit = fit(
            sample,
            Some(Streamed { open: &open, strays: &strays, stretch, n_rows: remote.n_rows }),
            &request,
            control,
        )?;
        let marker = encode(&fit.model);
        Ok((fit, marker))
    })?;
    RefinedFields::new(py, fit, marker).map_err(|error| context.raise(&error))
}

/// The seconds of one pass for all components of `x`, as the mean of so many.
#[pyfunction]
pub fn time_pass(context: &Context, x: PyReadonlyArray2<'_, f64>, repeats: u32) -> PyResult<f64> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| {
        let (rows, p) = (InMemory::new(sample, None, control), sample.n_columns());
        rows.whitening()?;
        let (directions, density, began) = (Array2::eye(p), Density::default(), Instant::now());
        for _ in 0..repeats {
            rows.pass(directions.view(), &vec![density.log.grid; p], Some(&vec![&density.log; p]))?;
        }
        Ok((began.elapsed() / repeats).as_secs_f64())
    })
}
