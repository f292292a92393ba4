//! Which rows and cells a fit rests on. Rules nominate them, and the likelihood judges.

use std::f64::consts::{E, TAU};

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::judge::{Start, ascend_and_judge};
use super::verdict::Verdict;
use crate::linalg::{Cholesky, gram, mul};
use crate::outliers::cells::{Gaussian, culprits};
use crate::outliers::{Cell, Options, Outliers, Preparation, Prepared, Reading};
use crate::table::{Sample, Spreads, is_tall, positions};
use crate::{Control, Error, Result};

/// A density on a grid cannot be as narrow as a Gaussian can. So fits are compared as if each column had
/// noise with this share of its squared spread.
const BLUR: f64 = 2e-3;

/// What was learnt from some rows, and applies to any.
#[derive(Serialize, Deserialize)]
pub struct Screen {
    pub preparation: Preparation,
    verdict: Option<Verdict>,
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
        if let Some(model) = model.filter(|_| columns.len() > 2 && self.verdict.is_some()) {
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
    for reading in readings {
        let weighed = reading
            .and_then(|reading| hear(sample, reading, options, goes_on || is_contested, control))
            .and_then(|heard| {
                Ok((if is_contested { heard.log_likelihood(sample, control)? } else { 0.0 }, heard))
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
        let (before, k) =
            (prepared.inliers.clone(), options.n_components.min(prepared.columns.len()));
        let outcome = ascend_and_judge(&preparation, &mut prepared, k, control);
        // Rows that have left may have been all that broke a relation.
        let has_lost = before.iter().zip(&prepared.inliers).any(|(before, now)| before > now);
        if !(has_lost && preparation.narrow(sample, &mut prepared, control)?) {
            start = Some(outcome.map_err(|error| error.renumbered(&prepared.columns))?);
        }
    }
    let verdict = start.as_mut().and_then(|start| start.verdict.take());
    Ok(Screened { screen: Screen { preparation, verdict }, prepared, start })
}

impl Screened<'_> {
    /// Of the searched rows as they were given, per row, with the price of each component, row and cell.
    fn log_likelihood(&self, sample: Sample<'_>, control: &Control) -> Result<f64> {
        let (Some(verdict), Some(Start { stage, fitted, .. })) =
            (&self.screen.verdict, &self.start)
        else {
            return Ok(f64::NAN);
        };
        let (Preparation { judged, basis, .. }, prepared) =
            (&self.screen.preparation, &self.prepared);
        let (values, p) = (prepared.sample().gather(&stage.searched), prepared.columns.len());
        let own = verdict.log_likelihoods(Sample::new(values.view()));
        let logs =
            own.into_iter().zip(verdict.log_backgrounds(Sample::new(values.view()), control)?);
        let rows: f64 = logs
            .zip(&stage.searched)
            .map(|(((own, _), other), &i)| if prepared.inliers[i] { own } else { other })
            .sum();
        let wrong = prepared
            .doubts
            .iter()
            .filter(|cell| cell.is_wrong && stage.searched.binary_search(&cell.row).is_ok());
        let cells: f64 = wrong.map(|cell| verdict.cells.log_odds(cell, BLUR)).sum();
        let price = |c: &super::Component| {
            2.0 * stage.frame.n_rows * c.density.negentropy - c.evidence(p).max(0.0)
        };
        let components = 0.5 * fitted.iter().map(price).sum::<f64>();

        let spreads = Spreads::new(Sample::new(sample.columns(judged).view()), control)?.spread;
        let noise = |j: usize| judged.binary_search(&j).map_or(0.0, |j| BLUR * spreads[j].powi(2));
        // The root of the Gaussian that has each component's entropy.
        let widths = Array1::from_iter(fitted.iter().map(|c| -(-c.density.negentropy).exp_m1()));
        let narrowing =
            Array2::eye(p) - mul((&verdict.span.t() * &widths).view(), verdict.span.view());
        let mut blurred = gram(mul(narrowing.view(), verdict.frame.root.t()).view());
        blurred.diag_mut().iter_mut().zip(&prepared.columns).for_each(|(v, &j)| *v += noise(j));
        let factor =
            Cholesky::new(blurred.view()).or(Err(Error::Numerical("Comparing two fits")))?;
        let mut blur = 0.5 * factor.log_determinant()
            - verdict.frame.root.diag().ln().sum()
            - (1.0 - widths).ln().sum();
        for relation in basis.relations.iter().filter(|relation| noise(relation.column) > 0.0) {
            let terms: f64 = relation.terms.iter().map(|&(j, b)| b * b * noise(j)).sum();
            blur += 0.5 * (TAU * E * (noise(relation.column) + terms)).ln();
        }
        let total = (rows + cells - components) / stage.searched.len() as f64 - blur;
        if std::env::var("DBG").is_ok() {
            let n = stage.searched.len() as f64;
            eprintln!(
                "total {total:.3} rows {:.3} cells {:.3} comps {:.3} blur {blur:.3} p {p} k {} out {} wrong {}/{}",
                rows / n,
                cells / n,
                components / n,
                fitted.len(),
                n - stage.frame.n_rows,
                prepared.doubts.iter().filter(|c| c.is_wrong).count(),
                prepared.doubts.len()
            );
        }
        Ok(total)
    }
}
