//! A table in this process. Its storage works on a block of rows, and the blocks are shared between threads.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, aview1, s};
use rayon::prelude::*;

use super::summaries::{Merge, Sums};
use super::window::ColumnWindow;
use super::{Design, Moments, RowSummary, Tally, Trimmed, Window};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// The type of a stored cell. All arithmetic is in double precision, so it does not change the result.
pub trait Value: Copy + Into<f64> + Send + Sync {}
impl Value for f32 {}
impl Value for f64 {}

/// What a cell adds to the `N` sums of its column.
pub trait Terms<const N: usize>: Sync {
    /// What the terms depend on in the column.
    type Column: Copy;
    type Sums: Sums<N>;

    fn column(&self, j: usize) -> Self::Column;
    fn of_cell(column: Self::Column, x: f64) -> [f64; N];
    /// The factor of each term in row `i`.
    fn weights(&self, i: usize) -> [f64; N];
}

/// The passes of a [`Design`], over some of the rows.
pub trait Storage: Sync {
    fn dim(&self) -> (usize, usize);
    /// The rows in a block whose results are for its rows, and in one whose results are for the columns.
    fn block_rows(&self) -> (usize, usize);

    /// A function that writes some rows of `Z v`, which start as zeros.
    fn projector<'a>(
        &'a self,
        window: &'a Window,
        v: ArrayView2<'a, f64>,
    ) -> impl Fn(Range<usize>, ArrayViewMut2<'_, f64>) + Sync + 'a;
    /// `u` has these rows only.
    fn back_project(&self, window: &Window, rows: Range<usize>, u: &Array2<f64>) -> Array2<f64>;
    fn column_sums<const N: usize, T: Terms<N>>(
        &self,
        terms: &T,
        rows: Range<usize>,
    ) -> Vec<T::Sums>;
    fn rows(&self, window: &Window, gains: &[f64], rows: Range<usize>) -> RowSummary;
    fn tally(&self, rows: Range<usize>) -> Vec<Tally>;
}

pub struct Local<'a, S> {
    pub storage: S,
    pub control: &'a Control,
}

impl<S: Storage> Local<'_, S> {
    fn reduce<T: Send>(
        &self,
        map: impl Fn(Range<usize>) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> Result<T> {
        self.control.add_pass();
        let checked = |rows| self.control.check().map(|()| map(rows));
        reduce_blocks(0..self.dim().0, self.storage.block_rows().1, &checked, &merge)
    }
}

impl<S: Storage> Design for Local<'_, S> {
    fn dim(&self) -> (usize, usize) {
        self.storage.dim()
    }

    fn project(&self, window: &Window, v: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.control.add_pass();
        let (mut out, size) =
            (Array2::zeros((self.dim().0, v.ncols())), self.storage.block_rows().0);
        let v = v.as_standard_layout();
        let project = self.storage.projector(window, v.view());
        let blocks = Vec::from_iter(out.axis_chunks_iter_mut(Axis(0), size).enumerate());
        blocks.into_par_iter().try_for_each(|(index, block)| {
            let rows = index * size..index * size + block.nrows();
            self.control.check().map(|()| project(rows, block))
        })?;
        Ok(out)
    }

    fn back_project(
        &self,
        window: &Window,
        weights: &[f64],
        u: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let of_block = |rows: Range<usize>| {
            let mut own = u.slice(s![rows.clone(), ..]).as_standard_layout().into_owned();
            own *= &aview1(&weights[rows.clone()]).insert_axis(Axis(1));
            self.storage.back_project(window, rows, &own)
        };
        self.reduce(of_block, |a, b| a + b)
    }

    fn moments(&self, window: &Window, weights: &[f64]) -> Result<Vec<Moments>> {
        let terms = Powers { window, weights };
        self.reduce(|rows| self.storage.column_sums(&terms, rows), Merge::merged)
    }

    fn rows(&self, window: &Window, gains: &[f64]) -> Result<RowSummary> {
        self.control.add_pass();
        // At most a few hundred blocks, as each begins with work for every column.
        let size = self.storage.block_rows().0.max(self.dim().0 / 256);
        let of_block = |rows| self.control.check().map(|()| self.storage.rows(window, gains, rows));
        reduce_blocks(0..self.dim().0, size, &of_block, &Merge::merged)
    }

    fn tally(&self) -> Result<Vec<Tally>> {
        self.reduce(|rows| self.storage.tally(rows), Merge::merged)
    }

    fn trimmed(&self, window: &Window, modes: &[f64]) -> Result<Vec<Trimmed>> {
        let terms = Within { window, modes };
        self.reduce(|rows| self.storage.column_sums(&terms, rows), Merge::merged)
    }
}

struct Powers<'a> {
    window: &'a Window,
    weights: &'a [f64],
}

impl Terms<3> for Powers<'_> {
    type Column = ColumnWindow;
    type Sums = Moments;

    #[inline(always)]
    fn column(&self, j: usize) -> ColumnWindow {
        self.window.column(j)
    }

    #[inline(always)]
    fn of_cell(column: ColumnWindow, x: f64) -> [f64; 3] {
        let z = column.at(x);
        [z, z * z, (z * z) * (z * z)]
    }

    #[inline(always)]
    fn weights(&self, i: usize) -> [f64; 3] {
        let weight = self.weights[i];
        [weight, weight, weight * weight]
    }
}

struct Within<'a> {
    window: &'a Window,
    modes: &'a [f64],
}

impl Terms<5> for Within<'_> {
    type Column = (ColumnWindow, f64);
    type Sums = Trimmed;

    #[inline(always)]
    fn column(&self, j: usize) -> Self::Column {
        (self.window.column(j), self.modes[j])
    }

    #[inline(always)]
    fn of_cell((column, mode): Self::Column, x: f64) -> [f64; 5] {
        let held = |term: f64| if column.holds(x) { term } else { 0.0 };
        let z = held(column.standardize(x).abs());
        [held(1.0), held(if x == mode { 1.0 } else { 0.0 }), held(x), z, z * z]
    }

    #[inline(always)]
    fn weights(&self, _: usize) -> [f64; 5] {
        [1.0; 5]
    }
}
