//! What `max_lag` adds to the starts: autoregressions, with the cells and the outliers that only time shows.

use super::imputation::impute;
use super::request::Request;
use super::screening::screen;
use super::solver::MIN_COMPLETE;
use crate::data::rows::Subset;
use crate::init::{autoregressions, search_sparsely};
use crate::linalg::row;
use crate::model::{Autoregressive, Component, Objective};
use crate::outliers::{Options, Outliers, Prepared};
use crate::random::generator;
use crate::table::{Sample, positions};
use crate::{Control, Error, Result};

/// Cells are imputed and components fitted in turn, so many times.
const ROUNDS: usize = 6;
/// Rows that come in shorter runs than this, on average, say too little of their lags.
const MIN_RUN: usize = 4;

/// The model and a rough fit of it, from the components `found` without lags. Nothing, if no direction is
/// autocorrelated.
pub fn propose<'a>(
    table: &mut Prepared<'_>,
    found: &[Component],
    request: &Request,
    control: &'a Control,
) -> Result<Option<(Autoregressive<'a>, Vec<Component>)>> {
    let (mut series, mut rng) =
        (in_time(table, request, control)?, generator(request.options.settings.seed, 0));
    let Some(mut found) = autoregressions(&series, found)? else { return Ok(None) };
    for _ in 0..if series.imputed_share > 0.0 { ROUNDS } else { 0 } {
        impute(table, &series, &found, &mut rng)?;
        series = in_time(table, request, control).map_err(|error| match error {
            Error::DegenerateInliers(_) => Error::HiddenRelation,
            error => error,
        })?;
        found = autoregressions(&series, &found)?.unwrap_or(found);
    }
    if request.max_rank.is_none()
        && let Some(sparse) = search_sparsely(&series, &found, request.counts.len())?
    {
        found = autoregressions(&series, &sparse)?.unwrap_or(found);
    }

    let (outliers, before) =
        (innovation_outliers(&series, &found, &request.options)?, table.inliers.clone());
    outliers.iter().for_each(|&t| table.inliers[series.rows[t]] = false);
    if !outliers.is_empty()
        && let Ok(series) = in_time(table, request, control)
        && let Some(found) = autoregressions(&series, &found)?
    {
        return Ok(Some((series, found)));
    }
    // Without those rows some direction would not vary, so they stay.
    table.inliers = before;
    Ok(Some((series, found)))
}

/// The model of the inliers. Rows with imputed cells are left out, if the others will do.
fn in_time<'a>(
    table: &Prepared<'_>,
    request: &Request,
    control: &'a Control,
) -> Result<Autoregressive<'a>> {
    let of_rows = |rows| {
        let rows = table.rows(&Subset::new(rows), control);
        Autoregressive::new(&rows, |i| request.time(i), request.max_lag, control)
    };
    let mut complete = table.inlying_rows();
    complete
        .retain(|&i| table.filled.as_ref().is_none_or(|filled| !row(filled, i).contains(&true)));
    let n_runs = complete.chunk_by(|a, b| a + 1 == *b).count();
    match complete.len() >= (MIN_COMPLETE * table.columns.len()).max(MIN_RUN * n_runs) {
        true => of_rows(complete).or_else(|_| of_rows(table.inlying_rows())),
        false => of_rows(table.inlying_rows()),
    }
}

/// A row may be ordinary by itself, and still far from what its past predicts. So the innovations are screened
/// as any table is.
fn innovation_outliers(
    series: &Autoregressive<'_>,
    found: &[Component],
    options: &Options,
) -> Result<Vec<usize>> {
    if options.outliers != Some(Outliers::Auto) {
        return Ok(Vec::new());
    }
    let directions = Component::directions(found, series.whitening());
    let table = series.innovations(&directions, |i| &found[i].density.filter, usize::MAX)?;
    let options = Options {
        is_reduced: false,
        n_components: table.ncols(),
        founders: Vec::new(),
        ..options.for_scores()
    };
    match screen(Sample::new(table.view()), &options, false, series.control()) {
        Ok(screened) => Ok(positions(&screened.table.inliers, false)),
        Err(Error::Cancelled) => Err(Error::Cancelled),
        // Innovations that are nearly all zero, as a switch's are, have no bulk to compare with.
        Err(_) => Ok(Vec::new()),
    }
}
