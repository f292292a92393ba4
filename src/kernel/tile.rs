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

use super::panels::PANEL;
use super::{PairRows, ROW_PADDING, StripSums};
use crate::linalg::row_mut;

/// Partners whose weights are held at once: few enough to stay in the first-level cache.
const CHUNK: usize = 96;
const HALF_PANEL: usize = PANEL / 2;
/// A distance under this share of the two squared norms has lost five digits to cancellation.
const CANCELLATION: f64 = 1e-5;
/// Three denominators are multiplied together, so each must lie inside this range. Unchecked tiles
/// multiply six, and keep to its square root.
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

        let mut products = Array2::zeros((strip.len(), rows.shape.1));
        for block in &blocks {
            let by_column: &[f64] = cast_slice(&block.products);
            for (lane, i) in block.rows.clone().enumerate() {
                totals[i - strip.start] += cast_slice::<_, f64>(&block.totals)[lane];
                let out = row_mut(&mut products, i - strip.start);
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
            products: vec![zeros; source.shape.1.next_multiple_of(HALF_PANEL)],
            totals: zeros,
        };
        for (lane, i) in rows.enumerate() {
            for (index, columns) in block.columns.chunks_mut(PANEL).enumerate() {
                for (column, value) in columns.iter_mut().zip(source.z.panel(index)[i]) {
                    cast_slice_mut(column)[lane] = -2.0 * value;
                }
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
        let norms = &source.norms[first..first + N];
        let mut sums = [self.norms; N];
        for j in 0..N {
            let norm = simd.splat_f64s(norms[j] + source.weight.offset);
            for v in 0..3 {
                sums[j][v] = simd.add_f64s(sums[j][v], norm);
            }
        }
        for (index, columns) in self.columns.chunks(PANEL).enumerate() {
            let partners = &source.z.panel(index)[first..first + N];
            for k in 0..columns.len().min(PANEL) {
                let column = columns[k];
                for j in 0..N {
                    let value = simd.splat_f64s(partners[j][k]);
                    for v in 0..3 {
                        sums[j][v] = simd.mul_add_e_f64s(column[v], value, sums[j][v]);
                    }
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
            let mut totals = self.totals;
            for j in (0..N).step_by(2) {
                let w = paired_reciprocals(simd, d[j], d[j + 1]);
                weights[j] = tally(simd, w[0], &mut totals, &mut partner_totals[j]);
                weights[j + 1] = tally(simd, w[1], &mut totals, &mut partner_totals[j + 1]);
            }
            self.totals = totals;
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
            *slot = tally(simd, w, &mut self.totals, total);
        }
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
        let (tiles, rest) = self.products.as_chunks_mut::<N>();
        let from = |column: usize| (&source.z.panel(column / PANEL)[first..], column % PANEL);
        for (index, tile) in tiles.iter_mut().enumerate() {
            multiply_add(simd, tile, weights, from(index * N));
        }
        if let Some(tile) = rest.first_chunk_mut::<HALF_PANEL>() {
            multiply_add(simd, tile, weights, from(tiles.len() * N));
        }
    }
}

fn safe_norm(source: &PairRows<'_>, rows: Range<usize>, height: usize) -> f64 {
    // A pair can cancel only if both of its squared norms exceed this.
    let cancelling = source.weight.offset.max(source.weight.floor) / (4.0 * CANCELLATION);
    let largest = source.norms[rows.clone()].iter().fold(0.0, |top, &norm| norm.max(top));
    if rows.len() < height || cancelling < SMALLEST.sqrt() || largest >= LARGEST.sqrt() {
        0.0
    } else if largest >= cancelling {
        cancelling.min(LARGEST.sqrt())
    } else {
        LARGEST.sqrt()
    }
}

/// `tile[k] += Σⱼ weights[j] panel[j][offset + k]`
#[inline(always)]
fn multiply_add<S: Simd, const N: usize>(
    simd: S,
    tile: &mut [Lanes<S>; N],
    weights: &[Lanes<S>],
    (panel, offset): (&[[f64; PANEL]], usize),
) {
    let mut sums = *tile;
    let offset = offset.min(PANEL - N);
    for (&w, partner) in weights.iter().zip(panel) {
        let partner = &partner[offset..offset + N];
        for k in 0..N {
            let value = simd.splat_f64s(partner[k]);
            for v in 0..3 {
                sums[k][v] = simd.mul_add_e_f64s(w[v], value, sums[k][v]);
            }
        }
    }
    *tile = sums;
}

/// Adds one partner's weights to the totals of both rows.
#[inline(always)]
fn tally<S: Simd>(simd: S, w: Lanes<S>, totals: &mut Lanes<S>, partner: &mut S::f64s) -> Lanes<S> {
    for v in 0..3 {
        totals[v] = simd.add_f64s(totals[v], w[v]);
    }
    *partner = simd.add_f64s(*partner, simd.add_f64s(simd.add_f64s(w[0], w[1]), w[2]));
    w
}

/// Six reciprocals from one division.
#[inline(always)]
fn paired_reciprocals<S: Simd>(simd: S, a: Lanes<S>, b: Lanes<S>) -> [Lanes<S>; 2] {
    let mut both = [a; 2];
    for v in 0..3 {
        both[0][v] = simd.mul_f64s(a[v], b[v]);
    }
    let over_ab = reciprocals(simd, both[0]);
    for v in 0..3 {
        both[0][v] = simd.mul_f64s(over_ab[v], b[v]);
        both[1][v] = simd.mul_f64s(over_ab[v], a[v]);
    }
    both
}

/// Three reciprocals from one division, which takes as long as thirty multiplications.
#[inline(always)]
fn reciprocals<S: Simd>(simd: S, [a, b, c]: Lanes<S>) -> Lanes<S> {
    let bc = simd.mul_f64s(b, c);
    let over_abc = simd.div_f64s(simd.splat_f64s(1.0), simd.mul_f64s(a, bc));
    let over_bc = simd.mul_f64s(over_abc, a);
    [simd.mul_f64s(over_abc, bc), simd.mul_f64s(over_bc, c), simd.mul_f64s(over_bc, b)]
}
