//! The table as the factor model sees it: its varying columns, centred, with its rows weighted and its irregular
//! cells at their current values. That is `diag(√w) (Z + E - 1 μ')`, where `E` is sparse and corrects those cells.

use ndarray::{Array2, Axis, aview1};

use super::imputation::{Cell, Predictor, centre};
use super::margins::Margins;
use crate::data::products::{Design, Irregular, Moments, Window};
use crate::linalg::{axpy, cross, dot, row, row_mut};
use crate::{Control, Result};

/// The least share of a column's variance that counts as noise.
const MIN_NOISE: f64 = 1e-8;
/// The least floor, over the variance. The errors of the fit itself are about that large, and are no source.
const MIN_FLOOR: f64 = 1e-4;
/// The least share that counts as its unit. A column that the axes fit exactly would else decide them all.
const MIN_UNIT: f64 = 0.02;
/// Axes take each floor so many times. Else they go to a few rare columns that could not then pay for a source.
pub const AXIS_FLOOR: f64 = 2.0;

/// Of a column of the weighted table.
#[derive(Debug, Clone, Copy, Default)]
pub struct Column {
    pub variance: f64,
    /// The share of its cells that are neither missing nor wrong.
    pub observed: f64,
    /// What is added to its noise so that a nearly empty column is not blown up into a source.
    pub floor: f64,
    pub excess_kurtosis: f64,
}

impl Column {
    /// The variance of an observed cell that is left once this much of the column's is explained.
    pub fn unexplained(&self, explained: f64) -> f64 {
        (self.variance - explained).max(MIN_NOISE * self.variance) / self.observed
    }

    /// The unit in which its loadings are compared with those of other columns, given its noise.
    pub fn unit(&self, noise: f64) -> f64 {
        (noise.max(MIN_UNIT * self.unexplained(0.0)) + AXIS_FLOOR * self.floor).sqrt()
    }
}

pub struct Table<'a> {
    design: &'a dyn Design,
    pub control: &'a Control,
    pub margins: Margins,
    pub irregular: Irregular,
    pub cells: Vec<Cell>,
    /// The fewest far cells in a row that can vouch for each other.
    pub crowd: usize,
    pub weights: Vec<f64>,
    /// The rows whose weight is not zero.
    pub n_rows: usize,
    /// Of `Z`, under the weights.
    moments: Vec<Moments>,
    pub means: Vec<f64>,
    pub columns: Vec<Column>,
}

impl<'a> Table<'a> {
    /// It has no moments until it is weighted.
    pub fn new(
        design: &'a dyn Design,
        margins: Margins,
        irregular: &Irregular,
        control: &'a Control,
    ) -> Self {
        let mut indices = vec![None; design.dim().1];
        margins.varying.iter().enumerate().for_each(|(index, &j)| indices[j] = Some(index));
        // The cells of a row are estimated in turn, so their order must not be that of the table.
        let irregular = irregular.renumbered(&indices, &margins.variances);
        let cells =
            irregular.values.iter().map(|&z| Cell::winsorized(z, margins.window.limit)).collect();
        let (means, (weights, moments, columns)) =
            (vec![0.0; margins.varying.len()], Default::default());
        Self {
            design,
            control,
            margins,
            irregular,
            cells,
            crowd: 1,
            weights,
            n_rows: 0,
            moments,
            means,
            columns,
        }
    }

    pub fn n_columns(&self) -> usize {
        self.margins.varying.len()
    }

    pub fn set_weights(&mut self, weights: Vec<f64>) -> Result<()> {
        let moments = self.design.moments(&self.margins.window, &weights)?;
        self.moments = self.margins.varying.iter().map(|&j| moments[j]).collect();
        (self.n_rows, self.weights) = (weights.iter().filter(|&&w| w > 0.0).count(), weights);
        self.describe();
        Ok(())
    }

    /// Brings the means and the columns up to date with the cells.
    pub fn describe(&mut self) {
        let (mut moments, mut n_estimated) = (self.moments.clone(), vec![0.0; self.n_columns()]);
        self.for_cells(|i, j, winsorized, cell| {
            let (w, own) = (self.weights[i], &mut moments[j]);
            own.first += w * (cell.value - winsorized);
            own.second += w * (cell.value.powi(2) - winsorized.powi(2));
            own.fourth += w * w * (cell.value.powi(4) - winsorized.powi(4));
            if cell.is_estimated && w > 0.0 {
                n_estimated[j] += 1.0;
            }
        });
        let (n, mass) = (self.n_rows as f64, self.weights.iter().sum::<f64>());
        self.means = moments.iter().map(|own| own.first / mass).collect();
        let column = |j: usize| {
            let Moments { first, second, fourth } = moments[j];
            // A column may vary only in rows that have no weight.
            let variance = ((second - first * first / mass) / n).max(1e-12 * (second / n).max(1.0));
            let observed = (n - n_estimated[j]).max(1.0) / n;
            let floor = variance / observed * self.floor_ratio(j).max(MIN_FLOOR);
            let kurtosis = fourth * observed / (n * (second / n).max(variance).powi(2));
            Column { variance, observed, floor, excess_kurtosis: (kurtosis - 3.0).max(0.0) }
        };
        self.columns = (0..self.n_columns()).map(column).collect();
    }

    fn floor_ratio(&self, j: usize) -> f64 {
        floor_ratio(self.margins.fills[j], self.design.dim().0)
    }

    /// The columns, with each counted by the share of its variance that is not floor.
    pub fn effective_columns(&self) -> f64 {
        (0..self.n_columns()).map(|j| 1.0 / (1.0 + self.floor_ratio(j))).sum()
    }

    /// Visits the row, the column, the entry of `Z` and the current value of each irregular cell.
    pub fn for_cells(&self, mut visit: impl FnMut(usize, usize, f64, Cell)) {
        for i in 0..self.design.dim().0 {
            for m in self.irregular.of_row(i) {
                let winsorized =
                    Window::winsorize(self.irregular.values[m], self.margins.window.limit);
                visit(i, self.irregular.columns[m] as usize, winsorized, self.cells[m]);
            }
        }
    }

    /// `a` with a row of zeros for each column that is left out.
    pub fn padded(&self, a: &Array2<f64>) -> Array2<f64> {
        let mut padded = Array2::zeros((self.design.dim().1, a.ncols()));
        for (index, &j) in self.margins.varying.iter().enumerate() {
            row_mut(&mut padded, j).copy_from_slice(row(a, index));
        }
        padded
    }

    /// `(Z - 1 μ') v`
    pub fn winsorized_scores(&self, v: &Array2<f64>) -> Result<Array2<f64>> {
        let window = &self.margins.window;
        let mut scores = match self.n_columns() == self.design.dim().1 {
            true => self.design.project(window, v.view())?,
            false => self.design.project(window, self.padded(v).view())?,
        };
        centre(&mut scores, &self.means, v.view());
        Ok(scores)
    }

    /// `(Z + E - 1 μ') v`, which is not weighted.
    pub fn scores(&self, v: &Array2<f64>) -> Result<Array2<f64>> {
        let mut scores = self.winsorized_scores(v)?;
        self.correct(&mut scores, v);
        Ok(scores)
    }

    /// Adds `E v`.
    fn correct(&self, scores: &mut Array2<f64>, v: &Array2<f64>) {
        self.for_cells(|i, j, winsorized, cell| {
            axpy(row_mut(scores, i), cell.value - winsorized, row(v, j))
        });
    }

    /// The share of all cells that are neither missing nor wrong. The others add nothing to an axis of noise.
    pub fn observed(&self) -> f64 {
        self.columns.iter().map(|column| column.observed).sum::<f64>() / self.n_columns() as f64
    }

    pub fn predictor<'b>(
        &'b self,
        weights: &'b Array2<f64>,
        loadings: &'b Array2<f64>,
    ) -> Predictor<'b> {
        Predictor { weights, loadings, means: &self.means, limit: self.margins.window.limit }
    }

    /// The `scores`, once the far cells have been judged by the model that these matrices make.
    pub fn judged_scores(
        &mut self,
        weights: &Array2<f64>,
        loadings: &Array2<f64>,
    ) -> Result<Array2<f64>> {
        let mut scores = self.winsorized_scores(weights)?;
        self.cells = self.predictor(weights, loadings).judge(
            &self.irregular,
            self.crowd,
            &mut scores,
            self.control,
        )?;
        Ok(scores)
    }

    /// Estimates the missing cells and those that are `wrong`, and leaves any other far cell at the limit. The
    /// `scores` are those of the winsorised rows, and become those of these cells.
    pub fn estimate(
        &mut self,
        wrong: &[bool],
        weights: &Array2<f64>,
        loadings: &Array2<f64>,
        scores: &mut Array2<f64>,
    ) -> Result<()> {
        let cell = |(&z, &is_wrong): (&f64, &bool)| {
            Cell::winsorized(if is_wrong { f64::NAN } else { z }, self.margins.window.limit)
        };
        self.cells = self.irregular.values.iter().zip(wrong).map(cell).collect();
        // The means had the wrong cells in them.
        let before = self.means.clone();
        self.describe();
        centre(
            scores,
            &Vec::from_iter(self.means.iter().zip(before).map(|(new, old)| new - old)),
            weights.view(),
        );
        self.correct(scores, weights);
        let mut cells = std::mem::take(&mut self.cells);
        self.predictor(weights, loadings).estimate(
            &self.irregular,
            &mut cells,
            scores,
            self.control,
        )?;
        self.cells = cells;
        Ok(())
    }

    /// Sets the missing and the wrong cells to `μ + loadings s`.
    pub fn impute(&mut self, scores: &Array2<f64>, loadings: &Array2<f64>) {
        for i in 0..scores.nrows() {
            for m in self.irregular.of_row(i) {
                if self.cells[m].is_estimated {
                    let j = self.irregular.columns[m] as usize;
                    self.cells[m].value = self.means[j] + dot(row(loadings, j), row(scores, i));
                }
            }
        }
        self.describe();
    }

    /// `diag(√w) scores`, once they are centred.
    pub fn weighted(&self, mut scores: Array2<f64>) -> Array2<f64> {
        let weights = aview1(&self.weights);
        scores -= &(cross(weights.insert_axis(Axis(1)), scores.view()) / weights.sum());
        scores * weights.sqrt().insert_axis(Axis(1))
    }

    /// The covariances of the columns with scores that are `weighted`.
    pub fn covariances(&self, scores: &Array2<f64>) -> Result<Array2<f64>> {
        let factors = aview1(&self.weights).sqrt() / self.n_rows as f64;
        let all = self.design.back_project(
            &self.margins.window,
            factors.as_slice().expect("a vector"),
            scores.view(),
        )?;
        let mut covariances = match self.n_columns() == self.design.dim().1 {
            true => all,
            false => all.select(Axis(0), &self.margins.varying),
        };
        self.for_cells(|i, j, winsorized, cell| {
            axpy(
                row_mut(&mut covariances, j),
                factors[i] * (cell.value - winsorized),
                row(scores, i),
            );
        });
        Ok(covariances)
    }
}

/// A column's floor over its variance. With it, a column weighs as if it had `√n` more cells off its mode. Below
/// that count a chance meeting of two columns in one row outweighs the Gaussian error of their correlation.
pub fn floor_ratio(fill: f64, n: usize) -> f64 {
    (1.0 / fill - 2.0) / (n as f64).sqrt()
}
