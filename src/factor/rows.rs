//! The noise of each row, which gives its weight.

use ndarray::{Array1, Array2, Axis, aview1, s};

use super::axes::Axes;
use super::margins::LIMIT;
use super::table::Table;
use crate::Result;
use crate::linalg::{cross, squared_lengths};
use crate::statistics::{MAD_TO_SD, median, median_and_mad};

/// Every row's noise is pooled with that of so many usual columns, as a few cells say little of it.
const PRIOR_COLUMNS: f64 = 10.0;
/// A repeated row counts once if its squared length is over this share of the number of rows.
const MIN_COPIED: f64 = 0.1;
/// A row with most cells this far out is made of codes, and may not even propose a source.
const ABSURD: f64 = 10.0 * LIMIT;
/// A row with this share of wrong cells is wrong as a whole.
const MAX_WRONG: f64 = 1.0 / 3.0;
/// An outlier has at least this many times the usual noise variance,
const MIN_OUTLYING: f64 = 4.0;
/// and its logarithm lies so many robust standard deviations out.
const OUTLYING_DEVIATIONS: f64 = 3.0;

/// The squared lengths of the winsorised rows, with each column multiplied by its gain.
pub struct Lengths {
    pub squares: Vec<f64>,
    pub gains: Array1<f64>,
}

pub struct RowNoise {
    /// The variance over that of the median row. It is infinite for a row that is left out.
    ratios: Vec<f64>,
}

impl RowNoise {
    /// Before there is a model, all of a row is noise.
    pub fn of_margins(table: &Table<'_>, lengths: &Lengths) -> Self {
        Self::new(table, lengths, lengths.squares.clone(), 0)
    }

    /// From the rows' distances to the first `count` axes. `projections` are on the axes as unit vectors.
    ///
    /// A row of leverage `h` has drawn the axes toward itself. Without it, its residual would be `1 / (1 - h)` times
    /// as long. So a wild row cannot hide by taking an axis of its own.
    pub fn of_residuals(
        table: &Table<'_>,
        lengths: &Lengths,
        axes: &Axes,
        projections: &Array2<f64>,
        count: usize,
    ) -> Self {
        let mut squares = lengths.squares.clone();
        table.for_cells(|i, j, winsorized, cell| {
            squares[i] += lengths.gains[j].powi(2) * (cell.value.powi(2) - winsorized.powi(2));
        });
        // The lengths are from the centres of the margins, and so the projections have to be.
        let offsets = cross(aview1(&table.means).insert_axis(Axis(1)), axes.unit_weights().view());
        let own = |a: &Array2<f64>| a.slice(s![.., ..count]).to_owned();
        let (projections, scores) = (own(projections) + own(&offsets), own(&axes.scores));
        let explained = squared_lengths(&projections).zip(squared_lengths(&scores));
        for (square, (explained, square_score)) in squares.iter_mut().zip(explained) {
            let room = (1.0 - square_score / table.n_rows as f64).max(f64::EPSILON);
            *square = ((*square - explained).max(f64::EPSILON * *square) / room.powi(2))
                .min(*square)
                .max(0.0);
        }
        Self::new(table, lengths, squares, count)
    }

    /// A row is left out if it is empty, if most of its cells are absurd, or if too many are wrong.
    fn new(table: &Table<'_>, lengths: &Lengths, squares: Vec<f64>, n_axes: usize) -> Self {
        let p = table.n_columns() as f64;
        let prior = PRIOR_COLUMNS * lengths.gains.pow2().dot(&aview1(&table.margins.variances)) / p;
        let of_row = |(i, square): (usize, &f64)| {
            let own = table.irregular.of_row(i);
            let (cells, values) = (&table.cells[own.clone()], &table.irregular.values[own]);
            let n_present = p - values.iter().filter(|z| z.is_nan()).count() as f64;
            let n_observed = p - cells.iter().filter(|cell| cell.is_estimated).count() as f64;
            let n_absurd = values.iter().filter(|z| z.abs() > ABSURD).count() as f64;
            if n_observed <= (1.0 - MAX_WRONG) * n_present || 2.0 * n_absurd > n_present {
                return f64::INFINITY;
            }
            (square + prior) / ((n_observed - n_axes as f64).max(0.0) + PRIOR_COLUMNS)
        };
        let mut ratios = Vec::from_iter(squares.iter().enumerate().map(of_row));
        let mut finite = Vec::from_iter(ratios.iter().copied().filter(|ratio| ratio.is_finite()));
        let usual = if finite.is_empty() { 1.0 } else { median(&mut finite) };
        ratios.iter_mut().for_each(|ratio| *ratio /= usual);
        Self { ratios }
    }

    /// A quiet row counts no more than a usual one, so that a few empty or repeated rows cannot take the fit over.
    pub fn weights(&self) -> Vec<f64> {
        self.ratios.iter().map(|ratio| 1.0 / ratio.max(1.0)).collect()
    }

    pub fn inliers(&self) -> Vec<bool> {
        let mut logs = Vec::from_iter(
            self.ratios.iter().map(|ratio| ratio.ln()).filter(|log| log.is_finite()),
        );
        let deviation = MAD_TO_SD * median_and_mad(&mut logs).1;
        let cutoff = MIN_OUTLYING.max((OUTLYING_DEVIATIONS * deviation).exp());
        self.ratios.iter().map(|&ratio| ratio <= cutoff).collect()
    }
}

/// The rows that repeat another, and are so long that the two would share an axis of their noise. That takes a
/// squared length near the number of rows. Shorter rows can agree by chance, and then their number is evidence.
pub fn copies(table: &Table<'_>, Lengths { squares, gains }: &Lengths) -> Result<Vec<usize>> {
    let is_equal = |a: f64, b: f64, size: f64| (a - b).abs() <= 1e-11 * size;
    let mut long = Vec::from_iter(
        (0..squares.len()).filter(|&i| squares[i] > MIN_COPIED * squares.len() as f64),
    );
    long.sort_by(|&a, &b| squares[a].total_cmp(&squares[b]));
    if !long.windows(2).any(|pair| is_equal(squares[pair[0]], squares[pair[1]], squares[pair[1]])) {
        return Ok(Vec::new());
    }
    // Rows are equal if they agree in length and along a direction that no table favours.
    let direction = Array2::from_shape_fn((gains.len(), 1), |(j, _)| {
        gains[j] * ((j + 1) as f64).powf(1.5).sin()
    });
    let mut keys = table.scores(&direction)?.remove_axis(Axis(1));
    for &i in &long {
        let far = table.irregular.of_row(i).filter(|&m| !table.irregular.values[m].is_nan());
        keys[i] += far.map(|m| table.irregular.values[m].abs().ln()).sum::<f64>();
    }
    long.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
    let is_copy = |a: usize, b: usize| {
        is_equal(squares[a], squares[b], squares[b])
            && is_equal(keys[a], keys[b], squares[b].sqrt() + keys[b].abs())
    };
    Ok(long.windows(2).filter(|pair| is_copy(pair[0], pair[1])).map(|pair| pair[1]).collect())
}
