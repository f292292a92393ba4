//! Seeded replicates of an analysis. Each draws from its own random stream, so its result does
//! not depend on threads, batches or machines.

mod draw;

use std::ops::Range;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

pub use self::draw::{Draw, Scheme};
use crate::causal::Knowledge;
use crate::dependence::Arrangement;
use crate::fit::{Request, fit};
use crate::ics::{Fit, Limits, Problem, StopReason};
use crate::lasso::Sparsity;
use crate::outliers::{Options, Outliers};
use crate::scatter::{Checked, Estimate, Scatter, Settings};
use crate::solve::Goal;
use crate::table::Sample;
use crate::{Control, Error, Result, causal};

/// What is computed from each resample.
#[derive(Debug, Clone)]
pub enum Analysis {
    /// For each count, ones on the support of the first component.
    Supports { counts: Vec<usize>, standardize: bool },
    /// The paper's adjacency matrix.
    SicsGraph { count: usize },
    /// Our adjacency matrix. The `inflations` are those of the whole table.
    RefinedGraph { count: usize, knowledge: Box<Knowledge>, inflations: Vec<f64> },
    /// One row: ones on the supports of the significant refined components.
    RefinedSupport,
    /// One row: each column's share of the first component, times how far that stands out.
    Importance { count: usize },
}

pub struct Plan {
    pub analysis: Analysis,
    pub scheme: Scheme,
    pub settings: Settings,
    pub limits: Limits,
    pub arrangement: Arrangement,
}

/// Where the replicates get their scatters.
pub enum Source {
    /// Estimated here, from the whole sample's scatters if they are given.
    Estimated([Scatter; 2], Option<Box<[Array2<f64>; 2]>>),
    /// One pair for each replicate of the batch.
    Conditional(Vec<[Array2<f64>; 2]>),
}

pub struct Replicate {
    pub values: Array2<f64>,
    pub converged: bool,
}

impl Plan {
    /// The replicates with these indices. A degenerate one is an inner error.
    pub fn run(
        &self,
        x: ArrayView2<'_, f64>,
        source: &Source,
        batch: Range<usize>,
        control: &Control,
    ) -> Result<Vec<Result<Replicate>>> {
        let one = |index: usize| {
            control.check()?;
            let draw = self.scheme.draw(x.dim(), self.settings.seed, index);
            let outcome = self.replicate(x, &draw, source, index - batch.start, control);
            control.add_replicate();
            control.check().map(|()| outcome.map_err(|error| error.renumbered(&draw.columns)))
        };
        // One replicate per thread at a time. Left to steal work while it waits inside one, a
        // thread would start another, and hold many resamples in memory at once.
        let next = std::sync::Mutex::new(batch.clone());
        let take = || next.lock().ok().and_then(|mut next| next.next());
        let lanes = (0..rayon::current_num_threads()).into_par_iter().with_max_len(1);
        let mut done: Vec<_> =
            lanes.flat_map_iter(|_| std::iter::from_fn(take).map(|i| (i, one(i)))).collect();
        done.sort_by_key(|(index, _)| *index);
        done.into_iter().map(|(_, outcome)| outcome).collect()
    }

    /// The rows have been cleared of outliers already.
    fn refined_support(
        &self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<Replicate> {
        let p = sample.n_columns();
        let options = Options {
            refuse_redundant: false,
            has_missing: false,
            outliers: Some(Outliers::None),
            judges_cells: true,
            is_reduced: false,
            n_components: p,
            settings: self.settings.clone(),
            seed: self.settings.seed,
            founders: Vec::new(),
        };
        let request = Request {
            counts: vec![None; p],
            up_to_rank: true,
            only_significant: true,
            counts_columns: true,
            goal: Goal::new(self.limits, true),
            max_rank: None,
            max_lag: 0,
            breaks: Vec::new(),
            arrangement: self.arrangement.select(rows),
            options,
        };
        let (fit, mut values) = (fit(sample, None, &request, control)?, Array2::zeros((1, p)));
        fit.firm.iter().for_each(|&j| values[(0, j)] = 1.0);
        Ok(Replicate { values, converged: !fit.convergence.falls_short })
    }

    fn replicate(
        &self,
        x: ArrayView2<'_, f64>,
        draw: &Draw,
        source: &Source,
        position: usize,
        control: &Control,
    ) -> Result<Replicate> {
        let values = Sample::new(x).select(&draw.rows, &draw.columns);
        let mut sample = values.sample();
        if let Some(counts) = &draw.counts {
            sample = sample.with_weights(counts);
        }
        if sample.n_rows() <= sample.n_columns() + 1
            && !matches!(self.analysis, Analysis::RefinedSupport)
        {
            return Err(Error::TooFewRows { found: sample.n_rows(), columns: sample.n_columns() });
        }
        let problem = |standardize: bool| {
            let [s1, s2] = match source {
                Source::Estimated(kinds, starts) => Checked::new(sample, control)?.estimate_pair(
                    *kinds,
                    starts.as_deref(),
                    &self.settings,
                )?,
                Source::Conditional(pairs) => pairs[position].clone().map(Estimate::closed_form),
            };
            Ok((s1.converged && s2.converged, Problem::new(s1.matrix, s2.matrix, standardize)?))
        };
        let fit = |problem: &Problem, k: usize, count: usize| {
            problem.sparse(&vec![Sparsity::Count(count); k], self.limits, control)
        };
        let settled = |fit: &Fit| fit.stop_reason == StopReason::Converged;
        let p = sample.n_columns();
        match &self.analysis {
            Analysis::Supports { counts, standardize } => {
                let (mut converged, problem) = problem(*standardize)?;
                let mut values = Array2::zeros((counts.len(), p));
                for (mut support, &count) in values.rows_mut().into_iter().zip(counts) {
                    let fit = fit(&problem, 1, count)?;
                    converged &= settled(&fit);
                    support.assign(&fit.components.row(0).mapv(|b| f64::from(b != 0.0)));
                }
                Ok(Replicate { values, converged })
            }
            Analysis::SicsGraph { count } => {
                let (converged, problem) = problem(false)?;
                let fit = problem.all_components(*count, control)?;
                Ok(Replicate { values: causal::published::adjacency(&fit), converged })
            }
            Analysis::RefinedGraph { count, knowledge, inflations } => Ok(Replicate {
                values: causal::refined::adjacency(
                    sample,
                    count - 1,
                    knowledge,
                    inflations,
                    control,
                )?,
                converged: true,
            }),
            Analysis::RefinedSupport => self.refined_support(sample, &draw.rows, control),
            Analysis::Importance { count } => {
                // Algorithm 1 need not settle for its support to be a useful hint.
                let (converged, problem) = problem(true)?;
                let fit = fit(&problem, 1, *count)?;
                let squares = (&fit.components * problem.scales()).mapv(|b| b * b);
                let excess = (fit.kurtosis[0] / problem.plain(p).kurtosis[p / 2] - 1.0).max(0.0);
                Ok(Replicate { values: &squares * (excess / squares.sum()), converged })
            }
        }
    }
}
