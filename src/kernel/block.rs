//! A block of consecutive first rows, transposed into lanes, and their running sums.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::Simd;

use super::packed::{PANEL, Packed};
use super::real::{Real, Vector};
use super::tile::{
    Lanes, decayed, denominators, multiply_add, paired_reciprocals, reciprocals, times,
};

pub struct Block<'a, T: Real, S: Simd> {
    simd: S,
    source: &'a Packed<T>,
    pub rows: Range<usize>,
    /// `-2 zᵢ`, one entry per column.
    columns: Vec<Lanes<T, S>>,
    /// Each lane's own position.
    positions: Lanes<T, S>,
    norms: Lanes<T, S>,
    counts: Lanes<T, S>,
    /// Partners of smaller squared norm need no check for cancellation or overflow.
    safe_norm: T,
    products: Vec<[Lanes<T, S>; PANEL]>,
    totals: Lanes<T, S>,
}

impl<'a, T: Real, S: Simd> Block<'a, T, S> {
    pub const HEIGHT: usize = size_of::<Lanes<T, S>>() / size_of::<T>();

    #[inline(always)]
    pub fn new(simd: S, source: &'a Packed<T>, rows: Range<usize>) -> Self {
        let zeros = Lanes::<T, S>::zeroed();
        let mut block = Self {
            simd,
            source,
            rows: rows.clone(),
            columns: vec![zeros; source.shape.1],
            // Unused lanes come after every partner, so they are never paired.
            positions: [T::constant(simd, f64::INFINITY); 2],
            norms: [T::constant(simd, 1.0); 2],
            counts: zeros,
            safe_norm: T::round(safe_norm(source, rows.clone())),
            products: vec![[zeros; PANEL]; source.panels.len()],
            totals: zeros,
        };
        for (columns, panel) in block.columns.chunks_mut(PANEL).zip(&source.panels) {
            for (k, column) in columns.iter_mut().enumerate().take(PANEL) {
                for (out, row) in cast_slice_mut(column).iter_mut().zip(&panel[rows.clone()]) {
                    *out = row[k];
                }
                *column = times::<T, S>(simd, *column, [T::constant(simd, -2.0); 2]);
            }
        }
        for (lane, i) in rows.enumerate() {
            cast_slice_mut(&mut block.positions)[lane] = T::round(lane as f64);
            cast_slice_mut(&mut block.norms)[lane] = source.norms[i];
            if let Some(counts) = &source.counts {
                cast_slice_mut(&mut block.counts)[lane] = counts[i];
            }
        }
        block
    }

    /// Writes the weights for `N` partners from `first`, and adds them to the totals of both rows.
    #[inline(always)]
    pub fn weigh<const N: usize>(
        &mut self,
        first: usize,
        weights: &mut [Lanes<T, S>; N],
        partner_totals: &mut [Vector<T, S>; N],
        on_skipped: &mut dyn FnMut(usize, usize),
    ) {
        let (simd, source) = (self.simd, self.source);
        let is_safe = |safe: bool, norm: &T| safe & (*norm < self.safe_norm);
        let safe = source.norms[first..first + N].iter().fold(first + N <= source.shape.0, is_safe);
        let all_paired = self.rows.len() == Self::HEIGHT
            && first >= self.rows.end
            && first + N <= self.rows.start + source.bandwidth + 1;
        let d = denominators::<T, S, N>(simd, (&self.columns, self.norms), source, first);
        if safe {
            if source.weight.decay > 0.0 {
                for (w, d) in weights.iter_mut().zip(d) {
                    *w = decayed::<T, S>(simd, d, source.weight.decay);
                }
            } else {
                for j in (0..N).step_by(2) {
                    [weights[j], weights[j + 1]] = paired_reciprocals::<T, S>(simd, d[j], d[j + 1]);
                }
            }
            if !all_paired {
                for (j, w) in (first..).zip(weights.iter_mut()) {
                    *w = self.only_paired(j, *w);
                }
            }
        } else {
            *weights = d;
            for (j, w) in (first..).zip(weights.iter_mut()) {
                *w = if j < source.shape.0 {
                    self.checked_weights(j, *w, on_skipped)
                } else {
                    Zeroable::zeroed()
                };
            }
        }
        if let Some(counts) = &source.counts {
            for (w, &count) in weights.iter_mut().zip(&counts[first..first + N]) {
                let both = times::<T, S>(simd, self.counts, [T::splat(simd, count); 2]);
                *w = times::<T, S>(simd, *w, both);
            }
        }
        let mut totals = Lanes::<T, S>::zeroed();
        for (w, partner) in weights.iter().zip(partner_totals) {
            totals = [T::add(simd, totals[0], w[0]), T::add(simd, totals[1], w[1])];
            *partner = T::add(simd, *partner, T::add(simd, w[0], w[1]));
        }
        for (all, tile) in self.totals.iter_mut().zip(totals) {
            *all = T::add(simd, *all, tile);
        }
    }

    /// Zeroes the lanes that are not paired with row `j`.
    #[inline(always)]
    fn only_paired(&self, j: usize, mut w: Lanes<T, S>) -> Lanes<T, S> {
        let (simd, zero) = (self.simd, Vector::<T, S>::zeroed());
        let position = j as isize - self.rows.start as isize;
        let before = T::constant(simd, position as f64);
        let from = T::constant(simd, (position - self.source.bandwidth as isize) as f64);
        for (w, lane) in w.iter_mut().zip(self.positions) {
            *w = T::if_less(simd, [lane, before, *w, zero]);
            *w = T::if_less(simd, [lane, from, zero, *w]);
        }
        w
    }

    /// The weights for row `j`, where some denominators may be unreliable.
    #[inline(always)]
    fn checked_weights(
        &self,
        j: usize,
        mut d: Lanes<T, S>,
        on_skipped: &mut dyn FnMut(usize, usize),
    ) -> Lanes<T, S> {
        let simd = self.simd;
        let (zero, one) = (Vector::<T, S>::zeroed(), T::constant(simd, 1.0));
        let (share, largest) = (T::constant(simd, T::CANCELLATION), T::constant(simd, T::LARGEST));
        let partner = T::CANCELLATION * self.source.norms[j].into() + 1.0 / T::LARGEST;
        let paired = self.only_paired(j, [one; 2]);
        let (mut kept, mut skipped) = (paired, paired);
        for v in 0..2 {
            let smallest = T::mul_add(simd, [share, self.norms[v], T::constant(simd, partner)]);
            kept[v] = T::if_less(simd, [smallest, d[v], kept[v], zero]);
            kept[v] = T::if_less(simd, [d[v], largest, kept[v], zero]);
            skipped[v] = T::if_less(simd, [kept[v], paired[v], one, zero]);
            d[v] = T::if_less(simd, [zero, kept[v], d[v], one]);
        }
        if T::sum(simd, T::add(simd, skipped[0], skipped[1])) > T::zeroed() {
            for (i, &flag) in self.rows.clone().zip(cast_slice::<_, T>(&skipped)) {
                if flag > T::zeroed() {
                    on_skipped(i, j);
                }
            }
        }
        let decay = self.source.weight.decay;
        let weights = if decay > 0.0 {
            decayed::<T, S>(simd, d, decay)
        } else {
            reciprocals::<T, S>(simd, d)
        };
        times::<T, S>(simd, weights, kept)
    }

    /// Adds `Σⱼ wᵢⱼ zⱼ` over the partners from `first`, in tiles of at most `N` columns.
    #[inline(always)]
    pub fn accumulate<const N: usize>(&mut self, first: usize, weights: &[Lanes<T, S>]) {
        let simd = self.simd;
        let panels = self.source.panels.iter().zip(self.columns.chunks(PANEL));
        for (out, (panel, columns)) in self.products.iter_mut().zip(panels) {
            let panel = &panel[first..];
            match columns.len() {
                ..=4 => multiply_add::<T, S, 0, 4>(simd, out, weights, panel),
                5..=6 => multiply_add::<T, S, 0, 6>(simd, out, weights, panel),
                7..=8 => {
                    multiply_add::<T, S, 0, 4>(simd, out, weights, panel);
                    multiply_add::<T, S, 4, 4>(simd, out, weights, panel);
                }
                _ if N == PANEL => multiply_add::<T, S, 0, PANEL>(simd, out, weights, panel),
                _ => {
                    multiply_add::<T, S, 0, 6>(simd, out, weights, panel);
                    multiply_add::<T, S, 6, 6>(simd, out, weights, panel);
                }
            }
        }
    }

    /// Adds the rows' totals so far to `out`, and restarts them. Long sums of nearly equal
    /// weights would drift in single precision.
    #[inline(always)]
    pub fn hand_over_totals(&mut self, out: &mut [f64]) {
        for (out, &total) in out.iter_mut().zip(cast_slice::<_, T>(&self.totals)) {
            *out += total.into();
        }
        self.totals = Zeroable::zeroed();
    }

    /// Writes the products, row after row.
    #[inline(always)]
    pub fn write_products(&self, out: &mut [f64]) {
        let by_column: &[T] = cast_slice(self.products.as_flattened());
        for (lane, row) in out.chunks_exact_mut(self.columns.len()).enumerate() {
            for (out, column) in row.iter_mut().zip(by_column.chunks_exact(Self::HEIGHT)) {
                *out = column[lane].into();
            }
        }
    }
}

fn safe_norm<T: Real>(source: &Packed<T>, rows: Range<usize>) -> f64 {
    let (least, limit) = (source.weight.least_denominator(), T::LARGEST.sqrt());
    // A pair can cancel only if both of its squared norms exceed this.
    let cancelling = least / (4.0 * T::CANCELLATION);
    let largest = source.norms[rows].iter().fold(0.0, |top, &norm| norm.into().max(top));
    if !(1.0 / limit..limit).contains(&least) || largest >= limit {
        0.0
    } else if largest >= cancelling {
        cancelling.min(limit)
    } else {
        limit
    }
}
