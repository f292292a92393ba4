//! Matrix products. Operands are contiguous in either order; results are row-major.

use std::ops::Range;

use faer::linalg::matmul::{matmul, triangular, triangular::BlockStructure};
use faer::traits::RealField;
use faer::{Accum, Par};
use ndarray::{Array2, ArrayView2, ArrayViewMut2};
use rayon::prelude::*;

use super::convert::{to_faer, to_faer_mut};
use crate::parallel::reduce_blocks;

/// Below this order, skipping the zero half of a triangle costs more than it saves.
const MIN_TRIANGULAR: usize = 48;
/// Rows of a large product that one thread computes.
const BLOCK_ROWS: usize = 128;
/// Multiplications from which a product is worth sharing between threads.
const MIN_SHARED: usize = 1 << 23;

/// `out = a b`, on the calling thread.
pub fn mul_into<T: RealField + From<f32>>(
    out: ArrayViewMut2<'_, T>,
    a: ArrayView2<'_, T>,
    b: ArrayView2<'_, T>,
) {
    let out = to_faer_mut(out);
    matmul(out, Accum::Replace, to_faer(a), to_faer(b), T::from(1.0), Par::Seq);
}

/// `out += a b`, on the calling thread.
pub fn add_product(out: ArrayViewMut2<'_, f64>, a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) {
    matmul(to_faer_mut(out), Accum::Add, to_faer(a), to_faer(b), 1.0, Par::Seq);
}

/// `a b` in single precision, on the calling thread.
pub fn product(a: ArrayView2<'_, f32>, b: ArrayView2<'_, f32>) -> Array2<f32> {
    let mut out = Array2::zeros((a.nrows(), b.ncols()));
    mul_into(out.view_mut(), a, b);
    out
}

/// `a b`, shared between threads in fixed blocks of rows when it is large.
pub fn mul(a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Array2<f64> {
    let mut out = Array2::zeros((a.nrows(), b.ncols()));
    if a.len() * b.ncols() < MIN_SHARED {
        mul_into(out.view_mut(), a, b);
        return out;
    }
    let (a, b) = (to_faer(a), to_faer(b));
    let blocks = out.axis_chunks_iter_mut(ndarray::Axis(0), BLOCK_ROWS);
    let blocks: Vec<_> = blocks.enumerate().collect();
    blocks.into_par_iter().for_each(|(index, block)| {
        let rows = a.subrows(index * BLOCK_ROWS, block.nrows());
        matmul(to_faer_mut(block), Accum::Replace, rows, b, 1.0, Par::Seq);
    });
    out
}

/// `(a b)'` for a tall `a`, shared between threads in fixed blocks of its rows.
pub fn mul_transposed(a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Array2<f64> {
    let mut out = Array2::zeros((b.ncols(), a.nrows()));
    let (mut rest, mut blocks, size) =
        (to_faer_mut(out.view_mut()), Vec::new(), tall_block(a.nrows()));
    while rest.ncols() > 0 {
        let count = rest.ncols().min(size);
        let (block, later) = rest.split_at_col_mut(count);
        blocks.push(block);
        rest = later;
    }
    let (a, b) = (to_faer(a), to_faer(b));
    blocks.into_par_iter().enumerate().for_each(|(index, block)| {
        let rows = a.subrows(index * size, block.ncols());
        matmul(block.transpose_mut(), Accum::Replace, rows, b, 1.0, Par::Seq);
    });
    out
}

/// `a' b` for two tall matrices, shared between threads in fixed blocks of their rows.
pub fn cross(a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Array2<f64> {
    let (a, b) = (to_faer(a), to_faer(b));
    let of_block = |rows: Range<usize>| {
        let mut out = Array2::zeros((a.ncols(), b.ncols()));
        let (a, b) = (a.subrows(rows.start, rows.len()), b.subrows(rows.start, rows.len()));
        matmul(to_faer_mut(out.view_mut()), Accum::Replace, a.transpose(), b, 1.0, Par::Seq);
        Ok(out)
    };
    reduce_blocks(0..a.nrows(), tall_block(a.nrows()), &of_block, &|a, b| a + b)
        .expect("no block fails")
}

/// The rows in each of a power of two of blocks, which threads share evenly.
fn tall_block(n: usize) -> usize {
    n.div_ceil(n.div_ceil(8 * BLOCK_ROWS).next_power_of_two()).max(1)
}

/// `z axes' axes`. For orthonormal `axes`, one per row, that is the part of each row of `z` in their span.
pub fn projection(z: ArrayView2<'_, f64>, axes: ArrayView2<'_, f64>) -> Array2<f64> {
    mul(mul(z, axes.t()).view(), axes)
}

/// `x whitener'`, for a lower triangular `whitener`, on the calling thread.
pub fn whiten(x: ArrayView2<'_, f64>, whitener: &Array2<f64>) -> Array2<f64> {
    let mut z = Array2::zeros(x.dim());
    whiten_into(z.view_mut(), x, whitener);
    z
}

/// [`whiten`], into `out`.
pub fn whiten_into(out: ArrayViewMut2<'_, f64>, x: ArrayView2<'_, f64>, whitener: &Array2<f64>) {
    let p = whitener.nrows();
    let out = to_faer_mut(out);
    let (x, upper) = (to_faer(x), to_faer(whitener.t()));
    if p < MIN_TRIANGULAR {
        return matmul(out, Accum::Replace, x, upper, 1.0, Par::Seq);
    }
    let (full, half) = (BlockStructure::Rectangular, BlockStructure::TriangularUpper);
    triangular::matmul(out, full, Accum::Replace, x, full, upper, half, 1.0, Par::Seq);
}

/// `a b`, for two lower triangular matrices, on the calling thread.
pub fn mul_lower(a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    let (mut product, half) = (Array2::zeros(a.dim()), BlockStructure::TriangularLower);
    if a.nrows() < MIN_TRIANGULAR {
        mul_into(product.view_mut(), a.view(), b.view());
    } else {
        let (out, a, b) = (to_faer_mut(product.view_mut()), to_faer(a.view()), to_faer(b.view()));
        triangular::matmul(out, half, Accum::Replace, a, half, b, half, 1.0, Par::Seq);
    }
    product
}

/// `x'x`, exactly symmetric, on the calling thread.
pub fn gram(x: ArrayView2<'_, f64>) -> Array2<f64> {
    let p = x.ncols();
    let mut out = Array2::zeros((p, p));
    if p < MIN_TRIANGULAR {
        mul_into(out.view_mut(), x.t(), x);
    } else {
        let (full, half) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
        let (lower, x) = (to_faer_mut(out.view_mut()), to_faer(x));
        let left = x.transpose();
        triangular::matmul(lower, half, Accum::Replace, left, full, x, full, 1.0, Par::Seq);
    }
    for i in 0..p {
        for j in 0..i {
            out[(j, i)] = out[(i, j)];
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, relative_error};

    #[test]
    fn products_match_ndarray_either_side_of_each_threshold() {
        for (n, p) in [(1, 1), (9, 47), (9, 48), (300, 200)] {
            let (x, mut lower) = (gaussian(n, p, 1), gaussian(p, p, 2));
            lower.indexed_iter_mut().for_each(|((i, j), v)| *v *= f64::from(j <= i));
            let expected = x.dot(&lower.t());
            let mut out = Array2::zeros((n, p));
            whiten_into(out.view_mut(), x.view(), &lower);
            assert!(relative_error(&out, &expected) < 1e-13);
            assert!(relative_error(&mul(x.view(), lower.t()), &expected) < 1e-13);
            assert!(relative_error(&mul_lower(&lower, &lower), &lower.dot(&lower)) < 1e-13);
            assert!(relative_error(&gram(x.view()), &x.t().dot(&x)) < 1e-13);
        }
    }
}
