//! The driver of the refined fit, which is ours and not the paper's.
//!
//! Every table takes the steps of [`fit_columns`]. What differs are their settings: the columns are the table's or
//! principal scores, the rows are in memory or in chunks, the sources are independent or autoregressive, and the
//! likelihood is maximised in one block or in one for each component.

mod comparison;
mod imputation;
mod initial;
mod lags;
mod proposal;
mod reduced;
mod request;
mod result;
mod screening;
mod solver;

use ndarray::Axis;

use self::proposal::propose;
use self::reduced::Scores;
pub use self::request::Request;
pub use self::result::Fit;
pub use self::screening::{Screened, screen};
use self::solver::{Setting, Solver};
use crate::data::rows::{Rows, Subset};
use crate::infer::Inference;
use crate::outliers::{OutlierModel, Reduction};
use crate::serial::{GLANCE, STRETCH, Serial};
use crate::table::{Sample, Whitening, tall_rows};
use crate::{Control, Error, Result};

/// Rows that are held in chunks, of which the fit is given a random sample. That is tall, and there are no lags.
#[derive(Clone, Copy)]
pub struct Streamed<'a> {
    /// All rows that an outlier model keeps, given the whitening of the sample.
    pub open: &'a dyn Fn(&OutlierModel, &Whitening) -> Box<dyn Rows + 'a>,
    /// Consecutive rows, in which serial dependence shows.
    pub stretch: Sample<'a>,
}

pub fn fit(
    sample: Sample<'_>,
    streamed: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Fit> {
    let Some(rank) = request.max_rank else {
        return fit_columns(sample, None, streamed, request, control);
    };
    let scores = Scores::new(sample, rank, request, control)?;
    let fit =
        fit_columns(scores.sample(), Some(&scores.reduction), streamed, &scores.request, control);
    scores.on_columns(fit, sample, control)
}

/// After a `reduction`, the columns are its scores.
fn fit_columns(
    sample: Sample<'_>,
    reduction: Option<&Reduction>,
    streamed: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Fit> {
    // 1. Screen: give each row a weight and impute wrong cells, with a first fit as the judge.
    let Screened { mut model, mut table, initial } =
        screen(sample, &request.options, true, control)?;
    model.reduction = reduction.cloned();
    let (kept, p) = (&model.preparation.basis.kept, table.columns.len());
    let request = &request.within(table.inlying_rows().len(), p)?;
    if request.max_lag > 0 && initial.is_none() {
        return Err(Error::TooWideForLags { found: sample.n_rows(), needed: tall_rows(p) });
    }
    assert!(
        streamed.is_none() || initial.is_some() && request.max_lag == 0,
        "only a sample would be fitted"
    );
    let stretch = streamed.map(|own| model.apply(own.stretch, 0, control)).transpose()?;
    let (ordered, limit) =
        (stretch.as_ref().unwrap_or(&table), if request.time_series { STRETCH } else { GLANCE });
    let rows = ordered.inlying_rows();
    let serial = (rows.len() > 2)
        .then(|| Serial::new(ordered.sample(), &rows, limit, control))
        .transpose()?;
    let axes = reduction.map(|reduction| reduction.subspace.axes.select(Axis(0), kept));
    let allowed_for = serial.as_ref().filter(|_| request.time_series);
    let inference = Inference { p, serial: allowed_for, series: None, axes: axes.as_ref() };
    let (solver, named) =
        (Solver { request, inference, control }, |error: Error| error.renumbered(kept));

    // 2. Propose: search the rows at hand for components.
    let (mut candidates, setting) = propose(&mut table, initial.as_ref(), solver).map_err(named)?;

    // 3. Maximise: choose the supports, ascend the likelihood of all rows, and test.
    let inliers = table.inlying_rows();
    // Lags redraw the imputed cells, so the sums of the search are stale then.
    let subset = initial.as_ref().map(|initial| initial.subset.clone());
    let searched = subset.filter(|own| own.rows == inliers && matches!(setting, Setting::Tall));
    let is_sample = streamed.is_some()
        || initial.as_ref().is_some_and(|own| own.searched.len() < sample.n_rows());
    candidates.is_selected &= searched.is_some() && !is_sample;
    let rows: Box<dyn Rows> = match streamed.zip(initial.as_ref()) {
        Some((streamed, initial)) => {
            (streamed.open)(&model, table.rows(&initial.subset, control).whitening()?)
        }
        None => Box::new(table.rows(&searched.unwrap_or_else(|| Subset::new(inliers)), control)),
    };
    let solution = solver.solve(&*rows, &table, &setting, &candidates, is_sample).map_err(named)?;

    // 4. Describe, in the columns of the table.
    let is_serial = serial.as_ref().is_some_and(Serial::is_strong);
    let fit = Fit::new(solution, &*rows, (sample, &table), model, inference, control)?;
    Ok(Fit { is_serial, ..fit })
}
