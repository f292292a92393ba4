//! The first fit to a tall table, which alternates between the components and the weights of rows.
//!
//! That is classification EM (Celeux and Govaert 1992) for the contamination mixture, on a sample of the rows.

use std::sync::Arc;

use ndarray::{Array2, Axis, aview1, concatenate};

use crate::data::rows::{Rows, Subset};
use crate::init::{Origin, Pursuit, guard_modules, module_rows, pursue};
use crate::linalg::{gram, mul, normalise_rows, orthonormalise, ranked};
use crate::model::{Component, Independent, Objective};
use crate::outliers::{Mixture, Options, Outliers, Preparation, Prepared};
use crate::random::at_most;
use crate::solve::{JointFit, SHORT, Start};
use crate::table::{Whitening, glanced_rows, on_some};
use crate::{Control, Result};

/// The components stand if new weights change no direction's variance by this share.
const SMALL_CHANGE: f64 = 0.1;
/// Once every direction is fitted as a source, the ascent can follow a change of this share without a new search.
const MILD_CHANGE: f64 = 0.5;

pub struct InitialFit {
    /// The rows that are searched, and the inliers among them.
    pub searched: Vec<usize>,
    pub subset: Arc<Subset>,
    pub pursuit: Pursuit,
    /// Unless no row is to be judged.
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
        let (p, search) = (table.columns.len(), options.search());
        let (k, (searched, subset, mut whitening)) =
            (options.n_components.min(p), search_rows(table, search, control)?);
        let distance =
            preparation.distance.as_ref().filter(|_| preparation.outliers == Some(Outliers::Auto));
        let mut is_stable = distance.is_none() || table.suspects.is_empty();
        let mut fit = Self { searched, subset, pursuit: Pursuit::default(), mixture: None };
        for round in 0..12 {
            let rows = table.rows(&fit.subset, control);
            let (objective, data) = (Independent::new(&rows, control)?, rows.whitened()?);
            let start = if round == 0 || !is_stable { Start::Warm } else { Start::Cold };
            if start == Start::Warm {
                let origin = match round {
                    // Spare directions let the best stand out.
                    0 => Origin::Fresh(p.min(64.max(2 * k))),
                    _ => Origin::Given(Component::directions(&fit.pursuit.all, &whitening)),
                };
                let frame = pursue(data, origin, control)?;
                let mut all = objective.components(&frame.directions, &frame.shapes)?;
                favour(&objective, &mut all, preparation)?;
                let are_modules = options.is_reduced && guard_modules(&objective, &mut all)?;
                fit.pursuit = Pursuit::new(all, k, &rows)?;
                let may_rejoin = are_modules && round == 0 && !is_stable;
                let rejoining = if may_rejoin { module_rows(table) } else { Vec::new() };
                if !rejoining.is_empty() {
                    rejoining.into_iter().for_each(|i| table.inliers[i] = true);
                    (fit.searched, fit.subset, whitening) = search_rows(table, search, control)?;
                    continue;
                }
                // The rows of all modules are now inside the fit, so another search would find no more.
                is_stable |= are_modules;
            }
            fit.pursuit.follow(&JointFit::maximise(
                &objective,
                &fit.pursuit.leading,
                start,
                SHORT,
            )?);

            drop(rows);

            let Some(distance) = distance else { break };
            let (leading, n_rows) = (&fit.pursuit.leading, fit.searched.len());
            let some = table.sample().rows(&at_most(&fit.subset.rows, 2 * glanced_rows(0), 0));
            // The old one goes first, as do the whitened rows below, to leave room for the new.
            fit.mixture = None;
            let mixture =
                Mixture::new(&whitening, leading, (some.sample(), n_rows), distance.cutoff)?;
            let mixture = fit.mixture.insert(mixture);
            // No direction's variance has changed by more than this share.
            let mut change = 0.0;
            if mixture.revise(table, Some(&fit.searched), control)? {
                (fit.subset, fit.pursuit.is_current) = (Subset::new([]), false);
                (fit.searched, fit.subset, whitening) = search_rows(table, search, control)?;
                let moved =
                    gram(mul(mixture.whitening.whitener.view(), whitening.root.view()).view());
                change = gram((moved - Array2::<f64>::eye(p)).view()).pow2().sum().powf(0.25);
            }
            if change < SMALL_CHANGE {
                break;
            }
            let followed = if fit.pursuit.fills(p) { MILD_CHANGE } else { SMALL_CHANGE };
            is_stable |= change < followed || round >= 8;
            // With no row left to take back, the next fit may as well be the final one.
            let is_in =
                |row: &usize| table.inliers[*row] || fit.searched.binary_search(row).is_err();
            if is_stable && table.suspects.iter().all(|suspect| is_in(&suspect.row)) {
                break;
            }
        }
        Ok(fit)
    }
}

/// Puts Fisher's discriminant of each subpopulation in the place of the nearest of `all` components, if it is less
/// Gaussian than that. A wider subpopulation gives every direction heavy tails, among which a search can miss its own.
fn favour(
    objective: &Independent<'_>,
    all: &mut Vec<Component>,
    preparation: &Preparation,
) -> Result<()> {
    let whitening = objective.whitening();
    for mean in preparation.means() {
        let mut toward =
            whitening.whitener.dot(&(mean - aview1(&whitening.mean))).insert_axis(Axis(0));
        normalise_rows(&mut toward);
        let directions = Component::directions(all, whitening);
        let nearest = ranked(directions.dot(&toward.row(0)).abs())[0];
        if objective.components(&toward, &[])?[0].density.negentropy
            > all[nearest].density.negentropy
        {
            let others = Vec::from_iter((0..all.len()).filter(|&i| i != nearest));
            let turned = concatenate![Axis(0), toward, directions.select(Axis(0), &others)];
            *all = objective.components(&orthonormalise(turned)?, &[])?;
        }
    }
    Ok(())
}

/// A sample of the rows, its inliers, and their whitening.
fn search_rows(
    table: &Prepared<'_>,
    search: (u64, &[usize]),
    control: &Control,
) -> Result<(Vec<usize>, Arc<Subset>, Whitening)> {
    on_some(table.sample(), search, |searched| {
        let subset = Subset::new(searched.iter().copied().filter(|&i| table.inliers[i]));
        let whitening = table.rows(&subset, control).whitening()?.clone();
        Ok((searched.to_vec(), subset, whitening))
    })
}
