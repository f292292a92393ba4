//! One pass over the rows, which gives all that a step of any fit needs: two matrix products with a
//! table look-up between them. Its sums add up over blocks of rows.
//!
//! Whitened values are of order one, so single precision is safe within a run of a few blocks. The
//! runs' sums are added in double precision.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::whitened::Whitened;
use crate::density::{Counts, Grid, Histogram, RUN_BLOCKS, Spline};
use crate::linalg::product;
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

#[derive(Serialize, Deserialize)]
pub struct Sums {
    /// `Σ w g'(y) z'` for each component `y` with the spline `g`.
    pub products: Array2<f64>,
    pub histograms: Vec<Histogram>,
}

impl Sums {
    /// One pass over `n` rows, given the products and the counts of a block.
    pub fn over_blocks(
        n: usize,
        grids: &[Grid],
        of_block: impl Fn(Range<usize>) -> (Array2<f32>, Counts) + Sync,
        control: &Control,
    ) -> Result<Self> {
        let of_run = |rows| {
            let map = |rows| control.check().map(|()| of_block(rows));
            let merge =
                |a: (Array2<f32>, Counts), b: (Array2<f32>, Counts)| (a.0 + b.0, a.1.merge(b.1));
            let (products, counts) = reduce_blocks(rows, Whitened::block_rows(n), &map, &merge)?;
            Ok(Self { products: products.mapv(f64::from), histograms: counts.histograms(grids) })
        };
        control.add_pass();
        reduce_blocks(0..n, RUN_BLOCKS * Whitened::block_rows(n), &of_run, &Self::merge)
    }

    /// One pass over the whitened rows `z`. Without `splines`, it gives only the histograms.
    pub fn of(
        (z, weights): (ArrayView2<'_, f32>, Option<&[f32]>),
        directions: ArrayView2<'_, f64>,
        grids: &[Grid],
        splines: Option<&[&Spline]>,
        control: &Control,
    ) -> Result<Self> {
        let directions = directions.mapv(|v| v as f32);
        let of_block = |rows: Range<usize>| {
            let (weights, z) = (weights.map(|all| &all[rows.clone()]), z.slice(s![rows, ..]));
            let mut y = product(directions.view(), z.t());
            let counts = Counts::of(&mut y, weights, grids, splines);
            (splines.map(|_| product(y.view(), z)).unwrap_or_default(), counts)
        };
        Self::over_blocks(z.nrows(), grids, of_block, control)
    }

    pub fn merge(self, other: Self) -> Self {
        let histograms = self.histograms.into_iter().zip(other.histograms);
        Self {
            products: self.products + other.products,
            histograms: histograms.map(|(a, b)| a.merge(b)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::Density;
    use crate::table::{Sample, Whitening};
    use crate::testing::{gaussian, relative_error};

    #[test]
    fn the_sums_match_direct_ones_either_side_of_a_block() {
        let grid = Grid { centre: 0.1, scale: 0.3 };
        let spline = Spline::new(
            grid,
            (0..Density::default().log.values.len())
                .map(|j| grid.node(j).asinh().powi(2))
                .collect(),
        );
        for (n, p, k) in [(9, 1, 1), (1023, 5, 2), (1025, 17, 17), (2500, 33, 3), (17_000, 3, 2)] {
            let (x, control) = (gaussian(n, p, 1).mapv(|v| v.powi(3)), Control::default());
            let (sample, rows) = (Sample::new(x.view()), Vec::from_iter(0..n));
            let whitening = Whitening::of_rows(sample, &rows, &control).unwrap();
            let (w, z) =
                (gaussian(k, p, 2), sample.whitened(0..n, &whitening.mean, &whitening.whitener));
            let data = Whitened::new(sample, &rows, &whitening, 0, &control).unwrap();
            let splines = vec![&spline; k];
            let pass = |splines| {
                Sums::of(data.view(), w.view(), &vec![grid; k], splines, &control).unwrap()
            };
            let sums = pass(Some(&splines));
            let y = w.dot(&z.t());
            assert!(relative_error(&sums.products, &y.mapv(|y| spline.slope(y)).dot(&z)) < 1e-5);
            for (y, histogram) in y.rows().into_iter().zip(&sums.histograms) {
                let direct = y.mapv(|y| spline.value(y)).sum() / n as f64;
                assert!((histogram.mean_of(&spline.values) / direct - 1.0).abs() < 1e-5);
            }
            let alone = pass(None).histograms;
            assert!(alone.iter().zip(&sums.histograms).all(|(a, b)| a.masses == b.masses));
        }
    }
}
