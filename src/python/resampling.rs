//! Bindings for the resampling.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::context::Context;
use crate::resampling::{Analysis, Plan, Scheme, Source};
use crate::scatter::Scatter;

/// `sics._resampling.Plan`
impl FromPyObject<'_, '_> for Plan {
    type Error = PyErr;

    fn extract(plan: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let counts: Vec<usize> = plan.getattr("counts")?.extract()?;
        let count = counts[0];
        let (analysis, scheme) = match plan.getattr("analysis")?.extract::<String>()?.as_str() {
            "supports" => {
                let standardize = plan.getattr("standardize")?.extract()?;
                (Analysis::Supports { counts, standardize }, Scheme::Half)
            }
            "sics" => (Analysis::SicsGraph { count }, Scheme::Bootstrap),
            "refined" => (Analysis::RefinedGraph { count }, Scheme::Bootstrap),
            "importance" => {
                (Analysis::Importance { count }, Scheme::Columns(plan.getattr("width")?.extract()?))
            }
            other => return Err(PyValueError::new_err(format!("Unknown analysis {other:?}."))),
        };
        let settings = plan.getattr("settings")?.extract()?;
        Ok(Self { analysis, scheme, settings, limits: plan.getattr("limits")?.extract()? })
    }
}

type Pair<'py> = [PyReadonlyArray2<'py, f64>; 2];

#[derive(IntoPyObject)]
pub enum Outcome<'py> {
    /// The values, and whether they converged.
    Done(Bound<'py, PyArray2<f64>>, bool),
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
        None => Source::Given(pairs.collect()),
    };
    let outcomes = context.run(py, |control| plan.run(x, &source, batch.0..batch.1, control))?;
    let convert = |outcome: crate::Result<crate::resampling::Replicate>| match outcome {
        Ok(replicate) => Outcome::Done(replicate.values.into_pyarray(py), replicate.converged),
        Err(error) => Outcome::Failed(context.describe(&error)),
    };
    Ok(outcomes.into_iter().map(convert).collect())
}

type Indices<'py> = Bound<'py, PyArray1<usize>>;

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
