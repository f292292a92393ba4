//! Walks a strip of first rows over its partners, in chunks that stay in cache.
//!
//! Everything is inlined into the dispatched function, to be compiled for its instruction set.

use std::ops::Range;

use bytemuck::Zeroable;
use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::StripSums;
use super::block::Block;
use super::packed::{PANEL, Packed};
use super::real::{Real, Vector};
use super::tile::Lanes;

/// Partners whose weights are held at once: few enough to stay in the first-level cache.
const CHUNK: usize = 8 * PANEL;

pub struct Strip<'a, T> {
    pub rows: &'a Packed<T>,
    pub strip: Range<usize>,
    pub on_skipped: &'a mut dyn FnMut(usize, usize),
}

impl<T: Real> WithSimd for Strip<'_, T> {
    type Output = StripSums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> StripSums {
        // Three vectors by four would use all of 16 registers, and the compiler then spills.
        if S::REGISTER_COUNT == 16 { self.sum::<S, 6>(simd) } else { self.sum::<S, PANEL>(simd) }
    }
}

impl<T: Real> Strip<'_, T> {
    /// `N` is the number of broadcast operands in a tile of `2 N` accumulators.
    #[inline(always)]
    fn sum<S: Simd, const N: usize>(self, simd: S) -> StripSums {
        let Self { rows, strip, on_skipped } = self;
        let height = Block::<T, S>::HEIGHT;
        let mut blocks = Vec::with_capacity(strip.len().div_ceil(height));
        for start in strip.clone().step_by(height) {
            blocks.push(Block::new(simd, rows, start..strip.end.min(start + height)));
        }

        let end = (strip.end + rows.bandwidth).min(rows.shape.0);
        let mut totals = vec![0.0; end - strip.start];
        let mut weights = [Lanes::<T, S>::zeroed(); CHUNK];
        for start in (strip.start.max(rows.first_partner)..end).step_by(CHUNK) {
            let chunk = start..end.min(start + CHUNK);
            let mut partner_totals = [Vector::<T, S>::zeroed(); CHUNK];
            for block in &mut blocks {
                let first = start + (block.rows.start + 1).saturating_sub(start) / N * N;
                let last = chunk.end.min(block.rows.end + rows.bandwidth);
                if first >= last {
                    continue;
                }
                let tiles = weights.as_chunks_mut::<N>().0.iter_mut();
                let tile_totals = partner_totals[first - start..].as_chunks_mut::<N>().0;
                for ((j, tile), totals) in (first..last).step_by(N).zip(tiles).zip(tile_totals) {
                    block.weigh(j, tile, totals, on_skipped);
                }
                block.accumulate::<N>(first, &weights[..last - first]);
                block.hand_over_totals(&mut totals[block.rows.start - strip.start..]);
            }
            for (j, &total) in chunk.zip(&partner_totals) {
                totals[j - strip.start] += T::sum(simd, total).into();
            }
        }

        let mut products = Array2::zeros((strip.len(), rows.shape.1));
        let values = products.as_slice_mut().expect("row-major products");
        for (block, out) in blocks.iter().zip(values.chunks_mut(height * rows.shape.1)) {
            block.write_products(out);
        }
        StripSums { products, totals }
    }
}
