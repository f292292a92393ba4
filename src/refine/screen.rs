//! Which rows and cells a fit rests on. Rules nominate them, and the likelihood judges.

use serde::{Deserialize, Serialize};

use super::contest::log_likelihood;
use super::judge::{Start, ascend_and_judge};
use super::verdict::Verdict;
use crate::outliers::cells::culprits;
use crate::outliers::{
    Cell, Options, Outliers, Preparation, Prepared, Reading, Reduced, Reduction,
};
use crate::table::{Gaussian, Sample, is_tall, positions};
use crate::{Control, Error, Result};

/// What was learnt from some rows, and applies to any.
#[derive(Serialize, Deserialize)]
pub struct Screen {
    /// With it, the others apply to the rows' scores.
    pub reduction: Option<Reduction>,
    pub preparation: Preparation,
    pub(super) verdict: Option<Verdict>,
}

pub struct Screened<'a> {
    pub screen: Screen,
    pub prepared: Prepared<'a>,
    /// For a tall table.
    pub start: Option<Start>,
}

impl Screen {
    /// To more rows of the same table. Each `part` of it has its own random fillings.
    pub fn apply<'a>(
        &self,
        sample: Sample<'a>,
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let Some(reduction) = &self.reduction else { return self.mark(sample, part, control) };
        let Reduced { scores, is_inside, filled } = reduction.apply(sample, part, control)?;
        Ok(self.mark(Sample::new(scores.view()), part, control)?.within(&is_inside, filled))
    }

    fn mark<'a>(&self, sample: Sample<'a>, part: u64, control: &Control) -> Result<Prepared<'a>> {
        let mut prepared = self.preparation.apply(sample, part, control)?;
        self.verdict
            .iter()
            .try_for_each(|verdict| verdict.revise(&mut prepared, None, control).map(drop))?;
        Ok(prepared)
    }

    /// Those that are filled in, and those that make rows outliers under the `model` of the inliers. With
    /// two columns, either could be the one.
    pub fn cells(
        &self,
        prepared: &Prepared<'_>,
        model: Option<Gaussian>,
        control: &Control,
    ) -> Result<Vec<Cell>> {
        let (mut cells, columns) = (prepared.filled_cells(), &prepared.columns);
        let can_blame = columns.len() > 2 && self.verdict.is_some() && self.reduction.is_none();
        if let Some(model) = model.filter(|_| can_blame) {
            let found =
                culprits(prepared.sample(), &positions(&prepared.inliers, false), model, control)?;
            cells.extend(found.into_iter().map(|(i, j)| (i, columns[j])));
        }
        Ok(cells)
    }
}

/// Judges each reading of the table, and takes the likelier. Unless a fit `goes_on` from there, none is
/// begun where there is nothing to judge.
pub fn judge<'a>(
    sample: Sample<'a>,
    readings: Vec<Result<Reading<'a>>>,
    options: &Options,
    goes_on: bool,
    control: &Control,
) -> Result<Screened<'a>> {
    let (is_contested, mut best) = (readings.len() > 1, Err(Error::Cancelled));
    let mut is_quiet = vec![true; sample.n_rows()];
    if let Some(Ok((_, prepared))) = readings.first() {
        prepared.suspects.iter().for_each(|s| is_quiet[s.row] = false);
    }
    for reading in readings {
        let weighed = reading
            .and_then(|reading| hear(sample, reading, options, goes_on || is_contested, control))
            .and_then(|heard| {
                Ok((
                    if is_contested {
                        log_likelihood(&heard, sample, &is_quiet, control)?
                    } else {
                        0.0
                    },
                    heard,
                ))
            });
        control.check()?;
        best = match (best, weighed) {
            (Ok((most, heard)), other) if !other.as_ref().is_ok_and(|other| other.0 > most) => {
                Ok((most, heard))
            }
            (_, other) => other,
        };
    }
    let (_, mut heard) = best?;
    let is_partial =
        heard.start.as_ref().is_some_and(|start| start.stage.searched.len() < sample.n_rows());
    if let Some(verdict) = heard.screen.verdict.as_ref().filter(|_| is_partial) {
        verdict.revise(&mut heard.prepared, None, control)?;
    }
    let basis = &heard.screen.preparation.basis;
    if options.refuse_redundant && basis.require_full().is_err() {
        return Err(Error::DegenerateInliers(
            [basis.constant_columns(), basis.dependent_columns()].concat(),
        ));
    }
    Ok(heard)
}

fn hear<'a>(
    sample: Sample<'a>,
    (mut preparation, mut prepared): Reading<'a>,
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
    let verdict = start.as_mut().and_then(|start| start.verdict.take());
    Ok(Screened { screen: Screen { reduction: None, preparation, verdict }, prepared, start })
}
