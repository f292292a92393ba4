//! The few columns that make a row an outlier: values that are not known, rules that are broken, and then
//! whatever keeps the row far out.

use std::collections::BTreeSet;

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::model::{Model, departures};
use super::observed_levels::ObservedLevels;
use super::part::Part;
use super::rules::Rule;
use super::shift::sparse_shifts;
use crate::linalg::{mul, ranked, row};
use crate::table::Sample;
use crate::{Control, Result};

/// Beyond so many broken rules in a row, each is put down to its own column.
const MAX_WEIGHED: usize = 4;
/// A level is at fault if another makes the row so many times as likely.
const BETTER: f64 = 1000.0;

/// Columns, each with how far it lies from where it should.
pub type Reasons = Vec<(usize, f64)>;

/// The reasons of each row of the `table`. Its rows are odder than `cutoff`.
pub fn explain(
    model: &Model,
    table: Sample<'_>,
    cutoff: f64,
    control: &Control,
) -> Result<Vec<Reasons>> {
    let mut values = model.completed(table);
    let rows = Vec::from_iter(values.rows_mut().into_iter().filter_map(|row| row.into_slice()));
    let mended = rows.into_par_iter().map(|row| mend(model, row, cutoff, control));
    let mut reasons: Vec<Reasons> = mended.collect::<Result<_>>()?;

    let table = Sample::new(values.view());
    let (outlyingness, margins) =
        (model.outlyingness(table, control)?, margins(model, table, cutoff)?);
    let shifts = model.parts.iter().map(|part| shifts(part, table, control));
    let shifts: Vec<Vec<Reasons>> = shifts.collect::<Result<_>>()?;
    let grouping = grouping(model);
    let complete = |(i, reasons): (usize, &mut Reasons)| {
        if reasons.is_empty() || outlyingness[i] > cutoff {
            // The most telling part, and any other that would flag the row alone.
            let order = ranked(margins.iter().map(|part| part[i]));
            let telling = order.iter().filter(|&&k| k == order[0] || margins[k][i] > 0.0);
            let found = Vec::from_iter(telling.flat_map(|&k| &shifts[k][i]).copied());
            let (row, rivals) = (&table.row(i), if found.len() > 1 { &grouping[..] } else { &[] });
            let found = match wrong_level(model, rivals, row, outlyingness[i], cutoff, control)? {
                Some(level) => vec![level],
                None => or_from_state(model, row, found),
            };
            found.into_iter().for_each(|(j, shift)| add(reasons, j, shift));
        }
        Ok(())
    };
    reasons.par_iter_mut().enumerate().try_for_each(complete)?;
    Ok(reasons)
}

/// The columns whose levels give the others a mean.
fn grouping(model: &Model) -> Vec<&ObservedLevels> {
    let spans = model.parts.iter().flat_map(|part| &part.groups).flat_map(|group| &group.spans);
    let columns = BTreeSet::from_iter(spans.map(|span| span.column));
    model.observed.iter().filter(|observed| columns.contains(&observed.column)).collect()
}

/// The shift from another level of one of these columns, if that would fit the row well.
fn wrong_level(
    model: &Model,
    columns: &[&ObservedLevels],
    row: &[f64],
    own_outlyingness: f64,
    cutoff: f64,
    control: &Control,
) -> Result<Option<(usize, f64)>> {
    let moves = columns.iter().flat_map(|observed| {
        observed.levels.iter().map(|level| (observed.column, row[observed.column] - level))
    });
    let moves = Vec::from_iter(moves.filter(|(_, shift)| shift.abs() > 0.0));
    let outlyingness = model.outlyingness(Sample::new(shifted(row, &moves).view()), control)?;
    // A row just past the cutoff would pass under any other level by luck.
    let fits = |&k: &usize| {
        outlyingness[k] <= cutoff
            && model.p_value(outlyingness[k]) > BETTER * model.p_value(own_outlyingness)
    };
    let best = ranked(outlyingness.iter().map(|outlyingness| -outlyingness)).first().copied();
    Ok(best.filter(fits).map(|k| moves[k]))
}

/// These shifts, or those from a state if they are fewer.
fn or_from_state(model: &Model, row: &[f64], found: Reasons) -> Reasons {
    let states = model.states.iter().map(|state| Reasons::from_iter(departures(row, state)));
    let ways = [found].into_iter().chain(states.filter(|way| !way.is_empty()));
    ways.min_by_key(Vec::len).unwrap_or_default()
}

/// The row without each of these shifts in turn.
fn shifted(row: &[f64], shifts: &[(usize, f64)]) -> Array2<f64> {
    let cell =
        |(k, j): (usize, usize)| if j == shifts[k].0 { row[j] - shifts[k].1 } else { row[j] };
    Array2::from_shape_fn((shifts.len(), row.len()), cell)
}

/// For each part and row, the log of the factor by which a view's p-value is below its share of the rate.
fn margins(model: &Model, table: Sample<'_>, cutoff: f64) -> Result<Vec<Vec<f64>>> {
    let rate = model.p_value(cutoff) / model.views().map(|view| view.weight).sum::<f64>();
    let of_part = |part: &Part| {
        let distances = part.distances(table)?;
        let of_row = |i: usize| {
            let views = part.views.iter().zip(&distances);
            let margins =
                views.map(|(view, y)| (view.weight * rate).ln() - view.null.log_p_value(y[i]));
            margins.fold(f64::MIN, f64::max)
        };
        Ok((0..table.n_rows()).map(of_row).collect())
    };
    model.parts.iter().map(of_part).collect()
}

/// For each row, the sparse shift in the part's columns, given its groups.
fn shifts(part: &Part, table: Sample<'_>, control: &Control) -> Result<Vec<Reasons>> {
    let (q, inputs) = (part.groups.len(), part.inputs(table, |_, _, _| {})?);
    let mut z = mul(inputs.view(), part.whitener.slice(s![q.., ..]).t());
    // A row is taken in units of its group's width, or in any that keep its square finite.
    let unit = |i: usize| {
        let largest = row(&z, i).iter().fold(0.0, |top, z| z.abs().max(top));
        (0.5 * part.log_width(&table.row(i))).exp().max(1e-100 * largest)
    };
    let units = Array1::from_shape_fn(z.nrows(), unit);
    z /= &units.view().insert_axis(Axis(1));
    let found = sparse_shifts(z.view(), part.whitener.slice(s![q.., q..]), part.n_core, control)?;
    let in_table = |(found, unit): (Reasons, f64)| {
        found.into_iter().map(|(j, shift)| (part.columns[j], shift * unit)).collect()
    };
    Ok(found.into_iter().zip(units).map(in_table).collect())
}

fn add(reasons: &mut Reasons, column: usize, shift: f64) {
    match reasons.iter_mut().find(|reason| reason.0 == column) {
        Some(reason) => reason.1 += shift,
        None => reasons.push((column, shift)),
    }
}

/// Gives the row known values that keep the rules.
fn mend(model: &Model, row: &mut [f64], cutoff: f64, control: &Control) -> Result<Reasons> {
    let mut reasons = Reasons::new();
    for observed in &model.observed {
        if let Some(shift) = observed.departure(row) {
            row[observed.column] -= shift;
            reasons.push((observed.column, shift));
        }
    }
    let mut n_broken = 0;
    // A rule's own column is in none of the later ones.
    for rule in model.rules.iter().rev() {
        if rule.is_broken(row) {
            n_broken += 1;
            let n_terms = if n_broken > MAX_WEIGHED { 1 } else { rule.terms.len() };
            let culprits = culprits(model, rule, n_terms, row, cutoff, control)?;
            row[culprits[0].0] -= culprits[0].1;
            culprits.into_iter().for_each(|(j, shift)| add(&mut reasons, j, shift));
        }
    }
    Ok(reasons)
}

/// Of the first columns of a broken rule, the one whose shift mends the row best, and then all others
/// whose shift would make it ordinary too.
fn culprits(
    model: &Model,
    rule: &Rule,
    n_terms: usize,
    row: &[f64],
    cutoff: f64,
    control: &Control,
) -> Result<Reasons> {
    let shifts =
        Vec::from_iter(rule.terms[..n_terms].iter().map(|&(j, b)| (j, rule.error(row) / b)));
    let trials = shifted(row, &shifts);
    let trials = Sample::new(trials.view());
    let (outlyingness, distances) =
        (model.outlyingness(trials, control)?, model.distances(trials)?);
    let faults = Vec::from_iter((0..n_terms).map(|k| model.faults(&trials.row(k)).count()));
    let mut order =
        ranked((0..n_terms).map(|k| -model.evidence(distances.iter().map(|view| view[k]))));
    order.sort_by_key(|&k| faults[k]);
    let named = order.iter().filter(|&&k| k == order[0] || outlyingness[k] <= cutoff);
    Ok(named.map(|&k| shifts[k]).collect())
}
