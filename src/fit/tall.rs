//! The fit with many more rows than columns: supports from the searched rows, and a joint fit to all.

use super::complete_cases::refit_on_whole_rows;
use super::initial::Start;
use super::result::Fitted;
use super::{Request, lagged};
use crate::data::rows::{Local, Passes, Source};
use crate::infer::{Labelled, Report, shortlist};
use crate::init::{Finds, climbed_remainder, confirm_and_scout};
use crate::model::{Columns, Component, Rows};
use crate::outliers::{Outliers, Preparation, Prepared, readmit_tails};
use crate::select::threshold;
use crate::solve::{Joint, ROUGH};
use crate::table::{Frame, Sample, positions};
use crate::{Control, Result};

/// The fit to all rows: those of `elsewhere`, or else the `prepared` ones.
pub fn fit(
    start: Start,
    (preparation, prepared): (&Preparation, &mut Prepared<'_>),
    elsewhere: Option<&dyn Source>,
    request: &Request,
    report @ Report { serial, axes }: Report<'_>,
    control: &Control,
) -> Result<Fitted> {
    let (k, p) = (request.counts.len(), prepared.columns.len());
    let (mut finds, stage) = (confirm_and_scout(&start, request, serial, control)?, start.stage);
    let before = Component::matrix(&finds.found[..k.min(finds.found.len())], p);
    // No source is sparse in scores.
    if !finds.suffice(k, p) && axes.is_none() {
        finds = finds.completed(&Columns::new(prepared, &stage.inliers, control)?, k, control)?;
    }
    let Finds { mut found, mut others } = finds;
    shortlist(&mut found, k, p, serial);
    if let (Some(distance), Some(Outliers::Distance)) =
        (&preparation.distance, preparation.outliers)
    {
        for component in &found {
            let y = scores(prepared.sample(), component, &stage.frame.mean);
            readmit_tails(prepared, distance, &y);
        }
    }

    if request.max_lag > 0
        && let Some(mut fitted) = lagged::fit(prepared, &found, request, report, control)?
    {
        let frame =
            Frame::of_rows(prepared.sample(), &positions(&prepared.inliers, true), control)?;
        fitted.complete(&Columns::of_frame(&frame), &[found, others].concat(), request, control)?;
        return Ok(Fitted { location: frame.mean.clone(), frame: Some(frame), ..fitted });
    }
    let (loadings, owed) = (Component::matrix(&found, p), request.owed(found.len()));
    if !owed.is_empty() {
        others = climbed_remainder(stage.rows(control), &found, &others, owed)?;
    }

    let local = Local::new(prepared, control);
    let (source, is_searched) =
        (elsewhere.unwrap_or(&local), elsewhere.is_none() && local.rows == stage.inliers);
    let is_partial = elsewhere.is_some() || stage.searched.len() < local.sample.n_rows();
    let is_selected = is_searched
        && loadings == before
        && request.counts.iter().all(|&count| count == request.counts[0]);
    let (frame, data): (Frame, Box<dyn Passes>) = if is_searched {
        (stage.frame, Box::new(stage.data))
    } else {
        let frame = Frame::new(&source.moments(None, &stage.frame.mean)?, &stage.frame.mean)?;
        let data = source.whiten(None, &frame)?;
        (frame, data)
    };
    let mut fitted = Fitted { location: frame.mean.clone(), ..Fitted::default() };
    if !found.is_empty() {
        let price = threshold(frame.n_rows as usize, p);
        let rows = Rows::new(&frame, &*data, control);
        let mut joint = if is_selected {
            Joint::as_given(rows, &found)?
        } else if is_partial {
            Joint::near(rows, &found, request.limits.tol)?
        } else {
            Joint::new(rows, &found)?
        };
        if !is_selected {
            joint.ascend(ROUGH)?;
            joint = joint.select(&request.counts, price)?;
        }
        fitted.convergence = joint.ascend(request.limits)?;
        fitted.found = Labelled::all(&joint.components(), p, serial);
        Labelled::add_errors(&mut fitted.found, &joint, price, axes)?;
    }
    if prepared.filled.is_some() {
        refit_on_whole_rows(source, &mut fitted, request.limits, control)?;
    }
    fitted.complete(&Columns::of_frame(&frame), &others, request, control)?;
    Ok(Fitted { frame: Some(frame), ..fitted })
}

/// The component's value for each row.
fn scores(sample: Sample<'_>, component: &Component, centre: &[f64]) -> Vec<f64> {
    let terms = || component.support.iter().zip(&component.loadings);
    (0..sample.n_rows())
        .map(|i| terms().map(|(&j, b)| (sample.row(i)[j] - centre[j]) * b).sum())
        .collect()
}
