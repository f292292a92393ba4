//! Screening a table: a robust distance gives the start, and a first fit judges its suspects.

use super::initial::InitialFit;
use crate::outliers::{Options, OutlierModel, Outliers, Preparation, Prepared};
use crate::table::{Sample, is_tall};
use crate::{Control, Error, Result};

pub struct Screened<'a> {
    pub model: OutlierModel,
    pub table: Prepared<'a>,
    /// If the table is tall and a fit was needed.
    pub initial: Option<InitialFit>,
}

/// Unless the caller `needs_fit`, no first fit is begun where there is nothing to judge.
pub fn screen<'a>(
    sample: Sample<'a>,
    options: &Options,
    needs_fit: bool,
    control: &Control,
) -> Result<Screened<'a>> {
    let (mut preparation, mut table) = Preparation::new(sample, options, control)?;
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

    // So far, only the rows that were searched have been judged.
    let is_partial = initial.as_ref().is_some_and(|own| own.searched.len() < sample.n_rows());
    let mixture = initial.as_ref().and_then(|initial| initial.mixture.clone());
    if let Some(mixture) = mixture.as_ref().filter(|_| is_partial) {
        mixture.revise(&mut table, None, control)?;
    }
    let basis = &preparation.basis;
    if options.refuse_redundant && basis.require_full().is_err() {
        let columns = [basis.constant_columns(), basis.dependent_columns()].concat();
        return Err(Error::DegenerateInliers(columns));
    }
    Ok(Screened { model: OutlierModel { reduction: None, preparation, mixture }, table, initial })
}
