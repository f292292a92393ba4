//! Sums over rows, in blocks that stay in cache.

use std::ops::Range;

use ndarray::{Array1, Array2, aview1};
use serde::{Deserialize, Serialize};

use super::{BLOCK_ROWS, Sample};
use crate::linalg::{axpy, gram, row_mut, weighted_sums};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// Weighted sums of rows and of their outer products.
#[derive(Serialize, Deserialize)]
pub struct Moments {
    pub mass: f64,
    pub first: Array1<f64>,
    pub second: Array2<f64>,
}

impl Moments {
    /// Of the rows of a block, each with the `weight` that its position and its values give.
    fn of(mut block: Array2<f64>, weight: impl Fn(usize, &[f64]) -> f64) -> Self {
        let (mut mass, mut first) = (0.0, vec![0.0; block.ncols()]);
        for index in 0..block.nrows() {
            let values = row_mut(&mut block, index);
            let weight = weight(index, values);
            mass += weight;
            axpy(&mut first, weight, values);
            if weight != 1.0 {
                let root = weight.sqrt();
                values.iter_mut().for_each(|v| *v *= root);
            }
        }
        Self { mass, first: first.into(), second: gram(block.view()) }
    }

    pub fn mean(&self) -> Array1<f64> {
        &self.first / self.mass
    }

    /// The sum of outer products about the mean.
    pub fn central(&self) -> Array2<f64> {
        Array2::from_shape_fn(self.second.dim(), |(i, j)| {
            self.second[(i, j)] - self.first[i] * self.first[j] / self.mass.max(f64::MIN_POSITIVE)
        })
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            mass: self.mass + other.mass,
            first: self.first + other.first,
            second: self.second + other.second,
        }
    }
}

impl Sample<'_> {
    /// The mean and the variance of each column, in the given rows.
    pub fn means_and_variances(
        &self,
        rows: &[usize],
        control: &Control,
    ) -> Result<(Vec<f64>, Array1<f64>)> {
        let (first, n) = (self.row(rows[0]), rows.iter().map(|&i| self.weight(i)).sum::<f64>());
        let of_block = |positions: Range<usize>| {
            let weights = rows[positions.clone()].iter().map(|&i| self.weight(i));
            let block = self.centred(rows[positions].iter().copied(), &first);
            let sums = weighted_sums(&block, weights.clone());
            control.check().map(|()| [sums, weighted_sums(&block.mapv_into(|v| v * v), weights)])
        };
        let merge = |[a, b]: [Array1<f64>; 2], [c, d]: [Array1<f64>; 2]| [a + c, b + d];
        let [shift, squares] =
            reduce_blocks(0..rows.len(), self.block_rows(), &of_block, &merge)?.map(|sum| sum / n);
        Ok(((&shift + &aview1(&first)).to_vec(), squares - shift.pow2()))
    }

    /// Sums over the given rows minus `centre`.
    pub fn moments_of(&self, rows: &[usize], centre: &[f64], control: &Control) -> Result<Moments> {
        let of_block = |positions: Range<usize>| {
            let block = self.centred(rows[positions.clone()].iter().copied(), centre);
            control
                .check()
                .map(|()| Moments::of(block, |local, _| self.weight(rows[positions.start + local])))
        };
        reduce_blocks(0..rows.len(), BLOCK_ROWS, &of_block, &Moments::merge)
    }

    /// Sums over the rows as `transform` gives them, each weighted by its own weight and by
    /// `weight(index, transformed row)`.
    pub fn moments(
        &self,
        transform: impl Fn(Range<usize>) -> Array2<f64> + Sync,
        weight: impl Fn(usize, &[f64]) -> f64 + Sync,
        control: &Control,
    ) -> Result<Moments> {
        let of_block = |rows: Range<usize>| {
            let weight = |local, values: &[f64]| {
                self.weight(rows.start + local) * weight(rows.start + local, values)
            };
            control.check().map(|()| Moments::of(transform(rows.clone()), weight))
        };
        reduce_blocks(0..self.n_rows(), BLOCK_ROWS, &of_block, &Moments::merge)
    }
}
