//! A quick search for non-Gaussian directions, by fixed-point steps on a smooth contrast.
//!
//! A flexible density has many poor local maxima, so every fit starts from here.

use std::sync::LazyLock;

use ndarray::{Array2, Axis, concatenate};

use super::grid::{Grid, Table, UNIT};
use super::{Frame, Histogram, Whitened};
use crate::linalg::{axpy, dot, normalise_rows, orthonormalise, ranked, row, row_mut, symmetric_eigen};
use crate::{Control, Result};

/// `log cosh y` and `y exp(-y² / 2)`, less their Gaussian means and scaled so that half the sum of
/// their squared means approximates the negentropy (Hyvärinen 1998, whose constants these are).
static TERMS: LazyLock<[Vec<f64>; 2]> = LazyLock::new(|| {
    let log_cosh = |y: f64| y.abs() + (-2.0 * y.abs()).exp().ln_1p() - std::f64::consts::LN_2;
    let even = UNIT.nodes.map(|y| (2.0 * 79.047f64).sqrt() * (log_cosh(y) - 0.37457));
    let odd = UNIT.nodes.map(|y| (2.0 * 7.4129f64).sqrt() * y * (-0.5 * y * y).exp());
    [even.to_vec(), odd.to_vec()]
});

/// A stand-in for the negentropy, from a histogram on the default grid.
pub fn contrast(histogram: &Histogram) -> f64 {
    TERMS.iter().map(|term| 0.5 * histogram.mean_of(term).powi(2)).sum()
}

/// The function whose mean has the gradient of the contrast.
fn tangent(histogram: &Histogram) -> Table {
    let mut values = vec![0.0; TERMS[0].len()];
    TERMS.iter().for_each(|term| axpy(&mut values, histogram.mean_of(term), term));
    Table::new(Grid::default(), values)
}

fn histograms(data: &Whitened, directions: &Array2<f64>, control: &Control) -> Result<Vec<Histogram>> {
    let any = Table::new(Grid::default(), TERMS[0].clone());
    Ok(data.pass(directions.view(), &vec![&any; directions.nrows()], control)?.histograms)
}

/// So many orthonormal directions, from the most non-Gaussian of the FOBI directions, the columns,
/// and each column's residual given the others, which leans toward a source with sparse loadings.
pub fn starts(data: &Whitened, frame: &Frame, count: usize, control: &Control) -> Result<Array2<f64>> {
    let fobi = symmetric_eigen(data.fourth_moments(control)?.view())?.vectors;
    let all = concatenate![Axis(0), fobi, frame.root, frame.whitener.t()];
    let mut all = all.as_standard_layout().into_owned();
    normalise_rows(&mut all);
    let contrasts: Vec<f64> = histograms(data, &all, control)?.iter().map(contrast).collect();
    let mut chosen = Array2::zeros((count, all.ncols()));
    for index in 0..count {
        control.check()?;
        // The contrast of a mixture with noise falls as the fourth power of its share.
        let promise = |i: usize| (contrasts[i] + 1e-12) * dot(row(&all, i), row(&all, i)).powi(4);
        let best = row(&all, ranked((0..all.nrows()).map(promise))[0]);
        axpy(row_mut(&mut chosen, index), 1.0 / dot(best, best).sqrt(), best);
        for i in 0..all.nrows() {
            let rest = row_mut(&mut all, i);
            axpy(rest, -dot(rest, row(&chosen, index)), row(&chosen, index));
        }
    }
    Ok(chosen)
}

/// Orthonormal directions of high contrast, highest first, from any independent `directions`.
///
/// Each is kept orthogonal to the stronger ones only, so noise does not disturb a source.
pub fn pursue(data: &Whitened, mut directions: Array2<f64>, control: &Control) -> Result<Array2<f64>> {
    directions = orthonormalise(directions)?;
    let mut tables: Vec<Table> = histograms(data, &directions, control)?.iter().map(tangent).collect();
    let (mut best, mut stalls) = (0.0, 0);
    for _ in 0..60 {
        let sums = data.pass(directions.view(), &Vec::from_iter(&tables), control)?;
        let n = sums.histograms[0].total();
        let contrasts: Vec<f64> = sums.histograms.iter().map(contrast).collect();
        // Squares make the strong directions decide when to stop, and not the wandering noise.
        let progress = n * dot(&contrasts, &contrasts).sqrt();
        stalls = if progress > 1.002 * best + 0.5 { 0 } else { stalls + 1 };
        best = progress.max(best);
        for (index, (histogram, table)) in sums.histograms.iter().zip(&tables).enumerate() {
            let (gradient, direction) = (row(&sums.products, index), row_mut(&mut directions, index));
            let along = dot(direction, gradient);
            let across = (dot(gradient, gradient) - along * along).max(f64::MIN_POSITIVE).sqrt();
            // Newton's step, unless that would turn by over 45 degrees.
            let length = 1.0 / (along - n * histogram.mean(|j| table.bend(j))).max(across);
            direction.iter_mut().for_each(|v| *v *= 1.0 - length * along);
            axpy(direction, length, gradient);
        }
        let order = ranked(contrasts);
        directions = orthonormalise(directions.select(Axis(0), &order))?;
        tables = order.iter().map(|&index| tangent(&sums.histograms[index])).collect();
        if stalls == 2 {
            break;
        }
    }
    Ok(directions)
}
