//! The final fit: block coordinate ascent of the likelihood, from the proposed components.

use std::collections::{BTreeMap, BTreeSet};

use ndarray::Axis;
use rayon::prelude::*;

use super::request::Request;
use crate::data::rows::Rows;
use crate::density::Density;
use crate::ics::Limits;
use crate::infer::{Estimate, Inference};
use crate::init::{Candidates, complement};
use crate::linalg::{mul, row, standardize};
use crate::model::{Autoregressive, Columns, Component, Independent, MAX_OVERLAP, Objective};
use crate::outliers::Prepared;
use crate::random::at_most;
use crate::solve::{Conditional, Convergence, JointFit, REPEAT, ROUGH, Start};
use crate::table::searched_rows;
use crate::{Control, Error, Result};

/// With fewer complete cases for each loading than this, the imputed rows are the better guide.
pub const MIN_COMPLETE: usize = 30;

/// Which likelihood is maximised, and in which blocks of components.
pub enum Setting<'a> {
    /// Independent rows. All components and columns are one block.
    Tall,
    /// Each component is an autoregression, and all are one block.
    Lagged(Box<Autoregressive<'a>>),
    /// Too few rows to whiten all columns. Each component is a block, on its own support.
    Wide(Columns),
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
    pub control: &'a Control,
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
        let Request { counts, limits, only_significant, .. } = self.request;
        let mut solution = match setting {
            Setting::Tall => {
                let start = match *is_selected && counts.iter().all(|&count| count == counts[0]) {
                    true => Start::Warm,
                    false if is_sample => Start::Near(limits.tol),
                    false => Start::Cold,
                };
                self.in_one_block(&Independent::new(rows, self.control)?, found, counts, start)?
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
        solution.estimates.retain(|estimate| estimate.is_significant || !only_significant);
        if let owed @ [_, ..] = self.request.owed(solution.estimates.len()) {
            let columns = match setting {
                Setting::Wide(columns) => columns,
                _ => &Columns::of_whitening(rows.whitening()?),
            };
            let found = Vec::from_iter(solution.estimates.iter().map(|own| own.component.clone()));
            let rest = complement(columns, &found, others, owed, self.control)?;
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
            joint = joint.ascend(ROUGH)?.select(counts, p)?;
        }
        self.solution(&joint.ascend(self.request.limits)?, &Vec::from_iter(0..p))
    }

    /// Fits each component given the others, in sweeps, until a whole sweep takes no step. Every component is then
    /// at its maximum, or has used up its steps.
    fn in_turn(self, columns: &Columns, starts: &[Component]) -> Result<Solution> {
        let mut found = Vec::new();
        for start in starts {
            let (conditional, count) =
                (Conditional::new(columns, &found, self.control), self.request.counts[found.len()]);
            match if count.is_some() { conditional.select(start, count) } else { Ok(start.clone()) }
            {
                Ok(own) if conditional.overlap(&own) < REPEAT => found.push(own),
                // On so few columns it repeats an earlier one.
                Ok(_) | Err(Error::SEPARATION) => {}
                Err(error) => return Err(error),
            }
        }
        let (limits, mut steps, mut start) =
            (self.request.limits, vec![0; found.len()], Start::Cold);
        loop {
            let (mut sweep, before) = (Solution::default(), steps.clone());
            for i in 0..found.len() {
                let others = found[..i].iter().chain(&found[i + 1..]);
                let conditional = Conditional::new(columns, others, self.control);
                let left = Limits { max_iter: limits.max_iter - steps[i], ..limits };
                let block = conditional.maximise(&found[i], (start, left), |joint| {
                    self.solution(&joint, &found[i].support)
                })?;
                steps[i] += block.convergence.n_iter;
                found[i] = block.estimates[0].component.clone();
                sweep.convergence =
                    sweep.convergence.and(Convergence { n_iter: steps[i], ..block.convergence });
                sweep.estimates.extend(block.estimates);
            }
            if steps == before {
                return Ok(sweep);
            }
            start = Start::Settled;
        }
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
            let objective = match Independent::new(&*complete, self.control) {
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
                (joint.point.directions.clone(), joint.ascend(self.request.limits)?);
            // Without the others to hold it off, a component may leave for a stronger source.
            let cosines = (before * &joint.point.directions).sum_axis(Axis(1));
            if cosines.iter().all(|c| c * c >= MAX_OVERLAP) {
                let block = self.solution(&joint, &columns)?;
                *convergence = convergence.and(block.convergence);
                for (i, estimate) in members.into_iter().zip(block.estimates) {
                    estimates[i] =
                        Estimate { is_significant: estimates[i].is_significant, ..estimate };
                }
            }
        }
        Ok(())
    }

    fn solution(self, joint: &JointFit<'_>, columns: &[usize]) -> Result<Solution> {
        Ok(Solution {
            estimates: self.inference.estimates(joint, columns)?,
            convergence: joint.convergence,
        })
    }

    /// Gives each component the density that it has in the `table`.
    fn as_noise(self, components: Vec<Component>, table: &Prepared<'_>) -> Vec<Estimate> {
        let (sample, p) = (table.sample(), self.inference.p);
        let rows = at_most(&table.inlying_rows(), searched_rows(p), 0);
        let x = sample.centred(rows.iter().copied(), sample.row(rows[0]));
        let values = mul(Component::matrix(&components, p).view(), x.t());
        let estimate = |(index, component): (usize, Component)| {
            let mut y = row(&values, index).to_vec();
            standardize(&mut y);
            let density = Density::of_values(&y);
            Estimate::of_noise(Component { density, ..component }, self.inference.axes)
        };
        components.into_par_iter().enumerate().map(estimate).collect()
    }
}
