//! The arithmetic that stays in registers: first rows lie along the lanes of two vectors, and
//! partners are broadcast.

// Tiles index several small arrays in step, and the loops must unroll.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::packed::{PANEL, Packed};
use super::real::{Real, Vector};

/// One value for each first row of a block.
pub type Lanes<T, S> = [Vector<T, S>; 2];

/// The weights' denominators for partners `first..first + N`, given `-2 zᵢ` by column.
#[inline(always)]
pub fn denominators<T: Real, S: Simd, const N: usize>(
    simd: S,
    (columns, norms): (&[Lanes<T, S>], Lanes<T, S>),
    source: &Packed<T>,
    first: usize,
) -> [Lanes<T, S>; N] {
    let partner_norms = &source.norms[first..first + N];
    let mut sums = [norms; N];
    for j in 0..N {
        let norm = T::splat(simd, partner_norms[j]);
        for v in 0..2 {
            sums[j][v] = T::add(simd, sums[j][v], norm);
        }
    }
    for (columns, panel) in columns.chunks(PANEL).zip(&source.panels) {
        let partners = &panel[first..first + N];
        for k in 0..columns.len().min(PANEL) {
            let column = columns[k];
            for j in 0..N {
                let value = T::splat(simd, partners[j][k]);
                for v in 0..2 {
                    sums[j][v] = T::mul_add(simd, [column[v], value, sums[j][v]]);
                }
            }
        }
    }
    let floor = T::constant(simd, source.weight.floor);
    for j in 0..N {
        for v in 0..2 {
            sums[j][v] = T::max(simd, sums[j][v], floor);
        }
    }
    sums
}

/// `products[k] += Σⱼ weights[j] panel[j][k]`, for the `N` columns from `FROM`.
#[inline(always)]
pub fn multiply_add<T: Real, S: Simd, const FROM: usize, const N: usize>(
    simd: S,
    products: &mut [Lanes<T, S>; PANEL],
    weights: &[Lanes<T, S>],
    panel: &[[T; PANEL]],
) {
    let tile: &mut [_; N] = products[FROM..].first_chunk_mut().expect("inside the panel");
    let mut sums = *tile;
    for (&w, partner) in weights.iter().zip(panel) {
        for k in 0..N {
            let value = T::splat(simd, partner[FROM + k]);
            for v in 0..2 {
                sums[k][v] = T::mul_add(simd, [w[v], value, sums[k][v]]);
            }
        }
    }
    *tile = sums;
}

#[inline(always)]
pub fn times<T: Real, S: Simd>(simd: S, a: Lanes<T, S>, b: Lanes<T, S>) -> Lanes<T, S> {
    [T::mul(simd, a[0], b[0]), T::mul(simd, a[1], b[1])]
}

/// Two reciprocals from one division, which takes as long as ten to thirty multiplications.
#[inline(always)]
pub fn reciprocals<T: Real, S: Simd>(simd: S, [a, b]: Lanes<T, S>) -> Lanes<T, S> {
    let over_ab = T::div(simd, T::constant(simd, 1.0), T::mul(simd, a, b));
    [T::mul(simd, over_ab, b), T::mul(simd, over_ab, a)]
}

/// Four reciprocals from one division.
#[inline(always)]
pub fn paired_reciprocals<T: Real, S: Simd>(
    simd: S,
    a: Lanes<T, S>,
    b: Lanes<T, S>,
) -> [Lanes<T, S>; 2] {
    let over_ab = reciprocals::<T, S>(simd, times::<T, S>(simd, a, b));
    [times::<T, S>(simd, over_ab, b), times::<T, S>(simd, over_ab, a)]
}

/// `exp(-decay x)`, as a power of a short series. It is good to 1e-12 where it is over 1e-60, and stays
/// above 1e-280, since smaller numbers are slow. Only double precision can hold that.
#[inline(always)]
pub fn decayed<T: Real, S: Simd>(simd: S, mut x: Lanes<T, S>, decay: f64) -> Lanes<T, S> {
    const FACTORIALS: [f64; 10] =
        [1.0, 1.0, 2.0, 6.0, 24.0, 120.0, 720.0, 5040.0, 40320.0, 362880.0];
    for v in 0..2 {
        let y = T::max(
            simd,
            T::mul(simd, x[v], T::constant(simd, -decay / 1024.0)),
            T::constant(simd, -0.625),
        );
        x[v] = T::constant(simd, 1.0 / 3628800.0);
        for k in (0..FACTORIALS.len()).rev() {
            x[v] = T::mul_add(simd, [x[v], y, T::constant(simd, 1.0 / FACTORIALS[k])]);
        }
        for _ in 0..10 {
            x[v] = T::mul(simd, x[v], x[v]);
        }
    }
    x
}
