//! Bindings for the refined estimator.

use std::time::Instant;

use ndarray::Array2;
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Cells, Matrix, Vector, cells};
use super::cluster::RemoteFields;
use super::context::Context;
use super::prepare::BasisFields;
use crate::cluster::{Inliers, Remote, encode};
use crate::data::rows::Passes;
use crate::data::rows::{Source, Whitened};
use crate::density::Density;
use crate::fit::{self, Connect, Outcome, OutlierModel, Request};
use crate::outliers::Reduction;
use crate::table::{Metric, Sample, Whitening};

/// `sics._records.SubspaceFields`
#[derive(IntoPyObject)]
struct SubspaceFields<'py> {
    basis: BasisFields,
    centre: Vector<'py>,
    offset: Vector<'py>,
    axes: Matrix<'py>,
    leverages: Vector<'py>,
    cutoff: f64,
    is_crowded: bool,
}

/// `sics._records.RefinedFields`
#[derive(IntoPyObject)]
pub struct RefinedFields<'py> {
    subspace: Option<SubspaceFields<'py>>,
    basis: BasisFields,
    inliers: Vector<'py, bool>,
    n_inliers: u64,
    is_serial: bool,
    cells: Cells<'py>,
    marker: Vec<u8>,
    overwritten: f64,
    measured: Vec<usize>,
    centre: Vector<'py>,
    metric: Bound<'py, PyAny>,
    axes: Matrix<'py>,
    cutoff: f64,
    location: Vector<'py>,
    variances: Vector<'py>,
    total_variance: f64,
    components: Matrix<'py>,
    standard_errors: Matrix<'py>,
    covariances: Matrix<'py>,
    negentropy: Vector<'py>,
    kurtosis: Vector<'py>,
    significant: Vector<'py, bool>,
    scatters: Option<(Matrix<'py>, Matrix<'py>)>,
    n_iter: usize,
    residual: f64,
}

impl<'py> RefinedFields<'py> {
    pub fn new(py: Python<'py>, outcome: Outcome, marker: Vec<u8>) -> Self {
        let Outcome { outlier_model, fit, total_variance, is_serial, overwritten, .. } = outcome;
        let subspace =
            outlier_model.reduction.map(|Reduction { basis, subspace, .. }| SubspaceFields {
                basis: (&basis).into(),
                centre: subspace.centre.into_pyarray(py),
                offset: outcome.offset.into_pyarray(py),
                axes: subspace.axes.into_pyarray(py),
                leverages: subspace.leverages.into_pyarray(py),
                cutoff: subspace.cutoff,
                is_crowded: subspace.is_crowded,
            });
        let preparation = outlier_model.preparation;
        let distance = preparation.distance.expect("refining measures rows");
        let (metric, axes) = match distance.metric {
            Metric::Whitener(whitener) => {
                let axes = Array2::zeros((0, whitener.nrows()));
                (whitener.into_pyarray(py).into_any(), axes)
            }
            Metric::Factors { factors, axes } => (factors.into_pyarray(py).into_any(), axes),
        };
        Self {
            subspace,
            basis: (&preparation.basis).into(),
            inliers: outcome.inliers.into_pyarray(py),
            n_inliers: fit.n_inliers as u64,
            cells: cells(py, outcome.cells),
            marker,
            is_serial,
            overwritten,
            measured: preparation.measured,
            centre: distance.centre.into_pyarray(py),
            metric,
            axes: axes.into_pyarray(py),
            cutoff: distance.cutoff,
            location: fit.location.into_pyarray(py),
            variances: fit.variances.into_pyarray(py),
            total_variance,
            components: fit.components.into_pyarray(py),
            standard_errors: fit.standard_errors.into_pyarray(py),
            covariances: fit.covariances.into_pyarray(py),
            negentropy: fit.negentropy.into_pyarray(py),
            kurtosis: fit.kurtosis.into_pyarray(py),
            significant: fit.significant.into_pyarray(py),
            scatters: fit.scatters.map(|[a, b]| (a.into_pyarray(py), b.into_pyarray(py))),
            n_iter: fit.convergence.n_iter.max(1),
            residual: fit.convergence.residual,
        }
    }
}

#[pyfunction]
pub fn refined<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    request: Request,
    remote: Option<(RemoteFields, PyReadonlyArray2<'py, f64>)>,
) -> PyResult<RefinedFields<'py>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let remote = remote.as_ref().map(|(rows, stretch)| (rows, Sample::new(stretch.as_array())));
    let (outcome, marker) = context.run_with_caller(py, |control, caller| {
        let Some((remote, stretch)) = remote else {
            return Ok((fit::refine(sample, None, &request, control)?, Vec::new()));
        };

        let connect: Connect<'_> = &|outlier_model: &OutlierModel, near: &Whitening| {
            let remote = Remote { outlier_model: encode(outlier_model), ..remote.remote(caller) };
            Box::new(Inliers::new(remote, near)) as Box<dyn Source>
        };
        let outcome = fit::refine(sample, Some((connect, stretch)), &request, control)?;
        let marker = encode(&(&outcome.outlier_model, outcome.fit.cell_model()));
        Ok((outcome, marker))
    })?;
    Ok(RefinedFields::new(py, outcome, marker))
}

/// The seconds of one pass for all components of `x`, as the mean of so many.
#[pyfunction]
pub fn time_pass(context: &Context, x: PyReadonlyArray2<'_, f64>, repeats: u32) -> PyResult<f64> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| {
        let (rows, p) = (Vec::from_iter(0..sample.n_rows()), sample.n_columns());
        let data =
            Whitened::new(sample, &rows, &Whitening::of_rows(sample, &rows, control)?, control)?;
        let (directions, density, began) = (Array2::eye(p), Density::default(), Instant::now());
        for _ in 0..repeats {
            data.pass(directions.view(), &vec![&density.log; p], control)?;
        }
        Ok((began.elapsed() / repeats).as_secs_f64())
    })
}
