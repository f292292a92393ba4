//! The fit with many more rows than columns: supports from the searched rows, and a joint fit to all.

use super::complete_cases::refit_on_complete_cases;
use super::initial::InitialFit;
use super::result::Fitted;
use super::{Request, lagged};
use crate::data::rows::{Local, Passes, Source};
use crate::infer::{Estimate, Report, shortlist};
use crate::init::{Candidates, dense_candidates, fitted_complement};
use crate::model::{Columns, Component, Rows};
use crate::outliers::{Outliers, Preparation, Prepared, readmit_tails};
use crate::select::ebic_penalty;
use crate::solve::{JointFit, ROUGH};
use crate::table::{Sample, Whitening, positions};
use crate::{Control, Result};

/// The fit to all rows: those of `remote`, or else the `prepared` ones.
pub fn fit(
    start: InitialFit,
    (preparation, prepared): (&Preparation, &mut Prepared<'_>),
    remote: Option<&dyn Source>,
    request: &Request,
    report @ Report { serial, axes }: Report<'_>,
    control: &Control,
) -> Result<Fitted> {
    let (k, p) = (request.counts.len(), prepared.columns.len());
    let (mut candidates, rows_searched) =
        (dense_candidates(&start, request, serial, control)?, start.rows_searched);
    let before = Component::matrix(&candidates.found[..k.min(candidates.found.len())], p);
    // No source is sparse in scores.
    if !candidates.suffice(k, p) && axes.is_none() {
        candidates = candidates.completed(
            &Columns::new(prepared, &rows_searched.inliers, control)?,
            k,
            control,
        )?;
    }
    let Candidates { mut found, mut others } = candidates;
    shortlist(&mut found, k, p, serial);
    if let (Some(distance), Some(Outliers::Distance)) =
        (&preparation.distance, preparation.outliers)
    {
        for component in &found {
            let y = scores(prepared.sample(), component, &rows_searched.whitening.mean);
            readmit_tails(prepared, distance, &y);
        }
    }

    if request.max_lag > 0
        && let Some(mut fitted) = lagged::fit(prepared, &found, request, report, control)?
    {
        let whitening =
            Whitening::of_rows(prepared.sample(), &positions(&prepared.inliers, true), control)?;
        fitted.complete(
            &Columns::of_whitening(&whitening),
            &[found, others].concat(),
            request,
            control,
        )?;
        return Ok(Fitted {
            location: whitening.mean.clone(),
            whitening: Some(whitening),
            ..fitted
        });
    }
    let (loadings, owed) = (Component::matrix(&found, p), request.owed(found.len()));
    if !owed.is_empty() {
        others = fitted_complement(rows_searched.rows(control), &found, &others, owed)?;
    }

    let local = Local::new(prepared, control);
    let (source, is_searched) =
        (remote.unwrap_or(&local), remote.is_none() && local.rows == rows_searched.inliers);
    let is_partial = remote.is_some() || rows_searched.searched.len() < local.sample.n_rows();
    let is_selected = is_searched
        && loadings == before
        && request.counts.iter().all(|&count| count == request.counts[0]);
    let (whitening, data): (Whitening, Box<dyn Passes>) = if is_searched {
        (rows_searched.whitening, Box::new(rows_searched.data))
    } else {
        let whitening = Whitening::new(
            &source.moments(None, &rows_searched.whitening.mean)?,
            &rows_searched.whitening.mean,
        )?;
        let data = source.whiten(None, &whitening)?;
        (whitening, data)
    };
    let mut fitted = Fitted { location: whitening.mean.clone(), ..Fitted::default() };
    if !found.is_empty() {
        let penalty = ebic_penalty(whitening.n_rows as usize, p);
        let rows = Rows::new(&whitening, &*data, control);
        let mut joint = if is_selected {
            JointFit::as_given(rows, &found)?
        } else if is_partial {
            JointFit::near(rows, &found, request.limits.tol)?
        } else {
            JointFit::new(rows, &found)?
        };
        if !is_selected {
            joint.ascend(ROUGH)?;
            joint = joint.select(&request.counts, penalty)?;
        }
        fitted.convergence = joint.ascend(request.limits)?;
        fitted.found = Estimate::all(&joint.components(), p, serial);
        Estimate::add_errors(&mut fitted.found, &joint, penalty, axes)?;
    }
    if prepared.filled.is_some() {
        refit_on_complete_cases(source, &mut fitted, request.limits, control)?;
    }
    fitted.complete(&Columns::of_whitening(&whitening), &others, request, control)?;
    Ok(Fitted { whitening: Some(whitening), ..fitted })
}

/// The component's value for each row.
fn scores(sample: Sample<'_>, component: &Component, centre: &[f64]) -> Vec<f64> {
    let terms = || component.support.iter().zip(&component.loadings);
    (0..sample.n_rows())
        .map(|i| terms().map(|(&j, b)| (sample.row(i)[j] - centre[j]) * b).sum())
        .collect()
}
