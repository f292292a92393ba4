//! Screening a table: rules make rows and cells suspects, and the likelihood judges them.

use super::comparison::log_likelihood;
use super::initial::InitialFit;
use crate::outliers::{Hypothesis, Options, OutlierModel, Outliers, Preparation, Prepared};
use crate::table::{Sample, is_tall};
use crate::{Control, Error, Result};

pub struct Screened<'a> {
    pub model: OutlierModel,
    pub table: Prepared<'a>,
    /// If the table is tall and a fit was needed.
    pub initial: Option<InitialFit>,
}

/// Fits each hypothesis on the cells, and takes the likelier. Unless the caller `needs_fit`, no first fit is
/// begun where there is nothing to judge.
pub fn screen<'a>(
    sample: Sample<'a>,
    options: &Options,
    needs_fit: bool,
    control: &Control,
) -> Result<Screened<'a>> {
    let hypotheses = Preparation::hypotheses(sample, options, control)?;
    let (is_compared, mut is_quiet) = (hypotheses.len() > 1, vec![true; sample.n_rows()]);
    if let Some(Ok((_, table))) = hypotheses.first() {
        table.suspects.iter().for_each(|s| is_quiet[s.row] = false);
    }
    let with_likelihood = |hypothesis: Result<Hypothesis<'a>>| -> Result<(f64, Screened<'a>)> {
        let (preparation, table, initial) =
            fitted(sample, hypothesis?, options, needs_fit || is_compared, control)?;
        let likelihood = match initial.as_ref().filter(|_| is_compared) {
            Some(initial) => {
                log_likelihood(initial, (&preparation, &table), sample, &is_quiet, control)?
            }
            None => f64::NAN,
        };
        let mixture = initial.as_ref().and_then(|initial| initial.mixture.clone());
        let model = OutlierModel { reduction: None, preparation, mixture };
        Ok((likelihood, Screened { model, table, initial }))
    };
    let best =
        hypotheses.into_iter().map(with_likelihood).reduce(|best, other| match (&best, &other) {
            (Ok(own), Ok(rival)) if rival.0 > own.0 => other,
            (Err(_), _) => other,
            _ => best,
        });
    control.check()?;
    let (_, mut best) = best.expect("a hypothesis")?;

    // So far, only the rows that were searched have been judged.
    let is_partial = best.initial.as_ref().is_some_and(|own| own.searched.len() < sample.n_rows());
    if let Some(mixture) = best.model.mixture.as_ref().filter(|_| is_partial) {
        mixture.revise(&mut best.table, None, control)?;
    }
    let basis = &best.model.preparation.basis;
    if options.refuse_redundant && basis.require_full().is_err() {
        let columns = [basis.constant_columns(), basis.dependent_columns()].concat();
        return Err(Error::DegenerateInliers(columns));
    }
    Ok(best)
}

/// Judges one hypothesis by a first fit, if the table is tall and either it `needs_fit` or it has suspects.
fn fitted<'a>(
    sample: Sample<'a>,
    (mut preparation, mut table): Hypothesis<'a>,
    options: &Options,
    needs_fit: bool,
    control: &Control,
) -> Result<(Preparation, Prepared<'a>, Option<InitialFit>)> {
    let needs_fit =
        needs_fit || options.outliers == Some(Outliers::Auto) && !table.suspects.is_empty();
    let mut initial = None;
    while needs_fit && initial.is_none() && is_tall(sample.n_rows(), table.columns.len()) {
        let before = table.inliers.clone();
        let outcome = InitialFit::new(&preparation, &mut table, options, control);
        // Rows that have left may have been all that broke a relation.
        let has_lost = before.iter().zip(&table.inliers).any(|(before, now)| before > now);
        if !(has_lost && preparation.narrow(sample, &mut table, control)?) {
            initial = Some(outcome.map_err(|error| error.renumbered(&table.columns))?);
        }
    }
    Ok((preparation, table, initial))
}
