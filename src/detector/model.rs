//! A fitted detector, and the outlyingness of a row.
//!
//! Oddness is on the scale of the first view: it is the log squared distance there that is as rare as
//! all that is known of the row.

use ndarray::Array2;
use rayon::prelude::*;

use super::null::Null;
use super::observed_levels::ObservedLevels;
use super::part::{Part, View};
use super::rules::Rule;
use crate::linalg::row_mut;
use crate::statistics::log_sum;
use crate::table::Sample;
use crate::{Control, Result};

pub struct Model {
    pub parts: Vec<Part>,
    /// The null distribution of the views' pooled evidence, if there are several.
    pub joint: Option<Null>,
    pub rules: Vec<Rule>,
    pub observed: Vec<ObservedLevels>,
    /// Rows that are ordinary because they are frequent, with the tolerance of each cell.
    pub states: Vec<Vec<(f64, f64)>>,
}

impl Model {
    pub fn views(&self) -> impl Iterator<Item = &View> {
        self.parts.iter().flat_map(|part| &part.views)
    }

    fn scale(&self) -> &Null {
        &self.parts[0].views[0].null
    }

    /// The outlyingness of what no ordinary row does: a thousand times as far out as the bulk reaches.
    fn impossible(&self) -> f64 {
        self.scale().end() + 2.0 * 1000f64.ln()
    }

    /// The chance that an ordinary row is more outlying: the p-value.
    pub fn p_value(&self, outlyingness: f64) -> f64 {
        if outlyingness < self.impossible() {
            self.scale().log_p_value(outlyingness).exp()
        } else {
            0.0
        }
    }

    /// The outlyingness that has this p-value, short of the impossible.
    pub fn cutoff(&self, p_value: f64) -> f64 {
        self.scale().value(p_value.ln()).min(self.impossible() - 1e-6)
    }

    pub fn outlyingness(&self, table: Sample<'_>, control: &Control) -> Result<Vec<f64>> {
        let (mut outlyingness, size) = (vec![0.0; table.n_rows()], 1024.max(2 * table.n_columns()));
        outlyingness.par_chunks_mut(size).enumerate().try_for_each(|(block, out)| {
            let rows = table.block(block * size..block * size + out.len());
            let rows = Sample::new(rows.view());
            let distances = self.distances(Sample::new(self.completed(rows).view()))?;
            for (i, out) in out.iter_mut().enumerate() {
                *out = self.judge(&rows.row(i), distances.iter().map(|view| view[i]));
            }
            control.check()
        })?;
        Ok(outlyingness)
    }

    /// A copy of the table, with the missing cells filled in that the rules determine.
    pub fn completed(&self, table: Sample<'_>) -> Array2<f64> {
        let mut values = table.matrix().into_owned();
        for i in 0..table.n_rows() {
            self.rules.iter().for_each(|rule| rule.complete(row_mut(&mut values, i)));
        }
        values
    }

    /// For each view, the log squared distance of each row.
    pub fn distances(&self, table: Sample<'_>) -> Result<Vec<Vec<f64>>> {
        let parts = self.parts.iter().map(|part| part.distances(table));
        Ok(parts.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// The log of the weighted sum of the inverse p-values of a row's distances (Wilson 2019).
    pub fn evidence(&self, distances: impl Iterator<Item = f64>) -> f64 {
        let terms = self.views().zip(distances);
        terms.map(|(view, y)| view.weight.ln() - view.null.log_p_value(y)).fold(f64::MIN, log_sum)
    }

    /// The outlyingness of a row that has these distances.
    pub fn judge(&self, row: &[f64], mut distances: impl Iterator<Item = f64>) -> f64 {
        if self.states.iter().any(|state| departures(row, state).next().is_none()) {
            return self.scale().values[1];
        }
        let by_distance = match &self.joint {
            Some(joint) => self.scale().value(joint.log_p_value(self.evidence(distances))),
            None => distances.next().unwrap_or(0.0),
        };
        let of_p_value = |p_value: f64| self.scale().value(p_value.ln()).min(self.impossible());
        self.faults(row).map(of_p_value).fold(by_distance, f64::max)
    }

    /// The p-value of each value that is not known, and of each rule that is broken.
    pub fn faults(&self, row: &[f64]) -> impl Iterator<Item = f64> {
        let unknown = self.observed.iter().filter_map(|observed| observed.p_value(row));
        let broken = self.rules.iter().filter(|rule| rule.is_broken(row));
        unknown.chain(broken.map(|_| 0.0))
    }
}

/// The columns in which a row is not in this state, and by how much.
pub fn departures(row: &[f64], state: &[(f64, f64)]) -> impl Iterator<Item = (usize, f64)> {
    let shifts = row.iter().zip(state).map(|(x, cell)| x - cell.0).enumerate();
    shifts.filter(|&(j, shift)| shift.abs() > state[j].1)
}
