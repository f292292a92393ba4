//! The first fit to a tall table, which alternates between the components and the weights of rows and cells.
//!
//! That is classification EM (Celeux and Govaert 1992) for the contamination mixture, on a sample of the rows.

use std::sync::Arc;

use ndarray::Array2;

use crate::data::rows::{Rows, Subset};
use crate::init::{Pursuit, guard_modules, module_rows, pursue, starts};
use crate::linalg::{gram, mul};
use crate::model::{Component, Independent};
use crate::outliers::{CellLaw, Mixture, Options, Outliers, Preparation, Prepared};
use crate::solve::{JointFit, SHORT, Start, for_sources};
use crate::statistics::median;
use crate::table::{Whitening, on_some};
use crate::{Control, Result};

/// The components stand if new weights change no direction's variance by this share.
const SMALL_CHANGE: f64 = 0.1;
/// Once every direction has a source, the ascent can follow a change of this share without a new search.
const MILD_CHANGE: f64 = 0.5;

pub struct InitialFit {
    /// The rows that are searched, and the inliers among them.
    pub searched: Vec<usize>,
    pub subset: Arc<Subset>,
    pub pursuit: Pursuit,
    /// Unless no row or cell is to be judged.
    pub mixture: Option<Mixture>,
}

impl InitialFit {
    /// Revises the weights of the searched rows until they are stable. The tails of a source grow back round by round.
    pub fn new(
        preparation: &Preparation,
        table: &mut Prepared<'_>,
        options: &Options,
        control: &Control,
    ) -> Result<Self> {
        let (p, seed) = (table.columns.len(), preparation.seed);
        let (k, (searched, subset, mut whitening)) =
            (options.n_components.min(p), search_rows(table, seed, control)?);
        let distance =
            preparation.distance.as_ref().filter(|_| preparation.outliers == Some(Outliers::Auto));
        let cells = CellLaw::new(&table.flagged, table.inliers.len(), &preparation.judged);
        let mut is_stable =
            distance.is_none() || table.suspects.is_empty() && table.flagged.is_empty();
        let mut fit =
            Self { searched, subset, pursuit: Pursuit::new(Vec::new(), k, p), mixture: None };
        for round in 0..12 {
            let rows = table.rows(&fit.subset, control);
            let (objective, data) = (Independent::new(&rows, control)?, &rows.whitened()?.1);
            let start = if round == 0 || !is_stable { Start::Warm } else { Start::Cold };
            if start == Start::Warm {
                let directions = match round {
                    // Spare directions let the best stand out.
                    0 => starts(data, &whitening, p.min(64.max(2 * k)), control)?,
                    _ => Component::directions(&fit.pursuit.all, &whitening),
                };
                let mut all = objective.components(&pursue(data, directions, control)?)?;
                let are_modules = options.is_reduced && guard_modules(&objective, &mut all)?;
                fit.pursuit = Pursuit::new(all, k, p);
                let may_rejoin = are_modules && round == 0 && !is_stable;
                let rejoining = if may_rejoin { module_rows(table) } else { Vec::new() };
                if !rejoining.is_empty() {
                    rejoining.into_iter().for_each(|i| table.inliers[i] = true);
                    (fit.searched, fit.subset, whitening) = search_rows(table, seed, control)?;
                    continue;
                }
                // The rows of all modules are now inside the fit, so another search would find no more.
                is_stable |= are_modules;
            }
            // Many sources need a long ascent, which waits until the weights are stable.
            let needed = for_sources(SHORT, fit.pursuit.n_strong);
            let limits = if is_stable { needed } else { SHORT };
            let joint = JointFit::maximise(&objective, &fit.pursuit.leading, start, limits)?;
            let is_done =
                joint.convergence.n_iter < limits.max_iter || limits.max_iter == needed.max_iter;
            fit.pursuit.leading = joint.components();

            let Some(distance) = distance else { break };
            let kept =
                table.suspects.iter().filter(|s| fit.subset.rows.binary_search(&s.row).is_ok());
            let counts = (fit.searched.len(), kept.count());
            let (leading, cutoff) = (&fit.pursuit.leading, distance.cutoff);
            let mixture = Mixture::new(&whitening, leading, counts, cutoff, cells.clone())?;
            let mixture = fit.mixture.insert(mixture);
            // No direction's variance has changed by more than this share.
            let mut change = 0.0;
            let is_restored = round == 0 && restore_bursts(table, &fit.pursuit.leading, &whitening);
            if is_restored || mixture.revise(table, Some(&fit.searched), control)? {
                (fit.searched, fit.subset, whitening) = search_rows(table, seed, control)?;
                let moved =
                    gram(mul(mixture.whitening.whitener.view(), whitening.root.view()).view());
                let moved = (moved - Array2::<f64>::eye(p)).pow2().sum().sqrt();
                change = if is_restored { f64::INFINITY } else { moved };
            }
            if change < SMALL_CHANGE && is_done {
                break;
            }
            let followed = if fit.pursuit.n_strong == p { MILD_CHANGE } else { SMALL_CHANGE };
            is_stable |= change < followed || round >= 8;
        }
        Ok(fit)
    }
}

/// A sample of the rows, its inliers, and their whitening.
fn search_rows(
    table: &Prepared<'_>,
    seed: u64,
    control: &Control,
) -> Result<(Vec<usize>, Arc<Subset>, Whitening)> {
    on_some(table.sample(), seed, |searched| {
        let subset = Subset::new(searched.iter().copied().filter(|&i| table.inliers[i]));
        let whitening = table.rows(&subset, control).whitening()?.clone();
        Ok((searched.to_vec(), subset, whitening))
    })
}

/// Wrong cells would fall on any rows. Where many of a column's are in rows that are still far out along one
/// component, as at most a sixth of all rows can be, they are part of that source. A fit without them would
/// never learn that, so they are put back for the next. Says whether any were.
fn restore_bursts(
    prepared: &mut Prepared<'_>,
    fitted: &[Component],
    whitening: &Whitening,
) -> bool {
    let mut flagged = std::mem::take(&mut prepared.flagged);
    let (loadings, mut has_any) = (Component::matrix(fitted, whitening.mean.len()), false);
    let mut by_column = Vec::from_iter(&mut flagged);
    by_column.sort_by_key(|cell| cell.column);
    for cells in by_column.chunk_by_mut(|a, b| a.column == b.column) {
        let x = prepared.sample().centred(cells.iter().map(|cell| cell.row), &whitening.mean);
        let usual = median(&mut Vec::from_iter(cells.iter().map(|cell| cell.size)));
        for y in mul(loadings.view(), x.t()).rows() {
            let n_far = y.iter().filter(|&y| y * y > 6.0).count();
            if 4 * n_far > cells.len() + 20 {
                // A gross error among them would swamp the fit.
                for (cell, y) in cells.iter_mut().zip(y) {
                    let is_own = y.abs() > 1.0 && cell.size < 10.0 * usual;
                    has_any |= is_own && prepared.settle(std::slice::from_mut(*cell), false);
                }
            }
        }
    }
    prepared.flagged = flagged;
    has_any
}
