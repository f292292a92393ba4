//! Whitened rows in single precision, and their higher moments.

use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use crate::density::Counts;
use crate::linalg::{product, whiten};
use crate::parallel::reduce_blocks;
use crate::table::{Sample, Whitening};
use crate::{Control, Result};

/// Rows in the coordinates of a whitening.
pub struct Whitened {
    pub values: Array2<f32>,
    /// Unless all are one. The higher moments only give starts, and ignore them.
    pub weights: Option<Vec<f32>>,
}

impl Whitened {
    /// Each row is followed by `n_ones` cells that hold a one.
    pub fn new(
        sample: Sample<'_>,
        rows: &[usize],
        Whitening { mean: centre, whitener, .. }: &Whitening,
        n_ones: usize,
        control: &Control,
    ) -> Result<Self> {
        let (p, size) = (sample.n_columns(), Self::block_rows(rows.len()));
        let width = p + n_ones;
        let of_block = |(rows, out): (&[usize], &mut [f32])| {
            let centred = sample.centred(rows.iter().copied(), centre);
            let z = whiten(centred.view(), whitener);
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
        let weights =
            sample.weights_of(rows).map(|own| own.into_iter().map(|w| w as f32).collect());
        Ok(Self { values, weights })
    }

    pub fn view(&self) -> (ArrayView2<'_, f32>, Option<&[f32]>) {
        (self.values.view(), self.weights.as_deref())
    }

    /// Makes the blocks of `n` rows nearly equal in size.
    pub fn block_rows(n: usize) -> usize {
        n.div_ceil(n.div_ceil(Counts::BLOCK_ROWS).max(1)).max(1)
    }

    /// Of the squares of the values along these directions, which have unit length.
    pub fn square_covariance(
        &self,
        directions: &Array2<f64>,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let directions = directions.mapv(|v| v as f32);
        let of_block = |z: ArrayView2<'_, f32>| {
            let squares = squares(&directions, z);
            product(squares.view(), squares.t())
        };
        Ok(self.sum(of_block, control)? / self.values.nrows() as f64 - 1.0)
    }

    /// `Σ y² z'` for the values `y` along each direction. Without any, `Σ |z|² z'`.
    pub fn third_moments(
        &self,
        directions: Option<&Array2<f64>>,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let directions = directions.map(|directions| directions.mapv(|v| v as f32));
        let of_block = |z: ArrayView2<'_, f32>| match &directions {
            Some(directions) => product(squares(directions, z).view(), z),
            None => product(z.map_axis(Axis(1), |z| z.dot(&z)).insert_axis(Axis(0)).view(), z),
        };
        self.sum(of_block, control)
    }

    /// `Σ |z|² z z'`, whose eigenvectors are the FOBI directions.
    pub fn fourth_moments(&self, control: &Control) -> Result<Array2<f64>> {
        let of_block = |z: ArrayView2<'_, f32>| {
            let mut weighted = z.to_owned();
            weighted.rows_mut().into_iter().for_each(|mut row| row *= row.dot(&row));
            product(weighted.t(), z.view())
        };
        self.sum(of_block, control)
    }

    fn sum(
        &self,
        of_block: impl Fn(ArrayView2<'_, f32>) -> Array2<f32> + Sync,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let n = self.values.nrows();
        let map = |rows: std::ops::Range<usize>| {
            control.check().map(|()| of_block(self.values.slice(s![rows, ..])).mapv(f64::from))
        };
        reduce_blocks(0..n, Self::block_rows(n), &map, &|a, b| a + b)
    }
}

fn squares(directions: &Array2<f32>, z: ArrayView2<'_, f32>) -> Array2<f32> {
    product(directions.view(), z.t()).mapv_into(|y| y * y)
}
