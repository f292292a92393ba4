//! The fit with too few rows to whiten all columns: each component on its own support.

use ndarray::{Axis, aview1};

use super::Request;
use super::complete_cases::refit_on_complete_cases;
use super::result::Fitted;
use crate::data::rows::Local;
use crate::infer::{Estimate, Report, shortlist};
use crate::init::Candidates;
use crate::model::Columns;
use crate::outliers::Prepared;
use crate::solve::{Conditional, Convergence};
use crate::{Control, Result};

pub fn fit(
    prepared: &Prepared<'_>,
    request: &Request,
    Report { serial, axes }: Report<'_>,
    control: &Control,
) -> Result<Fitted> {
    let local = Local::new(prepared, control);
    let columns = Columns::new(prepared, &local.rows, control)?;
    let Candidates { mut found, others } =
        Candidates::default().completed(&columns, request.counts.len(), control)?;
    let p = columns.n_columns();
    shortlist(&mut found, request.counts.len(), p, serial);
    for (index, &count) in request.counts.iter().enumerate().take(found.len()) {
        if count.is_some() {
            let given = Conditional::new(&columns, &found[..index], control);
            found[index] = given.settle(&found[index], count)?;
        }
    }

    // Each is fitted given the others, in turn, until none moves the next by much.
    let (mut found, mut convergence) = (Estimate::all(&found, p, serial), Convergence::default());
    for _ in 0..found.len().min(4) {
        convergence.residual = 0.0;
        for index in 0..found.len() {
            let others = found[..index].iter().chain(&found[index + 1..]);
            let given = Conditional::new(&columns, others.map(|other| &other.component), control);
            let reached = given.finish(&mut found[index], request.limits, axes)?;
            convergence.n_iter = convergence.n_iter.max(reached.n_iter);
            convergence.residual = convergence.residual.max(reached.residual);
        }
    }
    let first = local.sample.row(local.rows[0]);
    let sum = local.sample.centred(local.rows.iter().copied(), first).sum_axis(Axis(0));
    let location = (sum / local.rows.len() as f64 + aview1(first)).to_vec();
    let mut fitted = Fitted { found, convergence, location, ..Fitted::default() };
    if prepared.filled.is_some() {
        refit_on_complete_cases(&local, &mut fitted, request.limits, control)?;
    }
    fitted.complete(&columns, &others, request, control)?;
    Ok(fitted)
}
