//! Which far cells are wrong, while there are only principal axes to judge by.
//!
//! Axes are too rough to give a far cell its value back. So one that they bear out stays at the limit, where it can do
//! little harm, and lets a rare group of rows keep its axis.

use ndarray::{Array2, Axis, s};
use statrs::function::gamma::gamma_lr;

use super::axes::Axes;
use super::table::Table;
use crate::Result;
use crate::data::products::{Irregular, Window};
use crate::linalg::{dot, row};

/// A winsorised cell is supported if the other rows and columns predict this share of it.
const MIN_SUPPORT: f64 = 0.25;
/// The chance that wrong cells alone crowd some row of a table.
const CROWDING_RISK: f64 = 0.05;
/// The fewest cells whose median one wrong cell cannot be.
const MIN_RELEASED: usize = 3;

/// Judges the far cells on the first `n_judging` axes, and estimates the wrong and the missing ones from the first
/// `n_clear`. Returns the rows' projections on all axes as unit vectors.
pub fn screen(
    table: &mut Table<'_>,
    axes: &Axes,
    n_judging: usize,
    n_clear: usize,
) -> Result<Array2<f64>> {
    let weights = axes.unit_weights();
    let mut loadings = &weights / &axes.gains.pow2().insert_axis(Axis(1));
    let mut projections = table.winsorized_scores(&weights)?;

    loadings.slice_mut(s![.., n_judging..]).fill(0.0);
    let (predictor, irregular) = (table.predictor(&weights, &loadings), &table.irregular);
    let (leverages, mut wrong, mut n_wrong) =
        (predictor.leverages(), vec![false; irregular.values.len()], 0.0);
    let far_cells = |i: usize| irregular.of_row(i).filter(|&m| !irregular.values[m].is_nan());
    for (i, weight) in table.weights.iter().enumerate() {
        // The row has drawn the axes toward itself, and so predicts this share of each of its cells.
        let scores = &row(&axes.scores, i)[..n_judging];
        let leverage = dot(scores, scores) / table.n_rows as f64;
        for m in far_cells(i) {
            let (j, value) = (
                irregular.columns[m] as usize,
                Window::winsorize(irregular.values[m], predictor.limit),
            );
            let share = (predictor.of_others(j, value, row(&projections, i), &leverages)
                - table.means[j])
                / (value - table.means[j]);
            wrong[m] = share - leverage <= MIN_SUPPORT * (1.0 - leverage);
            n_wrong += weight * f64::from(wrong[m]);
        }
    }
    // Wrong cells that meet by chance support each other, and once the rest are gone they look like a source.
    let crowd = crowd_size(n_wrong / table.weights.iter().sum::<f64>(), table.n_rows);
    for i in (0..table.weights.len()).filter(|&i| far_cells(i).count() < crowd) {
        far_cells(i).for_each(|m| wrong[m] = true);
    }
    table.crowd = crowd;
    loadings.slice_mut(s![.., n_clear..]).fill(0.0);
    table.estimate(&wrong, &weights, &loadings, &mut projections)?;
    Ok(projections)
}

/// Lets the cells at the limit out to their column's median far cell, and tells whether there were any. A loading
/// that was fitted to the limit would predict them so badly that they all seemed wrong.
pub fn release(table: &mut Table<'_>) -> bool {
    let Irregular { columns, values, .. } = &table.irregular;
    let is_held = |&m: &usize| !table.cells[m].is_estimated && table.cells[m].value != values[m];
    let mut held = Vec::from_iter((0..values.len()).filter(is_held));
    held.sort_unstable_by(|&a, &b| {
        columns[a].cmp(&columns[b]).then(values[a].abs().total_cmp(&values[b].abs()))
    });
    let mut is_any = false;
    for own in
        held.chunk_by(|&a, &b| columns[a] == columns[b]).filter(|own| own.len() >= MIN_RELEASED)
    {
        let size = values[own[(own.len() - 1) / 2]].abs();
        own.iter().for_each(|&m| table.cells[m].value = values[m].clamp(-size, size));
        is_any = true;
    }
    table.describe();
    is_any
}

/// The fewest far cells in a row that are no chance meeting, where each row has a Poisson count of wrong cells.
fn crowd_size(mean_count: f64, n_rows: usize) -> usize {
    let is_rare =
        |&count: &usize| gamma_lr(count as f64, mean_count) * n_rows as f64 <= CROWDING_RISK;
    if mean_count > 0.0 { (1..usize::MAX).find(is_rare).expect("a tail that vanishes") } else { 1 }
}
