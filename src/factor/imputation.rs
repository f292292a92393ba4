//! The missing and the far cells of a row, given its other cells.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use crate::data::products::{Irregular, Window};
use crate::linalg::{axpy, dot, row};
use crate::{Control, Result};

/// The iterations end once no cell moves by this share of its size or of its column's scale.
const TOL: f64 = 1e-4;
const MAX_STEPS: usize = 100;
/// A column with more leverage than this is nearly a source by itself, and no other column can vouch for it.
const MAX_LEVERAGE: f64 = 0.9;

/// What an irregular cell counts as.
#[derive(Debug, Clone, Copy)]
pub struct Cell {
    pub value: f64,
    /// Whether it is missing or wrong, so that the value is an estimate.
    pub is_estimated: bool,
}

impl Cell {
    /// As a product through the window has it.
    pub fn winsorized(z: f64, limit: f64) -> Self {
        Self { value: Window::winsorize(z, limit), is_estimated: z.is_nan() }
    }
}

/// A row `z` has the scores `s = weights' (z - means)`, which predict it as `means + loadings s`.
pub struct Predictor<'a> {
    pub weights: &'a Array2<f64>,
    pub loadings: &'a Array2<f64>,
    pub means: &'a [f64],
    pub limit: f64,
}

impl Predictor<'_> {
    /// Sets the estimated `cells` to their predictions, and corrects the `scores` for that.
    pub fn estimate(
        &self,
        irregular: &Irregular,
        cells: &mut [Cell],
        scores: &mut Array2<f64>,
        control: &Control,
    ) -> Result<()> {
        let leverages = self.leverages();
        for_rows(irregular, cells, scores, control, |mut row| {
            self.settle(&mut row, &leverages, false)
        })
    }

    /// Decides which far cells are wrong, estimates those and the missing ones, and corrects the `scores`, which
    /// are those of the winsorised rows. Far cells vouch for each other only in a row that has a `crowd` of them.
    pub fn judge(
        &self,
        irregular: &Irregular,
        crowd: usize,
        scores: &mut Array2<f64>,
        control: &Control,
    ) -> Result<Vec<Cell>> {
        let mut cells =
            Vec::from_iter(irregular.values.iter().map(|&z| Cell::winsorized(z, self.limit)));
        let leverages = self.leverages();
        for_rows(irregular, &mut cells, scores, control, |mut own| {
            let is_crowded = own.cells.iter().filter(|cell| !cell.is_estimated).count() >= crowd;
            own.cells.iter_mut().for_each(|cell| cell.is_estimated |= !is_crowded);
            self.settle(&mut own, &leverages, true);
            let mut is_changed = is_crowded;
            for ((cell, &j), &z) in own.cells.iter_mut().zip(own.columns).zip(own.observed) {
                if !is_crowded && (z - cell.value).abs() <= self.room(cell.value) {
                    axpy(own.scores, z - cell.value, row(self.weights, j as usize));
                    (cell.value, is_changed) = (z, true);
                }
                cell.is_estimated = cell.value != z;
            }
            if is_changed {
                self.settle(&mut own, &leverages, false);
            }
        })?;
        Ok(cells)
    }

    pub fn leverages(&self) -> Vec<f64> {
        (0..self.means.len())
            .map(|j| dot(row(self.loadings, j), row(self.weights, j)).min(MAX_LEVERAGE))
            .collect()
    }

    /// How far a good cell may be from its prediction. This grows as the error of a count does.
    fn room(&self, prediction: f64) -> f64 {
        (self.limit * (self.limit + 4.0 * prediction.abs())).sqrt()
    }

    /// The prediction of a cell with this value from the other cells of its row.
    pub fn of_others(&self, j: usize, value: f64, scores: &[f64], leverages: &[f64]) -> f64 {
        (self.means[j] + dot(row(self.loadings, j), scores) - leverages[j] * value)
            / (1.0 - leverages[j])
    }

    /// Sets each estimated cell in turn to the prediction `f` that the other cells give, until the scores agree
    /// (Gauss and Seidel). These are then the scores of the other cells alone.
    ///
    /// While it `is_judging`, any other far cell is held within its room around `f`.
    /// Cells that are far out together raise each other's predictions, and so reach their own values.
    /// A lone one never does.
    fn settle(&self, own: &mut Row<'_>, leverages: &[f64], is_judging: bool) {
        for _ in 0..MAX_STEPS {
            let mut is_settled = true;
            for ((cell, &j), &z) in own.cells.iter_mut().zip(own.columns).zip(own.observed) {
                if !cell.is_estimated && !is_judging {
                    continue;
                }
                let mut value = self.of_others(j as usize, cell.value, own.scores, leverages);
                if !cell.is_estimated {
                    let room = self.room(value);
                    value = z.min(value + room).max(value - room);
                }
                axpy(own.scores, value - cell.value, row(self.weights, j as usize));
                is_settled &= (value - cell.value).abs() <= TOL * value.abs().max(1.0);
                cell.value = value;
            }
            if is_settled {
                break;
            }
        }
    }
}

/// The irregular cells of one row, and its scores.
struct Row<'a> {
    columns: &'a [u32],
    observed: &'a [f64],
    cells: &'a mut [Cell],
    scores: &'a mut [f64],
}

fn for_rows(
    irregular: &Irregular,
    mut cells: &mut [Cell],
    scores: &mut Array2<f64>,
    control: &Control,
    work: impl Fn(Row<'_>) + Sync,
) -> Result<()> {
    let mut rows = Vec::new();
    for (i, scores) in scores.rows_mut().into_iter().enumerate() {
        let own = irregular.of_row(i);
        if !own.is_empty() {
            rows.push(Row {
                columns: &irregular.columns[own.clone()],
                cells: cells.split_off_mut(..own.len()).expect("a cell for each value"),
                observed: &irregular.values[own],
                scores: scores.into_slice().expect("a row-major matrix"),
            });
        }
    }
    rows.into_par_iter().try_for_each(|row| control.check().map(|()| work(row)))
}

/// `scores -= 1 means' weights`
pub fn centre(scores: &mut Array2<f64>, means: &[f64], weights: ArrayView2<'_, f64>) {
    let mut offsets = vec![0.0; weights.ncols()];
    for (&mean, weights) in means.iter().zip(weights.rows()) {
        axpy(&mut offsets, mean, weights.to_slice().expect("a row-major matrix"));
    }
    *scores -= &ndarray::aview1(&offsets);
}
