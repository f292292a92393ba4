//! A beam search for sparse non-Gaussian combinations of columns, in a table of any shape.
//!
//! It starts from every column, and from the small groups of columns that predict each other. Each start climbs a
//! quick contrast, and the most promising gain one column a round. The search only proposes: the likelihood decides.

mod candidate;
mod contrast;
mod neighbourhood;
mod rounds;
mod simd;
mod table;
mod widening;

use statrs::function::factorial::ln_binomial;

pub use self::candidate::Candidate;
pub use self::table::Table;
use crate::{Control, Result};

/// So many of the least Gaussian columns are tried in a pair with every other.
const MAX_SINGLES: usize = 2048;

pub struct Search {
    /// The starts of several columns.
    groups: Vec<Vec<usize>>,
    p: usize,
}

impl Search {
    /// Finds the starts. `n_unknown` of the table's directions are not yet taken by a component.
    pub fn new(table: &Table, n_unknown: usize, control: &Control) -> Result<Self> {
        let p = table.n_columns();
        // Each start costs `n` to climb, so a table with many rows, or very many columns, gets fewer.
        let n_seeds = ((1 << 26) / (table.n_rows * p.max(1024))).max(8).min(n_unknown);
        Ok(Self { groups: neighbourhood::groups(table, n_seeds, control)?, p })
    }

    /// The best candidates, with `count` from each kind of start. The `table` has the same columns as
    /// before, less their parts along what is known.
    pub fn run(
        &self,
        table: &Table,
        n_unknown: usize,
        count: usize,
        control: &Control,
    ) -> Result<Vec<Candidate>> {
        let width = rounds::width(table, n_unknown);
        // Single columns have a beam of their own, as they look weak beside a group that has climbed.
        let singles = Vec::from_iter((0..self.p).map(|j| vec![j]));
        let mut all = rounds::run(table, &singles, (MAX_SINGLES, width), count, control)?;
        all.extend(rounds::run(table, &self.groups, (width, width), count, control)?);
        Ok(distinct(all, |candidate| candidate.support.clone()).collect())
    }

    /// The log of the number of sizes from which the search picks one of this `size`, for a test that allows
    /// for all supports of one size. Single columns are tested anyway.
    pub fn log_sizes(size: usize) -> f64 {
        if size > 1 { (rounds::ROUNDS as f64).ln() } else { 0.0 }
    }

    /// The log of the number of supports that are as near to a start as this one.
    ///
    /// The starts depend on the covariance alone, which for Gaussian columns says nothing of any
    /// combination's shape. So a test against noise need only allow for these supports, and not for all.
    pub fn log_rivals(&self, support: &[usize]) -> f64 {
        let choose = |all: usize, some: usize| ln_binomial(all as u64, some as u64);
        let mut is_used = vec![false; self.p];
        support.iter().for_each(|&j| is_used[j] = true);
        let by_way_of = |group: &Vec<usize>| {
            let shared = group.iter().filter(|&&j| is_used[j]).count();
            (shared > 1)
                .then(|| choose(group.len(), shared) + choose(self.p, support.len() - shared))
        };
        let nearest = self.groups.iter().filter_map(by_way_of).fold(f64::INFINITY, f64::min);
        nearest + ((self.groups.len() + self.p) as f64).ln()
    }
}

/// The first item for each set of columns.
fn distinct<T>(
    items: impl IntoIterator<Item = T>,
    columns: impl Fn(&T) -> Vec<usize>,
) -> impl Iterator<Item = T> {
    let mut seen = std::collections::HashSet::new();
    items.into_iter().filter(move |item| {
        let mut columns = columns(item);
        columns.sort_unstable();
        seen.insert(columns)
    })
}
