//! The driver of the refined fit, which is ours and not the paper's.
//!
//! Every table takes the steps of [`fit_columns`]. What differs are their settings: the columns are the table's or
//! principal scores, the rows are in memory or in chunks, the sources are independent or autoregressive, and the
//! likelihood is maximised in one block or in one for each component.

mod imputation;
mod initial;
mod lags;
mod null;
mod proposal;
mod reduced;
mod request;
mod result;
mod screening;
mod solver;

use std::sync::{Arc, Mutex};

use ndarray::{Axis, concatenate};

use self::null::null;
use self::proposal::{Search, propose};
use self::reduced::Scores;
pub use self::request::Request;
pub use self::result::Fit;
pub use self::screening::{Screened, screen};
use self::solver::{Setting, Solver};
use crate::data::rows::{Rows, Subset};
use crate::dependence::Dependence;
use crate::infer::Inference;
use crate::model::Columns;
use crate::outliers::{OutlierModel, Preparation, Reduction, Strays, are_alike, overwritten_share};
use crate::table::{
    Held, Ordered, Sample, Whitening, positions, searched, searched_rows, tall_rows,
};
use crate::{Control, Error, Result};

/// Rows that are held in chunks, of which the fit is given a random sample. That is tall, and there are no lags.
#[derive(Clone, Copy)]
pub struct Streamed<'a> {
    /// All rows that an outlier model keeps, given the whitening of the sample.
    pub open: &'a dyn Fn(&OutlierModel, &Whitening) -> Box<dyn Rows + 'a>,
    /// Those of the rows that were opened last.
    pub strays: &'a Mutex<Option<Strays>>,
    /// Consecutive rows, in which serial dependence shows.
    pub stretch: Sample<'a>,
    pub n_rows: usize,
}

pub fn fit(
    sample: Sample<'_>,
    streamed: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Fit> {
    let (groups, has_lags) = (&request.arrangement.groups, request.max_lag > 0);
    let ordered = match has_lags {
        true => (!groups.is_empty()).then(|| Ordered::by_groups(groups)),
        false => streamed.is_none().then(|| Ordered::new(sample)).flatten(),
    };
    let mut fit = match ordered {
        Some(ordered) => {
            let mut request = Request {
                arrangement: request.arrangement.select(&ordered.places),
                ..request.clone()
            };
            let groups = &request.arrangement.groups;
            match has_lags {
                // No lag reaches from one group to the next.
                true => {
                    request.breaks =
                        (1..groups.len()).filter(|&i| groups[i] != groups[i - 1]).collect()
                }
                false => request.options = request.options.for_ordered(),
            }
            let mut fit = with_founders(sample.at(&ordered.places), None, &request, control)?;
            fit.inliers = ordered.positions().iter().map(|&a| fit.inliers[a]).collect();
            fit.cells.iter_mut().for_each(|cell| cell.0 = ordered.places[cell.0]);
            fit
        }
        None => with_founders(sample, streamed, request, control)?,
    };
    fit.overwritten = overwritten_share(&fit.cells, sample);
    fit.cells = fit.model.cells(sample, (&fit.inliers, fit.cells), control)?;
    Ok(fit)
}

/// If rows beyond the searched sample make up a population that it has missed, they join it for a second fit.
fn with_founders(
    sample: Sample<'_>,
    streamed: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Fit> {
    let (n, first) = (sample.n_rows(), fit_table(sample, streamed, request, control)?);
    let strays = match streamed {
        Some(streamed) => streamed.strays.lock().expect("no panic").take().ok_or(Error::Garbled)?,
        None if n <= searched_rows(sample.n_columns()) => return Ok(first),
        None => Strays::new(&first.model, (sample, 0), (&first.inliers, &first.cells), control)?,
    };
    if strays.rows.is_empty() {
        return Ok(first);
    }
    let some = sample.rows(&searched(sample, request.options.search()));
    let founders = strays.founders(&first.model, some.sample(), control)?;
    if !founders.rows.is_empty() {
        let mut request = request.clone();
        let values = match streamed {
            None => {
                request.options.founders = founders.rows;
                Held::from(sample)
            }
            Some(_) => {
                request.options.founders = (n..n + founders.rows.len()).collect();
                request.arrangement.extend(founders.rows.len());
                concatenate![Axis(0), sample.matrix(), founders.values].into()
            }
        };
        let joined = values.sample();
        if keeps_founders(joined, &request, control)? {
            let mut fit = fit_table(joined, streamed, &request, control)?;
            fit.inliers.truncate(n);
            fit.cells.retain(|cell| cell.0 < n);
            return Ok(fit);
        }
    }
    let (own, all) = (Sample::new(strays.values.view()), Vec::from_iter(0..strays.rows.len()));
    Ok(Fit { are_alike: first.are_alike || are_alike(&first.model, own, &all, control)?, ..first })
}

/// The founders were judged among the strays alone. The start of a fit judges them among all distant rows, at a
/// fraction of that fit's cost.
fn keeps_founders(sample: Sample<'_>, request: &Request, control: &Control) -> Result<bool> {
    let options = &request.options;
    let is_kept = match request.max_rank {
        None => Preparation::new(sample, options, control)?.1.inliers,
        Some(rank) => {
            let (reduction, table) = Reduction::new(sample, rank, options, control)?;
            reduction.reduce(&table, control)?.1
        }
    };
    Ok(options.founders.iter().any(|&i| is_kept[i]))
}

fn fit_table(
    sample: Sample<'_>,
    streamed: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Fit> {
    let mut fit = match request.max_rank {
        None => fit_columns(sample, None, streamed, request, control)?,
        Some(rank) => {
            let scores = Scores::new(sample, rank, request, control)?;
            let (reduction, request) = (Some(&scores.reduction), &scores.request);
            let fit = fit_columns(scores.sample(), reduction, streamed, request, control);
            scores.on_columns(fit, sample, control)?
        }
    };
    fit.are_alike = are_alike(&fit.model, sample, &positions(&fit.inliers, false), control)?;
    Ok(fit)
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
    let named = |error: Error| error.renumbered(kept);
    let search = match initial {
        Some(initial) => Search::Tall(Box::new(initial)),
        None => {
            let columns = Columns::new(&table.rows(&Subset::new(table.inlying_rows()), control));
            Search::Wide(Arc::new(columns.map_err(named)?))
        }
    };
    let mut null =
        null(&table, &search, streamed.map(|own| (own, &model)), &request.arrangement, control)
            .map_err(named)?;
    let axes = reduction.map(|reduction| reduction.subspace.axes.select(Axis(0), kept));
    let inference = Inference { p, null: &null, series: None, axes: axes.as_ref(), control };

    // 2. Propose: search the rows at hand for components.
    let (mut candidates, setting) =
        propose(&mut table, &search, Solver { request, inference }, control).map_err(named)?;
    if let Setting::Lagged(series) = &setting {
        null.dependence =
            Dependence::new(table.sample(), &series.rows, &request.arrangement, control)?;
    }
    let inference = Inference { p, null: &null, series: None, axes: axes.as_ref(), control };

    // 3. Maximise: choose the supports, ascend the likelihood of all rows, and test.
    let (inliers, initial) = (table.inlying_rows(), search.initial());
    // Lags redraw the imputed cells, so the sums of the search are stale then.
    let subset = initial.map(|initial| initial.subset.clone());
    let searched = subset.filter(|own| own.rows == inliers && matches!(setting, Setting::Tall));
    let is_sample =
        streamed.is_some() || initial.is_some_and(|own| own.searched.len() < sample.n_rows());
    candidates.is_selected &= searched.is_some() && !is_sample;
    let rows: Box<dyn Rows> = match streamed.zip(initial) {
        Some((streamed, initial)) => {
            (streamed.open)(&model, table.rows(&initial.subset, control).whitening()?)
        }
        None => Box::new(table.rows(&searched.unwrap_or_else(|| Subset::new(inliers)), control)),
    };
    let solution = Solver { request, inference }
        .solve(&*rows, &table, &setting, &candidates, is_sample)
        .map_err(named)?;

    // 4. Describe, in the columns of the table.
    Fit::new(solution, &*rows, (sample, &table), model, inference)
}
