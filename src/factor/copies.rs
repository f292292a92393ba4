//! Rows and columns that repeat others. They share their noise, which would pass for a source, so each counts once.

use ndarray::{Array2, Axis};
use rand::RngExt;

use super::rows::Lengths;
use super::table::Table;
use crate::Result;
use crate::data::products::{Design, Window};
use crate::linalg::{dot, row};
use crate::random::generator;

/// A repeated row counts once if its squared length is over this share of the number of rows.
const MIN_COPIED: f64 = 0.1;
/// More equal columns than this are a source that has no noise.
const MAX_EQUAL: usize = 4;
/// Columns are equal if they agree this closely in each of `N_KEYS` random sums. It allows for single precision.
const COLUMN_TOL: f64 = 1e-5;
const N_KEYS: usize = 4;

/// A column that is another one in other units.
pub struct ColumnCopy {
    pub column: usize,
    pub original: usize,
    pub sign: f64,
}

/// Among the `varying` columns.
pub fn columns(design: &dyn Design, window: &Window, varying: &[usize]) -> Result<Vec<ColumnCopy>> {
    let (n, mut rng) = (design.dim().0, generator(0, 0));
    let directions = Array2::from_shape_simple_fn((n, N_KEYS), || rng.random_range(-1.0..1.0));
    let keys = design.back_project(window, &vec![1.0; n], directions.view())?;
    let size = |j: usize| row(&keys, j).iter().map(|key| key.abs()).sum::<f64>();
    let mut sorted = Vec::from_iter(varying.iter().map(|&j| (size(j), j)));
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let sign = |a: usize, b: usize| dot(row(&keys, a), row(&keys, b)).signum();

    // The classes of equal columns, each with its size, in order of that.
    let mut classes: Vec<(f64, Vec<usize>)> = Vec::new();
    for (size, j) in sorted {
        let distance = |other: usize| {
            let pairs = row(&keys, j).iter().zip(row(&keys, other));
            pairs.map(|(a, b)| (a - sign(j, other) * b).abs()).sum::<f64>()
        };
        let mut near = classes.iter_mut().rev().take_while(|own| size - own.0 <= COLUMN_TOL * size);
        match near.find(|own| distance(own.1[0]) <= COLUMN_TOL * size) {
            Some((_, members)) => members.push(j),
            None => classes.push((size, vec![j])),
        }
    }
    let mut copies = Vec::new();
    for (_, mut members) in classes.into_iter().filter(|own| own.1.len() <= MAX_EQUAL) {
        members.sort_unstable();
        let original = members[0];
        copies.extend(members[1..].iter().map(|&column| ColumnCopy {
            column,
            original,
            sign: sign(column, original),
        }));
    }
    Ok(copies)
}

/// The rows that repeat another, and are so long that the two would share an axis of their noise. That takes a
/// squared length near the number of rows. Shorter rows can agree by chance, and then their number is evidence.
pub fn rows(table: &Table<'_>, Lengths { squares, gains }: &Lengths) -> Result<Vec<usize>> {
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
