//! The few columns that make a row odd: values that are not known, rules that are broken, and then
//! whatever keeps the row far out.

use ndarray::Array2;
use rayon::prelude::*;

use super::model::Model;
use super::rules::Rule;
use super::shift::sparse_shifts;
use crate::linalg::{ranked, row_mut};
use crate::table::Sample;
use crate::{Control, Result};

/// Beyond so many broken rules in a row, each is put down to its own column.
const MAX_WEIGHED: usize = 4;

/// Columns, each with how far it lies from where it should.
pub type Reasons = Vec<(usize, f64)>;

/// For rows that are odder than `cutoff`.
pub fn explain(
    model: &Model,
    table: Sample<'_>,
    cutoff: f64,
    control: &Control,
) -> Result<Vec<Reasons>> {
    let (mut values, rate) = (model.completed(table), model.chance(cutoff));
    let rows = Vec::from_iter(values.rows_mut().into_iter().filter_map(|row| row.into_slice()));
    let mended = rows.into_par_iter().map(|row| mend(model, row, cutoff, control));
    let mut reasons: Vec<Reasons> = mended.collect::<Result<_>>()?;

    let table = Sample::new(values.view());
    let (oddness, distances) = (model.oddness(table, control)?, model.distances(table)?);
    let mut distances = distances.iter();
    let mut chances = Array2::from_elem((table.n_rows(), model.parts.len()), f64::MAX);
    for (k, part) in model.parts.iter().enumerate() {
        for (view, distances) in part.views.iter().zip(&mut distances) {
            let share = view.weight / model.views().map(|view| view.weight).sum::<f64>();
            let own = distances.iter().map(|&y| view.null.log_chance(y) - (share * rate).ln());
            chances
                .column_mut(k)
                .iter_mut()
                .zip(own)
                .for_each(|(least, own)| *least = own.min(*least));
        }
    }
    let mut shifts = Vec::new();
    for part in &model.parts {
        let (mut z, whitener) = part.whitened(table)?;
        let widths =
            Vec::from_iter((0..z.nrows()).map(|i| (0.5 * part.log_width(table.row(i))).exp()));
        for (i, width) in widths.iter().enumerate() {
            row_mut(&mut z, i).iter_mut().for_each(|z| *z = (*z / width).clamp(-1e150, 1e150));
        }
        let mut found = sparse_shifts(z.view(), whitener.view(), part.n_core, control)?;
        for (found, width) in found.iter_mut().zip(widths) {
            found
                .iter_mut()
                .for_each(|(j, shift)| (*j, *shift) = (part.columns[*j], *shift * width));
        }
        shifts.push(found);
    }
    for (i, reasons) in reasons.iter_mut().enumerate() {
        if reasons.is_empty() || oddness[i] > cutoff {
            // The most telling part, and any other that would flag the row alone.
            let order = ranked(chances.row(i).iter().map(|chance| -chance));
            let telling = order.iter().filter(|&&k| k == order[0] || chances[(i, k)] < 0.0);
            telling.flat_map(|&k| &shifts[k][i]).for_each(|&(j, shift)| add(reasons, j, shift));
        }
    }
    Ok(reasons)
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
    for known in &model.known {
        if let Some(shift) = known.departure(row) {
            row[known.column] -= shift;
            reasons.push((known.column, shift));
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
    let trial =
        |(k, j): (usize, usize)| if j == shifts[k].0 { row[j] - shifts[k].1 } else { row[j] };
    let trials = Array2::from_shape_fn((n_terms, row.len()), trial);
    let trials = Sample::new(trials.view());
    let (oddness, distances) = (model.oddness(trials, control)?, model.distances(trials)?);
    let faults = Vec::from_iter((0..n_terms).map(|k| model.faults(trials.row(k)).count()));
    let mut order =
        ranked((0..n_terms).map(|k| -model.evidence(distances.iter().map(|view| view[k]))));
    order.sort_by_key(|&k| faults[k]);
    let named = order.iter().filter(|&&k| k == order[0] || oddness[k] <= cutoff);
    Ok(named.map(|&k| shifts[k]).collect())
}
