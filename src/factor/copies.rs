//! Columns that repeat others. They share their noise, which would pass for a source, so each counts once.

use ndarray::Array2;
use rand::RngExt;

use crate::Result;
use crate::data::products::{Design, Window};
use crate::linalg::{dot, row};
use crate::random::generator;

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
