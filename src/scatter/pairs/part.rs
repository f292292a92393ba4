//! One part of a pair sum: whiten its rows, run the kernel on strips, and form the matrix.

use std::ops::Range;

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use super::direct::DirectSum;
use super::{Pairs, Pass, STRIP_ROWS, add_optional};
use crate::kernel::{Kernel, Rows};
use crate::linalg::{axpy, dot, mul_into, row, row_mut, whiten_into};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// Roughly the flops in a strip, above which it is cut shorter to keep cancellation quick.
const MAX_STRIP_FLOPS: usize = 1 << 32;

impl Pairs<'_> {
    /// The sum over pairs whose first row is at a position in `part`.
    pub fn sum_part(
        &self,
        part: Range<usize>,
        pass: Pass<'_>,
        control: &Control,
    ) -> Result<Array2<f64>> {
        Ok(self.sum_and_weight(part, pass, control)?.0)
    }

    /// The same, with the total weight.
    pub(super) fn sum_and_weight(
        &self,
        part: Range<usize>,
        pass: Pass<'_>,
        control: &Control,
    ) -> Result<(Array2<f64>, f64)> {
        let Pass { whitener, weight, precision } = pass;
        let (indices, bandwidth): (Vec<usize>, usize) = match self.band {
            Some((order, partners)) => {
                let positions = part.start..part.end + partners;
                (positions.map(|i| order[i % order.len()]).collect(), partners)
            }
            None => ((part.start..self.sample.n_rows()).collect(), self.sample.n_rows()),
        };
        let (n, p) = (indices.len(), whitener.nrows());
        let (z, norms) = self.whiten(&indices, whitener, control)?;
        let counts: Option<Vec<f64>> = self
            .sample
            .has_weights()
            .then(|| indices.iter().map(|&i| self.sample.weight(i)).collect());
        let rows = Rows {
            z: &z,
            norms: &norms,
            counts: counts.as_deref(),
            bandwidth,
            first_partner: self.first_partner,
            weight,
        };
        let kernel = Kernel::new(&rows, precision);

        let of_strip = |strip: Range<usize>| {
            control.check()?;
            let mut direct = DirectSum::new(self.sample, whitener, weight, control);
            let mut on_skipped = |i: usize, j: usize| direct.add(indices[i], indices[j]);
            let sums = kernel.sum_strip(self.isa, strip.clone(), &mut on_skipped);
            control.add_pairs(strip.clone().map(|i| bandwidth.min(n - 1 - i) as u64).sum());
            let (direct, direct_weight) = direct.finish();
            Ok(Strips {
                first: strip.start,
                totals: sums.totals,
                products: vec![sums.products],
                direct,
                direct_weight,
            })
        };
        let long = 4 * STRIP_ROWS * bandwidth * p > MAX_STRIP_FLOPS;
        let strip_rows = if long { STRIP_ROWS / 3 } else { STRIP_ROWS };
        let strips = reduce_blocks(0..part.len(), strip_rows, &of_strip, &Strips::merge)?;
        let sum = strips.outer_products(&z, strip_rows, control)?;
        let sum = sum.t().as_standard_layout().into_owned() + sum;
        let weight = 0.5 * strips.totals.iter().sum::<f64>() + strips.direct_weight;
        Ok((add_optional(Some(sum), strips.direct).expect("one is present"), weight))
    }

    /// Whitened rows, and their squared norms.
    fn whiten(
        &self,
        indices: &[usize],
        whitener: &Array2<f64>,
        control: &Control,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let mut z = Array2::zeros((indices.len(), whitener.nrows()));
        let mut norms = vec![0.0; indices.len()];
        let block_rows = 2 * STRIP_ROWS;
        let blocks = z.axis_chunks_iter_mut(Axis(0), block_rows).zip(norms.chunks_mut(block_rows));
        let blocks: Vec<_> = blocks.zip(indices.chunks(block_rows)).collect();
        blocks.into_par_iter().try_for_each(|((mut z, norms), indices)| {
            self.sample.prefetch(indices);
            let centred = self.sample.centred(indices.iter().copied(), self.centre);
            whiten_into(z.view_mut(), centred.view(), whitener);
            let values = z.as_slice().expect("row-major rows").chunks_exact(z.ncols());
            norms.iter_mut().zip(values).for_each(|(norm, z)| *norm = dot(z, z));
            control.check()
        })?;
        Ok((z, norms))
    }
}

/// The kernel's sums for consecutive strips.
struct Strips {
    first: usize,
    totals: Vec<f64>,
    products: Vec<Array2<f64>>,
    direct: Option<Array2<f64>>,
    direct_weight: f64,
}

impl Strips {
    fn merge(mut self, later: Self) -> Self {
        let offset = later.first - self.first;
        self.totals.resize(offset + later.totals.len(), 0.0);
        axpy(&mut self.totals[offset..], 1.0, &later.totals);
        self.products.extend(later.products);
        self.direct_weight += later.direct_weight;
        Self { direct: add_optional(self.direct, later.direct), ..self }
    }

    /// `Σᵢ zᵢ (totalᵢ zᵢ / 2 - productᵢ)'`. With its transpose, that is the sum over pairs.
    fn outer_products(
        &self,
        z: &Array2<f64>,
        strip_rows: usize,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let width = z.ncols();
        let of_block = |rows: Range<usize>| {
            let z = z.slice(s![rows.clone(), ..]);
            let mut weighted = z.to_owned();
            for (local, i) in rows.enumerate() {
                let out = row_mut(&mut weighted, local);
                out.iter_mut().for_each(|v| *v *= 0.5 * self.totals[i]);
                let strip = self.products.get(i / strip_rows);
                if let Some(strip) = strip.filter(|strip| i % strip_rows < strip.nrows()) {
                    axpy(out, -1.0, row(strip, i % strip_rows));
                }
            }
            let mut sum = Array2::zeros((width, width));
            mul_into(sum.view_mut(), z.t(), weighted.view());
            control.check().map(|()| sum)
        };
        reduce_blocks(0..self.totals.len(), 2 * STRIP_ROWS.max(width / 2), &of_block, &|a, b| a + b)
    }
}
