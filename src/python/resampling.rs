//! Bindings for the resampling.

use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Indices, Matrix, Vector};
use super::context::Context;
use crate::causal::{Knowledge, refined};
use crate::dependence::Arrangement;
use crate::resampling::{Plan, Source};
use crate::scatter::Scatter;
use crate::table::Sample;

type Pair<'py> = [PyReadonlyArray2<'py, f64>; 2];

#[derive(IntoPyObject)]
pub enum Outcome<'py> {
    Done {
        values: Matrix<'py>,
        converged: bool,
    },
    /// Why the resample is degenerate.
    Failed(String),
}

/// With `kinds`, `pairs` may hold their start. Without, it holds each replicate's scatters.
#[pyfunction]
pub fn replicates<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    plan: Plan,
    batch: (usize, usize),
    kinds: Option<[Scatter; 2]>,
    pairs: Vec<Pair<'py>>,
) -> PyResult<Vec<Outcome<'py>>> {
    let (py, x) = (x.py(), x.as_array());
    let mut pairs = pairs.into_iter().map(|pair| pair.map(|s| s.as_array().to_owned()));
    let source = match kinds {
        Some(kinds) => Source::Estimated(kinds, pairs.next().map(Box::new)),
        None => Source::Conditional(pairs.collect()),
    };
    let outcomes = context.run(py, |control| plan.run(x, &source, batch.0..batch.1, control))?;
    let convert = |outcome: crate::Result<crate::resampling::Replicate>| match outcome {
        Ok(replicate) => Outcome::Done {
            values: replicate.values.into_pyarray(py),
            converged: replicate.converged,
        },
        Err(error) => Outcome::Failed(context.describe(&error)),
    };
    Ok(outcomes.into_iter().map(convert).collect())
}

/// The rows, with their repeats, and the columns of one replicate.
#[pyfunction]
pub fn draw(
    py: Python<'_>,
    plan: Plan,
    shape: (usize, usize),
    index: usize,
) -> (Indices<'_>, Indices<'_>) {
    let draw = plan.scheme.draw(shape, plan.settings.seed, index);
    let rows = match draw.counts {
        Some(counts) => draw
            .rows
            .into_iter()
            .zip(counts)
            .flat_map(|(i, count)| std::iter::repeat_n(i, count as usize))
            .collect(),
        None => draw.rows,
    };
    (rows.into_pyarray(py), draw.columns.into_pyarray(py))
}

/// As [`refined::inflations`].
#[pyfunction]
pub fn effect_inflations(
    context: &Context,
    x: PyReadonlyArray2<'_, f64>,
    knowledge: Knowledge,
    arrangement: Arrangement,
) -> PyResult<Vec<f64>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    context.run(py, |control| refined::inflations(sample, &knowledge, &arrangement, control))
}

/// `sics._records.Checks`
#[derive(IntoPyObject)]
pub struct Checks<'py> {
    gaussian: Vector<'py, bool>,
    dependent: Matrix<'py, bool>,
}

#[pyfunction]
pub fn check_graph<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    edges: PyReadonlyArray2<'py, bool>,
    arrangement: Arrangement,
) -> PyResult<Checks<'py>> {
    let (py, sample, edges) = (x.py(), Sample::new(x.as_array()), edges.as_array());
    let checks = context
        .run(py, |control| crate::causal::checks::check(sample, edges, &arrangement, control))?;
    Ok(Checks {
        gaussian: checks.gaussian.into_pyarray(py),
        dependent: checks.dependent.into_pyarray(py),
    })
}
