//! The register tiles of the pair kernel, generic over the vector width.
//!
//! A block of first rows `i` lies along the lanes of three vectors; partners `j` are broadcast.
//! Everything is inlined into the dispatched function, to be compiled for its instruction set.

// Register tiles index several small arrays in step, and the loops must unroll.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use ndarray::Array2;
use pulp::bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::{PairRows, ROW_PADDING, StripSums};
use crate::linalg::row;

/// Partners whose weights are held at once: few enough to stay in the first-level cache.
const CHUNK: usize = 64;
/// A distance under this share of the two squared norms has lost five digits to cancellation.
const CANCELLATION: f64 = 1e-5;
/// Three denominators are multiplied together, so each must lie well inside this range.
const SMALLEST: f64 = 1e-90;
const LARGEST: f64 = 1e90;

type Lanes<S> = [<S as Simd>::f64s; 3];

pub struct Strip<'a> {
    pub rows: &'a PairRows<'a>,
    pub strip: Range<usize>,
    pub on_skipped: &'a mut dyn FnMut(usize, usize),
}

impl WithSimd for Strip<'_> {
    type Output = StripSums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> StripSums {
        if S::REGISTER_COUNT >= 32 { self.sum::<S, 8>(simd) } else { self.sum::<S, 4>(simd) }
    }
}

/// Consecutive first rows, transposed into lanes, and their running sums.
struct Block<S: Simd> {
    rows: Range<usize>,
    /// `-2 zᵢ`, one entry per column.
    columns: Vec<Lanes<S>>,
    indices: Lanes<S>,
    norms: Lanes<S>,
    counts: Lanes<S>,
    /// Partners of smaller squared norm need no check for cancellation or overflow.
    safe_norm: f64,
    products: Vec<Lanes<S>>,
    totals: Lanes<S>,
}

impl Strip<'_> {
    /// `N` is the number of broadcast operands in a tile of `3 N` accumulators.
    #[inline(always)]
    fn sum<S: Simd, const N: usize>(self, simd: S) -> StripSums {
        let Self { rows, strip, on_skipped } = self;
        let zero = simd.splat_f64s(0.0);
        let height = 3 * S::F64_LANES;
        let mut blocks = Vec::with_capacity(strip.len().div_ceil(height));
        for start in strip.clone().step_by(height) {
            blocks.push(Block::new(simd, rows, start..strip.end.min(start + height)));
        }

        let end = (strip.end + rows.reach).min(rows.shape.0);
        let mut totals = vec![0.0; end - strip.start];
        let mut weights = [[zero; 3]; CHUNK];
        for start in (strip.start..end).step_by(CHUNK) {
            let chunk = start..end.min(start + CHUNK);
            let mut partner_totals = [zero; CHUNK];
            for block in &mut blocks {
                let first = start.max(block.rows.start / ROW_PADDING * ROW_PADDING);
                let last = chunk.end.min(block.rows.end + rows.reach);
                if first >= last {
                    continue;
                }
                let tiles = weights.as_chunks_mut::<N>().0.iter_mut();
                let tile_totals = partner_totals[first - start..].as_chunks_mut::<N>().0;
                for ((j, tile), totals) in (first..last).step_by(N).zip(tiles).zip(tile_totals) {
                    block.weigh(simd, rows, j..last.min(j + N), tile, totals, on_skipped);
                }
                block.accumulate::<N>(simd, rows, first, &weights[..last - first]);
            }
            for (j, total) in chunk.zip(partner_totals) {
                totals[j - strip.start] = simd.reduce_sum_f64s(total);
            }
        }

        let mut products = Array2::zeros((strip.len(), rows.z.ncols()));
        for block in &blocks {
            let by_column: &[f64] = cast_slice(&block.products);
            for (lane, i) in block.rows.clone().enumerate() {
                totals[i - strip.start] += cast_slice::<_, f64>(&block.totals)[lane];
                let out = crate::linalg::row_mut(&mut products, i - strip.start);
                for (out, column) in out.iter_mut().zip(by_column.chunks_exact(height)) {
                    *out = column[lane];
                }
            }
        }
        StripSums { products, totals }
    }
}

impl<S: Simd> Block<S> {
    #[inline(always)]
    fn new(simd: S, source: &PairRows<'_>, rows: Range<usize>) -> Self {
        let zeros = [simd.splat_f64s(0.0); 3];
        let mut block = Self {
            rows: rows.clone(),
            columns: vec![zeros; source.shape.1],
            // Unused lanes come after every partner, so they are never paired.
            indices: [simd.splat_f64s(f64::MAX); 3],
            norms: zeros,
            counts: zeros,
            safe_norm: safe_norm(source, rows.clone(), 3 * S::F64_LANES),
            products: vec![zeros; source.z.ncols()],
            totals: zeros,
        };
        for (lane, i) in rows.enumerate() {
            for (column, value) in block.columns.iter_mut().zip(row(source.z, i)) {
                cast_slice_mut(column)[lane] = -2.0 * value;
            }
            cast_slice_mut(&mut block.indices)[lane] = i as f64;
            cast_slice_mut(&mut block.norms)[lane] = source.norms[i];
            cast_slice_mut(&mut block.counts)[lane] = source.counts.map_or(1.0, |c| c[i]);
        }
        block
    }

    /// The weights' denominators for partners `first..first + N`.
    #[inline(always)]
    fn denominators<const N: usize>(
        &self,
        simd: S,
        source: &PairRows<'_>,
        first: usize,
    ) -> [Lanes<S>; N] {
        let (p, width) = (self.columns.len(), source.z.ncols());
        let z = source.z.as_slice().expect("row-major rows");
        let norms = &source.norms[first..first + N];
        let mut partners = [&z[..p]; N];
        let mut sums = [self.norms; N];
        for j in 0..N {
            partners[j] = &z[(first + j) * width..][..p];
            let norm = simd.splat_f64s(norms[j] + source.weight.offset);
            for v in 0..3 {
                sums[j][v] = simd.add_f64s(sums[j][v], norm);
            }
        }
        for k in 0..p {
            let column = self.columns[k];
            for j in 0..N {
                let value = simd.splat_f64s(partners[j][k]);
                for v in 0..3 {
                    sums[j][v] = simd.mul_add_e_f64s(column[v], value, sums[j][v]);
                }
            }
        }
        let floor = simd.splat_f64s(source.weight.floor);
        for j in 0..N {
            for v in 0..3 {
                sums[j][v] = simd.max_f64s(sums[j][v], floor);
            }
        }
        sums
    }

    /// Writes the weights for at most `N` partners, and adds them to the totals of both rows.
    #[inline(always)]
    fn weigh<const N: usize>(
        &mut self,
        simd: S,
        source: &PairRows<'_>,
        partners: Range<usize>,
        weights: &mut [Lanes<S>; N],
        partner_totals: &mut [S::f64s; N],
        on_skipped: &mut dyn FnMut(usize, usize),
    ) {
        let first = partners.start;
        let norms = &source.norms[first..first + N];
        let safe =
            norms.iter().fold(partners.len() == N, |safe, &norm| safe & (norm < self.safe_norm));
        let interior = first >= self.rows.end && partners.end <= self.rows.start + source.reach + 1;
        let d = self.denominators::<N>(simd, source, first);
        if safe && interior && source.counts.is_none() {
            // Nearly all tiles come here, and never leave the registers.
            for j in 0..N {
                weights[j] = self.tally(simd, reciprocals(simd, d[j]), &mut partner_totals[j]);
            }
            return;
        }
        *weights = d;
        for ((j, slot), total) in partners.zip(weights).zip(partner_totals) {
            let mut w = if source.norms[j] >= self.safe_norm {
                self.checked_weights(simd, source, j, *slot, on_skipped)
            } else if interior {
                reciprocals(simd, *slot)
            } else {
                self.only_paired(simd, source, j, reciprocals(simd, *slot))
            };
            if let Some(counts) = source.counts {
                let count = simd.splat_f64s(counts[j]);
                for v in 0..3 {
                    w[v] = simd.mul_f64s(w[v], simd.mul_f64s(self.counts[v], count));
                }
            }
            *slot = self.tally(simd, w, total);
        }
    }

    #[inline(always)]
    fn tally(&mut self, simd: S, w: Lanes<S>, partner_total: &mut S::f64s) -> Lanes<S> {
        for v in 0..3 {
            self.totals[v] = simd.add_f64s(self.totals[v], w[v]);
        }
        let sum = simd.add_f64s(simd.add_f64s(w[0], w[1]), w[2]);
        *partner_total = simd.add_f64s(*partner_total, sum);
        w
    }

    /// Zeroes the lanes that are not paired with row `j`.
    #[inline(always)]
    fn only_paired(&self, simd: S, source: &PairRows<'_>, j: usize, mut w: Lanes<S>) -> Lanes<S> {
        let zero = simd.splat_f64s(0.0);
        let before = simd.splat_f64s(j as f64);
        let from = simd.splat_f64s(j as f64 - source.reach as f64);
        for v in 0..3 {
            w[v] = simd.select_f64s(simd.less_than_f64s(self.indices[v], before), w[v], zero);
            w[v] = simd.select_f64s(simd.less_than_f64s(self.indices[v], from), zero, w[v]);
        }
        w
    }

    /// The weights for row `j`, where some denominators may be unreliable.
    #[inline(always)]
    fn checked_weights(
        &self,
        simd: S,
        source: &PairRows<'_>,
        j: usize,
        mut d: Lanes<S>,
        on_skipped: &mut dyn FnMut(usize, usize),
    ) -> Lanes<S> {
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let (share, largest) = (simd.splat_f64s(CANCELLATION), simd.splat_f64s(LARGEST));
        let partner = simd.splat_f64s(CANCELLATION * source.norms[j] + SMALLEST);
        let paired = self.only_paired(simd, source, j, [one; 3]);
        let (mut kept, mut skipped) = (paired, paired);
        for v in 0..3 {
            let smallest = simd.mul_add_e_f64s(share, self.norms[v], partner);
            let reliable = simd
                .and_m64s(simd.less_than_f64s(smallest, d[v]), simd.less_than_f64s(d[v], largest));
            d[v] = simd.select_f64s(reliable, d[v], one);
            kept[v] = simd.select_f64s(reliable, paired[v], zero);
            skipped[v] = simd.sub_f64s(paired[v], kept[v]);
        }
        let n_skipped = simd.add_f64s(simd.add_f64s(skipped[0], skipped[1]), skipped[2]);
        if simd.reduce_sum_f64s(n_skipped) > 0.0 {
            for (i, &flag) in self.rows.clone().zip(cast_slice::<_, f64>(&skipped)) {
                if flag > 0.0 {
                    on_skipped(i, j);
                }
            }
        }
        let mut w = reciprocals(simd, d);
        for v in 0..3 {
            w[v] = simd.mul_f64s(w[v], kept[v]);
        }
        w
    }

    /// Adds `Σⱼ wᵢⱼ zⱼ` over the partners from `first`.
    #[inline(always)]
    fn accumulate<const N: usize>(
        &mut self,
        simd: S,
        source: &PairRows<'_>,
        first: usize,
        weights: &[Lanes<S>],
    ) {
        let width = source.z.ncols();
        let z = &source.z.as_slice().expect("row-major rows")[first * width..];
        let (tiles, rest) = self.products.as_chunks_mut::<N>();
        for (index, tile) in tiles.iter_mut().enumerate() {
            multiply_add(simd, tile, weights, &z[index * N..], width);
        }
        if let Some(tile) = rest.first_chunk_mut::<{ super::COLUMN_PADDING }>() {
            multiply_add(simd, tile, weights, &z[width - tile.len()..], width);
        }
    }
}

fn safe_norm(source: &PairRows<'_>, rows: Range<usize>, height: usize) -> f64 {
    // A pair can cancel only if both of its squared norms exceed this.
    let cancelling = source.weight.offset.max(source.weight.floor) / (4.0 * CANCELLATION);
    let largest = source.norms[rows.clone()].iter().fold(0.0, |top, &norm| norm.max(top));
    if rows.len() < height || cancelling < SMALLEST || largest >= 0.1 * LARGEST {
        0.0
    } else if largest >= cancelling {
        cancelling
    } else {
        0.1 * LARGEST
    }
}

/// `tile[k] += Σⱼ weights[j] z[j * width + k]`
#[inline(always)]
fn multiply_add<S: Simd, const N: usize>(
    simd: S,
    tile: &mut [Lanes<S>; N],
    weights: &[Lanes<S>],
    z: &[f64],
    width: usize,
) {
    let mut sums = *tile;
    for (j, w) in weights.iter().enumerate() {
        let partner = &z[j * width..j * width + N];
        for k in 0..N {
            let value = simd.splat_f64s(partner[k]);
            for v in 0..3 {
                sums[k][v] = simd.mul_add_e_f64s(w[v], value, sums[k][v]);
            }
        }
    }
    *tile = sums;
}

/// Three reciprocals from one division, which takes as long as thirty multiplications.
#[inline(always)]
fn reciprocals<S: Simd>(simd: S, [a, b, c]: Lanes<S>) -> Lanes<S> {
    let bc = simd.mul_f64s(b, c);
    let over_abc = simd.div_f64s(simd.splat_f64s(1.0), simd.mul_f64s(a, bc));
    let over_bc = simd.mul_f64s(over_abc, a);
    [simd.mul_f64s(over_abc, bc), simd.mul_f64s(over_bc, c), simd.mul_f64s(over_bc, b)]
}
