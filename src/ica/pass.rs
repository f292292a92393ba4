//! One pass over the rows, which gives all that a step of any fit needs: two matrix products with a
//! table look-up between them. Its sums add up over blocks of rows.
//!
//! Whitened values are of order one, so single precision is safe within a block. The blocks' sums
//! are added in double precision.

use ndarray::{Array2, ArrayView2, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Histogram;
use super::grid::{CELLS, Grid, Table, locate};
use crate::kernel::Isa;
use crate::linalg::{mul_into, whiten_into};
use crate::parallel::reduce_blocks;
use crate::table::{Frame, Sample};
use crate::{Control, Result};

/// Enough rows to pay for a histogram per component, and few enough to stay in cache.
const BLOCK_ROWS: usize = 1024;

/// Rows in the coordinates of a frame.
pub struct Whitened(pub Array2<f32>);

/// Whitened rows, wherever they are held.
pub trait Passes: Sync {
    /// The sums for the components with these directions and tables.
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        tables: &[&Table],
        control: &Control,
    ) -> Result<Sums>;
}

#[derive(Serialize, Deserialize)]
pub struct Sums {
    /// `Σ g'(y) z'` for each component `y` with table `g`.
    pub products: Array2<f64>,
    pub histograms: Vec<Histogram>,
}

impl Sums {
    pub fn merge(self, other: Self) -> Self {
        let histograms = self.histograms.into_iter().zip(other.histograms);
        Self {
            products: self.products + other.products,
            histograms: histograms.map(|(a, b)| a.merge(b)).collect(),
        }
    }
}

impl Whitened {
    pub fn new(
        sample: Sample<'_>,
        rows: &[usize],
        frame: &Frame,
        control: &Control,
    ) -> Result<Self> {
        Self::with_ones(sample, rows, frame, 0, control)
    }

    /// With so many cells of one after each row.
    pub fn with_ones(
        sample: Sample<'_>,
        rows: &[usize],
        frame: &Frame,
        n_ones: usize,
        control: &Control,
    ) -> Result<Self> {
        let (p, size) = (sample.n_columns(), block_rows(rows.len()));
        let width = p + n_ones;
        let of_block = |(rows, out): (&[usize], &mut [f32])| {
            let centred = sample.centred(rows.iter().copied(), &frame.mean);
            let mut z = Array2::zeros(centred.dim());
            whiten_into(z.view_mut(), centred.view(), &frame.whitener);
            let z = z.as_slice().expect("row-major rows");
            // Without a gap between rows, the block is one run.
            let run = if n_ones == 0 { z.len() } else { p };
            for (out, z) in out.chunks_exact_mut(run + n_ones).zip(z.chunks_exact(run)) {
                out.iter_mut().zip(z).for_each(|(out, &v)| *out = v as f32);
                out[run..].fill(1.0);
            }
            control.check()
        };
        let mut values = Array2::zeros((rows.len(), width));
        let blocks = values.as_slice_mut().expect("row-major rows").par_chunks_mut(size * width);
        rows.par_chunks(size).zip(blocks).try_for_each(of_block)?;
        Ok(Self(values))
    }

    /// `Σ y² y²'`, for the values `y` along these directions.
    pub fn square_products(
        &self,
        directions: &Array2<f64>,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let (k, directions) = (directions.nrows(), directions.mapv(|v| v as f32));
        let of_block = |z: ArrayView2<'_, f32>| {
            let (mut y, mut sum) = (Array2::zeros((k, z.nrows())), Array2::zeros((k, k)));
            mul_into(y.view_mut(), directions.view(), z.t());
            y.mapv_inplace(|y| y * y);
            mul_into(sum.view_mut(), y.view(), y.t());
            control.check().map(|()| sum.mapv(f64::from))
        };
        over_blocks(self.0.view(), &of_block, &|a, b| a + b)
    }

    /// `Σ |z|² z z'`, whose eigenvectors are the FOBI directions.
    pub fn fourth_moments(&self, control: &Control) -> Result<Array2<f64>> {
        let of_block = |z: ArrayView2<'_, f32>| {
            let (mut weighted, mut sum) = (z.to_owned(), Array2::zeros((z.ncols(), z.ncols())));
            weighted.rows_mut().into_iter().for_each(|mut row| row *= row.dot(&row));
            mul_into(sum.view_mut(), weighted.t(), z.view());
            control.check().map(|()| sum.mapv(f64::from))
        };
        over_blocks(self.0.view(), &of_block, &|a, b| a + b)
    }
}

/// Makes the blocks of `n` rows nearly equal in size.
pub(super) fn block_rows(n: usize) -> usize {
    n.div_ceil(n.div_ceil(BLOCK_ROWS).max(1)).max(1)
}

fn over_blocks<T: Send>(
    z: ArrayView2<'_, f32>,
    map: &(impl Fn(ArrayView2<'_, f32>) -> Result<T> + Sync),
    merge: &(impl Fn(T, T) -> T + Sync),
) -> Result<T> {
    reduce_blocks(0..z.nrows(), block_rows(z.nrows()), &|rows| map(z.slice(s![rows, ..])), merge)
}

impl Passes for Whitened {
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        tables: &[&Table],
        control: &Control,
    ) -> Result<Sums> {
        self.0.view().pass(directions, tables, control)
    }
}

impl Passes for ArrayView2<'_, f32> {
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        tables: &[&Table],
        control: &Control,
    ) -> Result<Sums> {
        let directions = directions.mapv(|v| v as f32);
        let of_block = |z: ArrayView2<'_, f32>| {
            control.check()?;
            let mut y = Array2::zeros((directions.nrows(), z.nrows()));
            mul_into(y.view_mut(), directions.view(), z.t());
            let histograms = look_up(y.as_slice_mut().expect("row-major values"), tables);
            let mut products = Array2::zeros(directions.dim());
            mul_into(products.view_mut(), y.view(), z.view());
            Ok(Sums { products: products.mapv(f64::from), histograms })
        };
        control.add_pass();
        over_blocks(self.view(), &of_block, &Sums::merge)
    }
}

impl Histogram {
    pub fn of_values<T: Copy + Into<f64>>(y: &[T], grid: Grid) -> Self {
        let table = Table { grid, values: Vec::new(), slopes: vec![[0.0; 2]; CELLS] };
        let of_block = |block: &[T]| {
            look_up(&mut Vec::from_iter(block.iter().map(|&v| v.into() as f32)), &[&table])
                .remove(0)
        };
        y.chunks(BLOCK_ROWS).map(of_block).reduce(Self::merge).expect("some values")
    }
}

/// Replaces each component's values by its table's slopes there, and counts them.
pub(super) fn look_up(values: &mut [f32], tables: &[&Table]) -> Vec<Histogram> {
    Isa::best().dispatch(LookUp { values, tables })
}

struct LookUp<'a> {
    values: &'a mut [f32],
    tables: &'a [&'a Table],
}

impl pulp::WithSimd for LookUp<'_> {
    type Output = Vec<Histogram>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Vec<Histogram> {
        let n = self.values.len() / self.tables.len();
        let (mut cells, mut sums) = ([0u32; BLOCK_ROWS], [[0f32; 4]; CELLS]);
        let mut histograms = Vec::with_capacity(self.tables.len());
        for (values, table) in self.values.chunks_exact_mut(n).zip(self.tables) {
            let (centre, factor) = (table.grid.centre as f32, (1.0 / table.grid.scale) as f32);
            let (mut lowest, mut highest) = (u32::MAX, 0);
            // This loop vectorises. The next cannot, as it reads and writes at scattered cells.
            for (value, cell) in values.iter_mut().zip(&mut cells) {
                (*cell, *value) = locate((*value - centre) * factor);
                (lowest, highest) = (lowest.min(*cell), highest.max(*cell));
            }
            let slopes: &[_; CELLS] = table.slopes.first_chunk().expect("a slope for each cell");
            for (value, &cell) in values.iter_mut().zip(&cells) {
                let (cell, across) = (cell as usize % CELLS, *value);
                let (old, new) = (sums[cell], [1.0, across, across * across, 0.0]);
                sums[cell] = [old[0] + new[0], old[1] + new[1], old[2] + new[2], old[3] + new[3]];
                *value = slopes[cell][0] + across * slopes[cell][1];
            }
            let used = &mut sums[lowest as usize..=highest as usize];
            histograms.push(Histogram::from_cells(table.grid, lowest as usize, used));
            used.fill([0.0; 4]);
        }
        histograms
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, relative_error};

    #[test]
    fn the_sums_match_direct_ones_either_side_of_a_block() {
        let grid = Grid { centre: 0.1, scale: 0.3 };
        let table = Table::new(grid, (0..CELLS).map(|j| grid.node(j).asinh().powi(2)).collect());
        for (n, p, k) in [(9, 1, 1), (1023, 5, 2), (1025, 17, 17), (2500, 33, 3)] {
            let (x, control) = (gaussian(n, p, 1).mapv(|v| v.powi(3)), Control::default());
            let (sample, rows) = (Sample::new(x.view()), Vec::from_iter(0..n));
            let frame = Frame::of_rows(sample, &rows, &control).unwrap();
            let (w, z) = (gaussian(k, p, 2), sample.whitened(0..n, &frame.mean, &frame.whitener));
            let data = Whitened::new(sample, &rows, &frame, &control).unwrap();
            let sums = data.pass(w.view(), &vec![&table; k], &control).unwrap();
            let y = w.dot(&z.t());
            assert!(relative_error(&sums.products, &y.mapv(|y| table.slope(y)).dot(&z)) < 1e-5);
            for (y, histogram) in y.rows().into_iter().zip(&sums.histograms) {
                let direct = y.mapv(|y| table.value(y)).sum() / n as f64;
                assert!((histogram.mean_of(&table.values) / direct - 1.0).abs() < 1e-5);
            }
        }
    }
}
