//! Choosing between the readings of a table: with its cells as they are, or without those that look wrong.

use super::comparison::log_likelihood;
use super::initial::ascend_and_judge;
use super::outlier_model::{OutlierModel, Screened};
use crate::outliers::{Hypothesis, Options, Outliers};
use crate::table::{Sample, is_tall};
use crate::{Control, Error, Result};

/// Judges the rows and cells of each reading, and takes the likelier. There is at least one. Unless a fit
/// `goes_on` from there, none is begun where there is nothing to judge.
pub fn likeliest<'a>(
    sample: Sample<'a>,
    hypotheses: Vec<Result<Hypothesis<'a>>>,
    options: &Options,
    goes_on: bool,
    control: &Control,
) -> Result<Screened<'a>> {
    let is_contested = hypotheses.len() > 1;
    let mut is_quiet = vec![true; sample.n_rows()];
    if let Some(Ok((_, prepared))) = hypotheses.first() {
        prepared.suspects.iter().for_each(|s| is_quiet[s.row] = false);
    }
    let weigh = |hypothesis: Result<Hypothesis<'a>>| -> Result<(f64, Screened<'a>)> {
        let screened =
            outlier_model(sample, hypothesis?, options, goes_on || is_contested, control)?;
        match is_contested {
            true => Ok((log_likelihood(&screened, sample, &is_quiet, control)?, screened)),
            false => Ok((0.0, screened)),
        }
    };
    let mut hypotheses = hypotheses.into_iter();
    let mut best = weigh(hypotheses.next().expect("a reading"));
    for hypothesis in hypotheses {
        control.check()?;
        let other = weigh(hypothesis);
        let is_better = |(most, _): &(f64, _)| other.as_ref().is_ok_and(|(own, _)| own > most);
        if best.as_ref().map_or(true, is_better) {
            best = other;
        }
    }
    control.check()?;
    let (_, mut best) = best?;

    // So far, only the rows that were searched have been judged.
    let is_partial = best
        .start
        .as_ref()
        .is_some_and(|start| start.rows_searched.searched.len() < sample.n_rows());
    if let Some(mixture) = best.outlier_model.mixture.as_ref().filter(|_| is_partial) {
        mixture.revise(&mut best.prepared, None, control)?;
    }
    let basis = &best.outlier_model.preparation.basis;
    if options.refuse_redundant && basis.require_full().is_err() {
        return Err(Error::DegenerateInliers(
            [basis.constant_columns(), basis.dependent_columns()].concat(),
        ));
    }
    Ok(best)
}

/// Judges one reading by a first fit, if the table is tall and either it `needs_fit` or it has suspects.
fn outlier_model<'a>(
    sample: Sample<'a>,
    (mut preparation, mut prepared): Hypothesis<'a>,
    options: &Options,
    needs_fit: bool,
    control: &Control,
) -> Result<Screened<'a>> {
    let needs_fit =
        needs_fit || options.outliers == Some(Outliers::Auto) && !prepared.suspects.is_empty();
    let mut start = None;
    while needs_fit && start.is_none() && is_tall(sample.n_rows(), prepared.columns.len()) {
        let before = prepared.inliers.clone();
        let outcome = ascend_and_judge(&preparation, &mut prepared, options, control);
        // Rows that have left may have been all that broke a relation.
        let has_lost = before.iter().zip(&prepared.inliers).any(|(before, now)| before > now);
        if !(has_lost && preparation.narrow(sample, &mut prepared, control)?) {
            start = Some(outcome.map_err(|error| error.renumbered(&prepared.columns))?);
        }
    }
    let mixture = start.as_mut().and_then(|start| start.mixture.take());
    Ok(Screened {
        outlier_model: OutlierModel { reduction: None, preparation, mixture },
        prepared,
        start,
    })
}
