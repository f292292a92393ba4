//! The final fit: block coordinate ascent of the likelihood, from the proposed components.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ndarray::Axis;
use rayon::prelude::*;

use super::request::Request;
use crate::data::rows::Rows;
use crate::density::Density;
use crate::infer::{Estimate, Inference, Test};
use crate::init::{Candidates, complement};
use crate::linalg::{mul, row, standardize};
use crate::model::{Autoregressive, Columns, Component, Independent, MAX_OVERLAP, Objective};
use crate::outliers::Prepared;
use crate::random::at_most;
use crate::solve::{Conditional, Convergence, Goal, JointFit, REPEAT, ROUGH, Start};
use crate::table::searched_rows;
use crate::{Error, Result};

/// With fewer complete cases for each loading than this, the imputed rows are the better guide.
pub const MIN_COMPLETE: usize = 30;

/// Which likelihood is maximised, and in which blocks of components.
pub enum Setting<'a> {
    /// Independent rows. All components and columns are one block.
    Tall,
    /// Each component is an autoregression, and all are one block.
    Lagged(Box<Autoregressive<'a>>),
    /// Too few rows to whiten all columns. Each component is a block, on its own support.
    Wide(Arc<Columns>),
}

#[derive(Default)]
pub struct Solution {
    pub estimates: Vec<Estimate>,
    pub convergence: Convergence,
}

#[derive(Clone, Copy)]
pub struct Solver<'a> {
    pub request: &'a Request,
    pub inference: Inference<'a>,
}

impl Solver<'_> {
    /// The components that are asked for. If the `table` that was searched `is_sample` of the `rows`, the
    /// candidates are near their maximum.
    pub fn solve(
        self,
        rows: &dyn Rows,
        table: &Prepared<'_>,
        setting: &Setting<'_>,
        Candidates { found, others, is_selected }: &Candidates,
        is_sample: bool,
    ) -> Result<Solution> {
        let Request { counts, goal, only_significant, .. } = self.request;
        let mut solution = match setting {
            Setting::Tall => {
                let start = match *is_selected && counts.iter().all(|&count| count == counts[0]) {
                    true => Start::Warm,
                    false if is_sample => Start::Near(goal.tol),
                    false => Start::Cold,
                };
                self.in_one_block(
                    &Independent::new(rows, self.inference.control)?,
                    found,
                    counts,
                    start,
                )?
            }
            Setting::Lagged(series) => {
                let inference = Inference { series: Some(series), ..self.inference };
                let (found, counts) = inference.wanted_first(found, counts)?;
                Solver { inference, ..self }.in_one_block(
                    &**series,
                    &found,
                    &counts,
                    Start::Cold,
                )?
            }
            Setting::Wide(columns) => self.in_turn(columns, found)?,
        };
        solution.estimates.truncate(counts.len());
        if table.filled.is_some() && matches!(setting, Setting::Tall | Setting::Wide(_)) {
            self.on_complete_cases(rows, &mut solution)?;
        }
        solution.estimates.retain(|estimate| estimate.test.is_significant || !only_significant);
        if let owed @ [_, ..] = self.request.owed(solution.estimates.len()) {
            let columns = match setting {
                Setting::Wide(columns) => &**columns,
                _ => &Columns::of_whitening(rows.whitening()?),
            };
            let found = Vec::from_iter(solution.estimates.iter().map(|own| own.component.clone()));
            let rest = complement(columns, &found, others, owed, self.inference.control)?;
            solution.estimates.extend(self.as_noise(rest, table));
        }
        Ok(solution)
    }

    /// A warm start has its supports already.
    fn in_one_block(
        self,
        objective: &dyn Objective,
        found: &[Component],
        counts: &[Option<usize>],
        start: Start,
    ) -> Result<Solution> {
        if found.is_empty() {
            return Ok(Solution::default());
        }
        let (mut joint, p) = (JointFit::new(objective, found, start)?, self.inference.p);
        if start != Start::Warm {
            joint =
                joint.ascend(ROUGH)?.select(counts, p, self.inference.null.dependence.copies)?;
        }
        if let Some(apart) = self.apart(&joint.components(), counts) {
            if apart.is_empty() {
                return Ok(Solution::default());
            }
            joint = JointFit::new(objective, &apart, Start::Cold)?;
        }
        let joint = joint.ascend(self.request.goal)?;
        self.solution(&joint, &Vec::from_iter(0..p), &self.inference.tests(&joint.components())?)
    }

    /// Other components in place of these, if the data chooses their supports and has joined unrelated columns.
    fn apart(self, components: &[Component], counts: &[Option<usize>]) -> Option<Vec<Component>> {
        let is_free = self.inference.series.is_none() && counts.iter().all(Option::is_none);
        is_free.then(|| self.inference.null.apart(components)).flatten()
    }

    /// Fits each component given the others, in sweeps, until a whole sweep takes no step. Every component is then
    /// at its maximum, or has used up its steps.
    fn in_turn(self, columns: &Columns, starts: &[Component]) -> Result<Solution> {
        let mut found = Vec::new();
        for start in starts {
            let (conditional, count) = (
                Conditional::new(columns, &found, self.inference.control),
                self.request.counts[found.len()],
            );
            match if count.is_some() { conditional.select(start, count) } else { Ok(start.clone()) }
            {
                Ok(own) if conditional.overlap(&own) < REPEAT => found.push(own),
                // On so few columns it repeats an earlier one.
                Ok(_) | Err(Error::SEPARATION) => {}
                Err(error) => return Err(error),
            }
        }
        found = self.apart(&found, &self.request.counts).unwrap_or(found);
        let (goal, mut steps) = (self.request.goal, vec![0; found.len()]);
        let given_others = |found: &[Component], i: usize| {
            Conditional::new(
                columns,
                found[..i].iter().chain(&found[i + 1..]),
                self.inference.control,
            )
        };
        for start in [Start::Cold].into_iter().chain(std::iter::repeat(Start::Settled)) {
            let before = steps.clone();
            for i in 0..found.len() {
                let left = Goal { max_iter: goal.max_iter - steps[i], ..goal };
                found[i] = given_others(&found, i).maximise(&found[i], (start, left), |joint| {
                    steps[i] += joint.convergence.n_iter;
                    Ok(joint.components()[0].renumbered(|j| found[i].support[j]))
                })?;
            }
            if steps == before {
                break;
            }
        }
        let (tests, mut solution) = (self.inference.tests(&found)?, Solution::default());
        for (i, own) in found.iter().enumerate() {
            let still = (Start::Settled, Goal { max_iter: 0, ..goal });
            let block = given_others(&found, i)
                .maximise(own, still, |joint| self.solution(&joint, &own.support, &tests[i..=i]))?;
            solution.convergence =
                solution.convergence.and(Convergence { n_iter: steps[i], ..block.convergence });
            solution.estimates.extend(block.estimates);
        }
        Ok(solution)
    }

    /// An imputed cell blurs every source that loads on its column, which biases the loadings and hides their true
    /// error. Sparse loadings need few columns, so they are refitted on the rows that are complete in those.
    ///
    /// Components with one support are a block, and so are all that use most of the columns in use.
    fn on_complete_cases(
        self,
        rows: &dyn Rows,
        Solution { estimates, convergence }: &mut Solution,
    ) -> Result<()> {
        let supports = || estimates.iter().map(|estimate| &estimate.component.support);
        let in_use = Vec::from_iter(BTreeSet::from_iter(supports().flatten().copied()));
        let mut blocks = BTreeMap::<_, Vec<usize>>::new();
        for (index, own) in supports().enumerate() {
            let columns = if 3 * own.len() > 2 * in_use.len() { &in_use } else { own };
            blocks.entry(columns.clone()).or_default().push(index);
        }
        for (columns, members) in blocks {
            let complete = rows.complete_cases(&columns)?;
            let objective = match Independent::new(&*complete, self.inference.control) {
                Ok(own) if own.whitening().n_rows >= (MIN_COMPLETE * columns.len()) as f64 => own,
                Ok(_) | Err(Error::DegenerateInliers(_)) => continue,
                Err(error) => return Err(error),
            };
            let local = |&i: &usize| {
                estimates[i].component.renumbered(|j| columns.partition_point(|&own| own < j))
            };
            let joint =
                JointFit::new(&objective, &Vec::from_iter(members.iter().map(local)), Start::Cold)?;
            let (before, joint) =
                (joint.point.directions.clone(), joint.ascend(self.request.goal)?);
            // Without the others to hold it off, a component may leave for a stronger source.
            let cosines = (before * &joint.point.directions).sum_axis(Axis(1));
            if cosines.iter().all(|c| c * c >= MAX_OVERLAP) {
                let tests = Vec::from_iter(members.iter().map(|&i| estimates[i].test));
                let block = self.solution(&joint, &columns, &tests)?;
                *convergence = convergence.and(block.convergence);
                for (i, estimate) in members.into_iter().zip(block.estimates) {
                    estimates[i] = estimate;
                }
            }
        }
        Ok(())
    }

    fn solution(self, joint: &JointFit<'_>, columns: &[usize], tests: &[Test]) -> Result<Solution> {
        Ok(Solution {
            estimates: self.inference.estimates(
                joint,
                columns,
                (tests, self.request.counts_columns),
            )?,
            convergence: joint.convergence,
        })
    }

    /// Gives each component the density that it has in the `table`.
    fn as_noise(self, components: Vec<Component>, table: &Prepared<'_>) -> Vec<Estimate> {
        let (sample, p) = (table.sample(), self.inference.p);
        let rows = at_most(&table.inlying_rows(), searched_rows(p), 0);
        let (loadings, origin) = (Component::matrix(&components, p), sample.row(rows[0]));
        let of_block = |rows: &[usize]| {
            mul(loadings.view(), sample.centred(rows.iter().copied(), &origin).t())
        };
        let blocks: Vec<_> = rows.par_chunks(sample.block_rows()).map(of_block).collect();
        let estimate = |(index, component): (usize, Component)| {
            let mut y = Vec::from_iter(blocks.iter().flat_map(|block| row(block, index)).copied());
            standardize(&mut y);
            let density = Density::of_values(&y);
            Estimate::of_noise(Component { density, ..component }, self.inference.axes)
        };
        components.into_par_iter().enumerate().map(estimate).collect()
    }
}
