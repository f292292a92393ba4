//! The first joint fit, which climbs and judges the nominated rows and cells in turn.

use ndarray::Array2;

use super::mixture::Mixture;
use super::{SHORT, SPARE, for_sources};
use crate::data::rows::Whitened;
use crate::ics::Limits;
use crate::init::{by_negentropy, guard_modules, pursue, starts};
use crate::linalg::{gram, mul};
use crate::model::{Component, Rows};
use crate::outliers::{CellLaw, Options, Outliers, Preparation, Prepared};
use crate::solve::JointFit;
use crate::statistics::median;
use crate::table::{Whitening, on_some};
use crate::{Control, Result};

/// However many sources there are, a component is tested as if so many directions were noise.
const MIN_NOISY: usize = 16;
/// The components stand if new marks change no direction's variance by this share.
const SMALL_CHANGE: f64 = 0.1;
/// Once every direction has a source, the ascent can follow a change of this share without a new search.
const MILD_CHANGE: f64 = 0.5;

/// The inliers that the search looks at, whitened.
pub struct SearchedRows {
    /// The rows that they are among.
    pub searched: Vec<usize>,
    pub inliers: Vec<usize>,
    pub whitening: Whitening,
    pub data: Whitened,
}

impl SearchedRows {
    fn new(prepared: &Prepared<'_>, seed: u64, control: &Control) -> Result<Self> {
        let sample = prepared.sample();
        on_some(sample, seed, |searched| {
            let inliers = Vec::from_iter(searched.iter().copied().filter(|&i| prepared.inliers[i]));
            let whitening = Whitening::of_rows(sample, &inliers, control)?;
            let data = Whitened::new(sample, &inliers, &whitening, control)?;
            Ok(Self { searched: searched.to_vec(), inliers, whitening, data })
        })
    }

    pub fn rows<'a>(&'a self, control: &'a Control) -> Rows<'a> {
        Rows::new(&self.whitening, &self.data, control)
    }
}

/// Where the first fit ended.
pub struct InitialFit {
    pub rows_searched: SearchedRows,
    /// Every direction of the search, and those that may be sources as the fit left them.
    pub pursued: Vec<Component>,
    pub fitted: Vec<Component>,
    /// At most so many directions are noise.
    pub n_noisy: usize,
    pub mixture: Option<Mixture>,
}

/// A generous bound on the number of Gaussian directions, from those `pursued`, least Gaussian first.
///
/// The more there are, the higher a search reaches in them by chance. But each was pursued only outside those
/// before it. If one passes what so few directions allow, it is a source, and so are the stronger ones.
fn noisy_directions(pursued: &[Component], p: usize) -> usize {
    let bounds = (1..=p).map(|rank| 2 * (p - rank) + MIN_NOISY).zip(pursued);
    bounds
        .filter(|(bound, c)| *bound < p && c.is_strong(*bound))
        .map(|pair| pair.0)
        .last()
        .unwrap_or(p)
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
                for (cell, _) in cells
                    .iter_mut()
                    .zip(y)
                    .filter(|(cell, y)| y.abs() > 1.0 && cell.size < 10.0 * usual)
                {
                    has_any |= prepared.settle(std::slice::from_mut(*cell), false);
                }
            }
        }
    }
    prepared.flagged = flagged;
    has_any
}

/// Searches for components, and revises the marks of the searched rows until they are stable. The
/// tails of a source grow back round by round.
pub fn ascend_and_judge(
    preparation: &Preparation,
    prepared: &mut Prepared<'_>,
    options: &Options,
    control: &Control,
) -> Result<InitialFit> {
    let (mut rows_searched, p) =
        (SearchedRows::new(prepared, preparation.seed, control)?, prepared.columns.len());
    let k = options.n_components.min(p);
    let distance =
        preparation.distance.as_ref().filter(|_| preparation.outliers == Some(Outliers::Auto));
    let cells = CellLaw::new(&prepared.flagged, prepared.inliers.len(), &preparation.judged);
    let is_moot = distance.is_none() || prepared.suspects.is_empty() && prepared.flagged.is_empty();
    // Spare directions let the best stand out.
    let mut directions =
        starts(&rows_searched.data, &rows_searched.whitening, p.min(64.max(2 * k)), control)?;
    let (mut pursued, mut fitted, mut mixture) = (Vec::new(), Vec::new(), None);
    let (mut is_stable, mut n_strong, mut n_noisy) = (is_moot, 0, p);
    for round in 0..12 {
        let is_searched = round == 0 || !is_stable;
        if is_searched {
            pursued = by_negentropy(
                rows_searched.rows(control),
                &pursue(&rows_searched.data, directions, control)?,
            )?;
            let are_modules =
                options.is_reduced && guard_modules(rows_searched.rows(control), &mut pursued)?;
            // No source is missing from the rows that were searched, so there is no need to search again.
            is_stable |= are_modules;
            n_noisy = noisy_directions(&pursued, p);
            n_strong = pursued.iter().filter(|c| c.is_strong(n_noisy)).count();
            pursued.iter_mut().for_each(|c| c.density.passed_step_up = c.is_strong(n_noisy));
            let n_tried = if n_strong < k { n_strong + SPARE.max(n_strong) } else { n_strong };
            fitted = pursued[..n_tried.min(pursued.len())].to_vec();
        }
        // Many sources need a long climb, which waits until the marks are stable.
        let needed = for_sources(SHORT, n_strong).max_iter;
        let max_iter = if is_stable { needed } else { SHORT.max_iter };
        let mut joint = match is_searched {
            true => JointFit::as_given(rows_searched.rows(control), &fitted)?,
            false => JointFit::new(rows_searched.rows(control), &fitted)?,
        };
        let is_done =
            joint.ascend(Limits { max_iter, ..SHORT })?.n_iter < max_iter || max_iter == needed;
        fitted = joint.components();
        let Some(distance) = distance else { break };
        let kept = prepared
            .suspects
            .iter()
            .filter(|s| rows_searched.inliers.binary_search(&s.row).is_ok());
        let counts = (rows_searched.searched.len(), kept.count());
        let latest = mixture.insert(Mixture::new(&joint, counts, distance.cutoff, cells.clone())?);
        // No direction's variance has changed by more than this share.
        let mut change = 0.0;
        let is_restored = round == 0 && restore_bursts(prepared, &fitted, &rows_searched.whitening);
        if is_restored || latest.revise(prepared, Some(&rows_searched.searched), control)? {
            rows_searched = SearchedRows::new(prepared, preparation.seed, control)?;
            let moved = gram(
                mul(latest.whitening.whitener.view(), rows_searched.whitening.root.view()).view(),
            );
            let moved = (moved - Array2::<f64>::eye(p)).pow2().sum().sqrt();
            change = if is_restored { f64::INFINITY } else { moved };
        }
        if change < SMALL_CHANGE && is_done {
            break;
        }
        let followed = if n_strong == p { MILD_CHANGE } else { SMALL_CHANGE };
        is_stable |= change < followed || round >= 8;
        directions = Component::directions(&pursued, &rows_searched.whitening);
    }
    Ok(InitialFit { rows_searched, pursued, fitted, n_noisy, mixture })
}
