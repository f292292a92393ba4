//! The fit in which each source is an autoregression: fill in, search, judge, select and label.

use super::imputation::Model;
use super::result::Fitted;
use super::timeline::Timeline;
use super::{Request, prepare};
use crate::infer::{Estimate, Report};
use crate::init::{are_identifiable, freedom, search_sparsely};
use crate::model::{Component, Series};
use crate::outliers::{Options, Outliers, Prepared};
use crate::random::generator;
use crate::select::ebic_penalty;
use crate::solve::JointFit;
use crate::table::{Sample, positions};
use crate::{Control, Error, Result};

/// Cells are drawn and components fitted in turn, so many times.
const ROUNDS: usize = 6;

/// The components, from those `found` without lags. Nothing, if no direction remembers its past.
pub fn fit(
    prepared: &mut Prepared<'_>,
    found: &[Component],
    request: &Request,
    report: Report<'_>,
    control: &Control,
) -> Result<Option<Fitted>> {
    let (mut timeline, mut found) = (Timeline::new(prepared, request, control)?, found.to_vec());
    let mut rng = generator(request.options.settings.seed, 0);
    for _ in 0..if timeline.drawn > 0.0 { ROUNDS } else { 0 } {
        let Some(joint) = timeline.search(&found, control)? else { return Ok(None) };
        found = joint.components();
        Model::of(&joint)?.refill(prepared, &timeline, &mut rng, control)?;
        timeline = Timeline::new(prepared, request, control).map_err(|error| match error {
            Error::DegenerateInliers(_) => Error::HiddenRelation,
            error => error,
        })?;
    }

    let Some(mut joint) = timeline.search(&found, control)? else { return Ok(None) };
    if report.axes.is_none()
        && let Some(found) = search_sparsely(&joint, &timeline.series, request.counts.len())?
    {
        joint = timeline.search(&found, control)?.unwrap_or(joint);
    }

    let glitches = glitches(&joint, &timeline.series, &request.options)?;
    if !glitches.is_empty() {
        let before = prepared.inliers.clone();
        glitches.into_iter().for_each(|t| prepared.inliers[timeline.rows[t]] = false);
        if let Ok(timeline) = Timeline::new(prepared, request, control)
            && let Some(joint) = timeline.search(&joint.components(), control)?
        {
            return finish(joint, &timeline, request, report);
        }
        // They were all that some direction had.
        prepared.inliers = before;
    }
    finish(joint, &timeline, request, report)
}

/// A row may be ordinary by itself, and still far from what its past predicts. So the innovations are
/// nominated and judged as any table is.
fn glitches(joint: &JointFit<'_>, series: &Series, options: &Options) -> Result<Vec<usize>> {
    if options.outliers != Some(Outliers::Auto) {
        return Ok(Vec::new());
    }
    let (filter, control) = (|i: usize| &joint.densities[i].filter, joint.rows.control);
    let table = series.innovations(&joint.point.directions, filter, usize::MAX, control)?;
    let options =
        Options { is_reduced: false, n_components: table.ncols(), ..options.for_scores() };
    match prepare(Sample::new(table.view()), &options, control) {
        Ok(screened) => Ok(positions(&screened.prepared.inliers, false)),
        Err(Error::Cancelled) => Err(Error::Cancelled),
        // Innovations that are nearly all zero, as a switch's are, have no bulk to compare with.
        Err(_) => Ok(Vec::new()),
    }
}

/// Selects the components and their supports, and gives their errors.
fn finish(
    joint: JointFit<'_>,
    timeline: &Timeline,
    request: &Request,
    report: Report<'_>,
) -> Result<Option<Fitted>> {
    let (rows, p) = (joint.rows, timeline.whitening.mean.len());
    let penalty = ebic_penalty(timeline.rows.len(), p);

    // The wanted ones come first. The others stay dense, as do those that the data does not single out.
    let mut estimate = label(&joint, timeline, report)?;
    estimate.retain(|l| l.is_significant || l.component.density.filter.order() > 0);
    if estimate.is_empty() {
        return Ok(None);
    }
    estimate.sort_by(|a, b| b.component.density.gain().total_cmp(&a.component.density.gain()));
    estimate.sort_by_key(|estimate| !estimate.is_significant);
    let count = |(i, estimate): (usize, &Estimate)| match request.counts.get(i) {
        Some(&count) if count.is_some() || estimate.is_significant => count,
        _ => Some(p),
    };
    let counts = Vec::from_iter(estimate.iter().enumerate().map(count));
    let components = Vec::from_iter(estimate.into_iter().map(|estimate| estimate.component));
    let mut joint = JointFit::new(rows, &components)?.select(&counts, penalty)?;
    let convergence = joint.ascend(request.limits)?;

    // A turn is known from the cells of two components, so drawn cells stand in for about twice their share
    // of its information. That much is lacking, and the draws add as much noise.
    let (mut found, lacking) = (label(&joint, timeline, report)?, (2.0 * timeline.drawn).min(0.9));
    found.iter_mut().for_each(|own| own.inflation.turn *= (1.0 + lacking) / (1.0 - lacking));
    Estimate::add_errors(&mut found, &joint, penalty, report.axes)?;
    found.truncate(request.counts.len());
    Ok(Some(Fitted { found, convergence, ..Fitted::default() }))
}

/// A component is significant if its innovations are not Gaussian, or else if its spectrum singles it out.
fn label(joint: &JointFit<'_>, timeline: &Timeline, report: Report<'_>) -> Result<Vec<Estimate>> {
    let (Timeline { whitening, series, .. }, control) = (timeline, joint.rows.control);
    let (components, p) = (joint.components(), whitening.mean.len());
    let by_shape = |i: usize, y: &[f32]| {
        let innovations = components[i].density.filter.innovations(y, &series.runs);
        let search = freedom(&components[i], &components, p);
        Estimate::of_innovations(&components[i], &innovations, search, report.serial)
    };
    let mut estimate = series.map(&joint.point.directions, by_shape, control)?;
    let gaussian = Vec::from_iter((0..estimate.len()).filter(|&i| !estimate[i].is_significant));
    if !gaussian.is_empty() {
        let densities = Vec::from_iter(gaussian.iter().map(|&i| &joint.densities[i]));
        let next = timeline.autocorrelated(&components, control)?.1;
        for (&i, is_alone) in
            gaussian.iter().zip(are_identifiable(&densities, &next, whitening.n_rows, p))
        {
            estimate[i].is_significant = is_alone;
        }
    }
    Ok(estimate)
}
