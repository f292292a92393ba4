//! Options, read from the records of `sics._records` by the names of their fields.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyString};

use crate::causal::Knowledge;
use crate::dependence::Arrangement;
use crate::fit::Request;
use crate::ics::Limits;
use crate::lasso::Sparsity;
use crate::outliers::{Options, Outliers};
use crate::resampling::{Analysis, Plan, Scheme};
use crate::scatter::{Partners, Scatter, Settings};
use crate::solve::Goal;
use crate::table::Rank;

/// Implements the conversion by `$read`. The types belong to modules that do not know Python.
macro_rules! from_python {
    ($type:ty, |$object:ident| $read:expr) => {
        impl FromPyObject<'_, '_> for $type {
            type Error = PyErr;

            fn extract($object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
                Ok($read)
            }
        }
    };
    ($type:ty { $($field:ident),* }) => {
        from_python!($type, |record| Self { $($field: field!(record.$field)),* });
    };
}

macro_rules! field {
    ($record:ident.$name:ident) => {
        $record.getattr(stringify!($name))?.extract()?
    };
}

fn indices(record: &Bound<'_, PyAny>, name: &str) -> PyResult<Vec<usize>> {
    Ok(record.getattr(name)?.extract::<PyReadonlyArray1<'_, usize>>()?.as_array().to_vec())
}

fn unknown<T>(name: &str) -> PyResult<T> {
    Err(PyValueError::new_err(format!("Unknown option {name:?}.")))
}

from_python!(Limits { tol, max_iter });
from_python!(Settings { tol, max_iter, partners, seed });
from_python!(Options, |record| Self {
    refuse_redundant: field!(record.refuse_redundant),
    has_missing: field!(record.has_missing),
    outliers: field!(record.outliers),
    judges_cells: true,
    is_reduced: field!(record.is_reduced),
    n_components: field!(record.n_components),
    settings: field!(record.settings),
    seed: record.getattr("settings")?.getattr("seed")?.extract()?,
    founders: Vec::new(),
});
from_python!(Arrangement, |record| Self {
    time_series: field!(record.time_series),
    places: indices(&record, "places")?,
    groups: indices(&record, "groups")?,
    originals: indices(&record, "originals")?,
});
from_python!(Request, |record| Self {
    counts: field!(record.counts),
    up_to_rank: field!(record.up_to_rank),
    only_significant: field!(record.only_significant),
    counts_columns: false,
    goal: Goal::new(field!(record.limits), field!(record.may_settle)),
    max_rank: field!(record.max_rank),
    max_lag: field!(record.max_lag),
    breaks: field!(record.breaks),
    arrangement: field!(record.arrangement),
    options: field!(record.options),
});
from_python!(crate::detector::Request { n_components, false_alarm_rate, time_series, settings });

from_python!(Partners, |partners| match partners.is_instance_of::<PyString>() {
    true => Self::Auto,
    false => partners.extract::<Option<usize>>()?.map_or(Self::All, Self::Count),
});

// An `int` is a count and a `float` a penalty.
from_python!(Sparsity, |sparsity| match sparsity.is_instance_of::<PyInt>() {
    true => Self::Count(sparsity.extract()?),
    false => Self::Penalty(sparsity.extract()?),
});

// An `int` is a count and a `float` a share.
from_python!(Rank, |rank| match rank.is_instance_of::<PyInt>() {
    true => Self::Count(rank.extract()?),
    false => Self::Share(rank.extract()?),
});

from_python!(Outliers, |name| match name.extract::<String>()?.as_str() {
    "auto" => Self::Auto,
    "distance" => Self::Distance,
    "none" => Self::None,
    other => unknown(other)?,
});

from_python!(Scatter, |kind| {
    let (name, tuning): (String, f64) = (field!(kind.name), field!(kind.tuning));
    match name.as_str() {
        "covariance" => Self::Covariance,
        "fobi" => Self::Fobi,
        "symmetrized_t" => Self::SymmetrizedT { nu: tuning, consistent: true },
        "unscaled_t" => Self::SymmetrizedT { nu: tuning, consistent: false },
        "symmetrized_huber" => Self::SymmetrizedHuber { q: tuning },
        "tcov" => Self::Tcov { beta: tuning },
        "cov_w" => Self::CovW { alpha: tuning },
        "mcd" | "raw_mcd" => Self::Mcd { share: tuning, reweight: name == "mcd" },
        "duembgen" => Self::Duembgen,
        other => unknown(other)?,
    }
});

from_python!(Knowledge, |knowledge| {
    let matrix = |name| {
        PyResult::Ok(
            knowledge.getattr(name)?.extract::<PyReadonlyArray2<'_, bool>>()?.as_array().to_owned(),
        )
    };
    Self {
        required: matrix("required")?,
        forbidden: matrix("forbidden")?,
        before: matrix("before")?,
    }
});

from_python!(Plan, |plan| {
    let (name, counts): (String, Vec<usize>) = (field!(plan.analysis), field!(plan.counts));
    let (count, blocks) = (counts[0], indices(&plan, "blocks")?);
    let (analysis, scheme) = match name.as_str() {
        "supports" => {
            let scheme =
                if blocks.is_empty() { Scheme::Half } else { Scheme::Complementary(blocks) };
            (Analysis::Supports { counts, standardize: field!(plan.standardize) }, scheme)
        }
        "sics" => (Analysis::SicsGraph { count }, Scheme::Bootstrap(blocks)),
        "refined" => (
            Analysis::RefinedGraph {
                count,
                knowledge: Box::new(field!(plan.knowledge)),
                inflations: field!(plan.inflations),
            },
            Scheme::Bootstrap(blocks),
        ),
        "refined supports" => (Analysis::RefinedSupport, Scheme::Complementary(blocks)),
        "importance" => (Analysis::Importance { count }, Scheme::Columns(field!(plan.width))),
        other => unknown(other)?,
    };
    Self {
        analysis,
        scheme,
        settings: field!(plan.settings),
        limits: field!(plan.limits),
        arrangement: field!(plan.arrangement),
    }
});
from_python!(crate::factor::Request { n_sources, false_discovery_rate, seed });
