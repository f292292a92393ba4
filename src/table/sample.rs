//! Rows of data, and sums over them in blocks that stay in cache.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, CowArray, Ix2, aview1};
use serde::{Deserialize, Serialize};

use crate::linalg::{axpy, gram, row_mut, weighted_sums, whiten};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// Rows handled at once by one thread.
pub const BLOCK_ROWS: usize = 384;

/// Row-major data, finite but where stated. A row's weight is the number of times that it counts.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    values: &'a [f64],
    shape: (usize, usize),
    weights: Option<&'a [f64]>,
}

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

impl<'a> Sample<'a> {
    pub fn new(x: ArrayView2<'a, f64>) -> Self {
        Self { values: x.to_slice().expect("row-major data"), shape: x.dim(), weights: None }
    }

    pub fn with_weights(self, weights: &'a [f64]) -> Self {
        assert_eq!(weights.len(), self.n_rows());
        Self { weights: Some(weights), ..self }
    }

    pub fn n_rows(&self) -> usize {
        self.shape.0
    }

    pub fn n_columns(&self) -> usize {
        self.shape.1
    }

    pub fn row(&self, index: usize) -> &'a [f64] {
        &self.values[index * self.shape.1..][..self.shape.1]
    }

    /// Rows to handle at once. A whole block of very long rows would take much memory.
    pub fn block_rows(&self) -> usize {
        BLOCK_ROWS.min((1 << 20) / self.n_columns()).max(16)
    }

    pub fn has_weights(&self) -> bool {
        self.weights.is_some()
    }

    pub fn weight(&self, index: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[index])
    }

    /// Of these rows, unless all rows have the weight one.
    pub fn weights_of(&self, rows: &[usize]) -> Option<Vec<f64>> {
        self.weights.map(|weights| rows.iter().map(|&i| weights[i]).collect())
    }

    /// The number of rows, repeats included.
    pub fn size(&self) -> f64 {
        self.weights.map_or(self.n_rows() as f64, |weights| weights.iter().sum())
    }

    /// Touches scattered rows in one tight loop, so that their cache misses overlap.
    pub fn prefetch(&self, rows: &[usize]) {
        let lines = rows
            .iter()
            .flat_map(|&i| self.row(i).iter().step_by(8).take(4).chain(self.row(i).last()));
        std::hint::black_box(lines.fold(0, |bits, value| bits | value.to_bits()));
    }

    /// The given rows minus `centre`.
    pub fn centred(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        centre: &[f64],
    ) -> Array2<f64> {
        let shape = (rows.len(), self.n_columns());
        let mut values = Vec::with_capacity(shape.0 * shape.1);
        for index in rows {
            values.extend(self.row(index).iter().zip(centre).map(|(x, c)| x - c));
        }
        Array2::from_shape_vec(shape, values).expect("one centre per column")
    }

    /// The given rows minus `centre`, over `scales`.
    pub fn standardised(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        centre: &[f64],
        scales: &[f64],
    ) -> Array2<f64> {
        let shape = (rows.len(), self.n_columns());
        let mut values = Vec::with_capacity(shape.0 * shape.1);
        for index in rows {
            values.extend(
                self.row(index).iter().zip(centre).zip(scales).map(|((x, c), s)| (x - c) / s),
            );
        }
        Array2::from_shape_vec(shape, values).expect("one centre per column")
    }

    /// The given rows minus `centre`, times a lower triangular `whitener`.
    pub fn whitened(
        &self,
        rows: Range<usize>,
        centre: &[f64],
        whitener: &Array2<f64>,
    ) -> Array2<f64> {
        whiten(self.centred(rows, centre).view(), whitener)
    }

    /// A copy of the given rows.
    pub fn gather(&self, rows: &[usize]) -> Array2<f64> {
        self.centred(rows.iter().copied(), &vec![0.0; self.n_columns()])
    }

    pub fn view(&self) -> ArrayView2<'a, f64> {
        ArrayView2::from_shape(self.shape, self.values).expect("whole rows")
    }

    /// These increasing rows and these columns, which are copied unless they are all.
    pub fn select(&self, rows: &[usize], columns: &[usize]) -> CowArray<'a, f64, Ix2> {
        if rows.len() == self.n_rows() && columns.iter().copied().eq(0..self.n_columns()) {
            return self.view().into();
        }
        let mut values = Vec::with_capacity(rows.len() * columns.len());
        rows.iter()
            .map(|&i| self.row(i))
            .for_each(|row| values.extend(columns.iter().map(|&j| row[j])));
        Array2::from_shape_vec((rows.len(), columns.len()), values).expect("whole rows").into()
    }

    pub fn rows(&self, rows: &[usize]) -> CowArray<'a, f64, Ix2> {
        self.select(rows, &Vec::from_iter(0..self.n_columns()))
    }

    pub fn columns(&self, columns: &[usize]) -> CowArray<'a, f64, Ix2> {
        self.select(&Vec::from_iter(0..self.n_rows()), columns)
    }

    /// The mean and the variance of each column, in the given rows.
    pub fn means_and_variances(
        &self,
        rows: &[usize],
        control: &Control,
    ) -> Result<(Vec<f64>, Array1<f64>)> {
        let (first, n) = (self.row(rows[0]), rows.iter().map(|&i| self.weight(i)).sum::<f64>());
        let of_block = |positions: Range<usize>| {
            let weights = rows[positions.clone()].iter().map(|&i| self.weight(i));
            let block = self.centred(rows[positions].iter().copied(), first);
            let sums = weighted_sums(&block, weights.clone());
            control.check().map(|()| [sums, weighted_sums(&block.mapv_into(|v| v * v), weights)])
        };
        let merge = |[a, b]: [Array1<f64>; 2], [c, d]: [Array1<f64>; 2]| [a + c, b + d];
        let [shift, squares] =
            reduce_blocks(0..rows.len(), self.block_rows(), &of_block, &merge)?.map(|sum| sum / n);
        Ok(((&shift + &aview1(first)).to_vec(), squares - shift.pow2()))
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
