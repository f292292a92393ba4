//! Sparse components of a table of any shape. The beam search proposes, and the conditional likelihood decides.

use rayon::prelude::*;

use super::beam::{Candidate, Search, Table};
use super::{SPARE, is_crowded};
use crate::density::Density;
use crate::linalg::ranked;
use crate::model::{Columns, Component, MAX_OVERLAP};
use crate::solve::Conditional;
use crate::{Control, Error, Result};

/// The best starts that a sparse search proposes, beside one for each component that is known by then.
const PROPOSALS: usize = 12;
/// They are fitted in order of their evidence, until so many have failed.
const FAILURES: usize = 2;

#[derive(Default)]
pub struct Candidates {
    /// The significant components, by decreasing negentropy.
    pub found: Vec<Component>,
    /// Others, the most promising first.
    pub others: Vec<Component>,
    /// Whether those found have the supports that a joint selection on the searched rows gave them.
    pub is_selected: bool,
}

impl Candidates {
    /// Whether the first `k` would be significant even on all `p` columns. A search over all columns
    /// misses only sources that are weaker than that. Nor is it worth looking for a sparse one among
    /// many dense ones, or in the last tenth of many directions.
    pub fn suffice(&self, k: usize, p: usize) -> bool {
        let n_dense = self.found.iter().filter(|c| 2 * c.support.len() > p).count();
        self.found.iter().filter(|c| c.is_strong(p)).count() >= k
            || is_crowded(n_dense, p)
            || 10 * self.found.len() > 9 * p.max(50)
    }

    /// With sparse components added, until there are `k` or no other is significant.
    pub fn completed(self, columns: &Columns, k: usize, control: &Control) -> Result<Self> {
        let (n, p) = (columns.n_rows(), columns.n_columns());
        // A weak component may be a poor version of a sparse one, so it must compete with those.
        let (mut found, mut weak): (Vec<_>, Vec<_>) =
            self.found.into_iter().partition(|component| component.is_strong(p));
        let table_outside = |conditional: &Conditional<'_>| {
            Table::new(n, &columns.roundings, |j| conditional.residual(columns.column(j)), control)
        };
        let table = table_outside(&Conditional::new(columns, [], control))?;
        let search = Search::new(&table, p - found.len(), control)?;
        // A support near one of the search's starts has fewer rivals than any other.
        let evidence = |component: &Component| {
            let (size, complete) =
                (component.support.len(), columns.density_of_complete_cases(component));
            let density = complete.as_ref().unwrap_or(&component.density);
            let anywhere = density.evidence(size, p) - 2.0 * Search::log_sizes(size);
            let near = density.evidence(size, size) - 2.0 * search.log_rivals(&component.support);
            anywhere.max(near)
        };
        let (mut first, mut others) = (Some(table).filter(|_| found.is_empty()), self.others);
        let most = (k + SPARE).min(n - 2);
        loop {
            let (mut conditional, n_known) =
                (Conditional::new(columns, &found, control), found.len());
            let table = first.take().map_or_else(|| table_outside(&conditional), Ok)?;
            let candidates = search.run(&table, p - n_known, PROPOSALS + n_known, control)?;
            let proposals = candidates.par_iter().map(|c| proposal(columns, &table, c));
            let mut proposals: Vec<_> = proposals.map(|c| (evidence(&c), false, c)).collect();
            proposals.extend(weak.drain(..).map(|c| (evidence(&c), true, c)));
            proposals.sort_by(|a, b| b.0.total_cmp(&a.0));

            let mut n_failed = 0;
            for (_, is_significant, proposal) in proposals {
                if found.len() >= most || conditional.overlap(&proposal) >= MAX_OVERLAP {
                    continue;
                }
                if is_significant {
                    conditional.add(&proposal);
                    found.push(proposal);
                } else if n_failed < FAILURES {
                    let fitted = match conditional.select(&proposal, None) {
                        // Its columns and those that it borrowed hold an exact relation.
                        Err(Error::DegenerateInliers(_)) => continue,
                        fitted => fitted?,
                    };
                    if conditional.overlap(&fitted) < MAX_OVERLAP
                        && evidence(&fitted) + conditional.log_volume(&fitted) > 0.0
                    {
                        conditional.add(&fitted);
                        found.push(fitted);
                    } else {
                        n_failed += 1;
                        others.extend([proposal, fitted]);
                    }
                }
            }
            if found.len() == n_known || found.len() >= k.min(most) {
                break;
            }
        }
        Component::sort(&mut found);
        let order = ranked(others.iter().map(evidence));
        let others = order.into_iter().map(|index| others[index].clone()).collect();
        Ok(Self { found, others, is_selected: false })
    }
}

/// A candidate from a `table` of the columns' residuals, with the same loadings on the columns themselves.
fn proposal(columns: &Columns, table: &Table, candidate: &Candidate) -> Component {
    let mut all = vec![0.0; columns.n_columns()];
    for (&j, loading) in candidate.support.iter().zip(&candidate.loadings) {
        all[j] = loading / (table.scales[j] * columns.scales[j]);
    }
    let mut component = Component::of_nonzero(&all, &Density::default());
    let y = columns.standardize(&mut component);
    Component { density: Density::of_values(&y), ..component }
}
