//! The two products with `S2 S1^-1/2` in each iteration of Algorithm 1. Through the zeros of `B`
//! they take `O(k r p)`, where dense ones would take `O(k p²)`.

use ndarray::Array2;
use rayon::prelude::*;

use super::{Ics, MIN_SHARED};
use crate::kernel::Isa;
use crate::linalg::{Cholesky, axpy, mul, row};

pub struct Products {
    /// `S2 S1^-1/2`
    root: Array2<f64>,
    /// `S2 S1^-1 S2`, once it is needed.
    square: Option<Array2<f64>>,
}

impl Products {
    pub fn new(ics: &Ics) -> Self {
        Self { root: mul(ics.s2.view(), ics.unmixing.t()), square: None }
    }

    /// `C = S1^-1/2 S2 B`
    pub fn image(&self, b: &Array2<f64>) -> Array2<f64> {
        sparse_product(b, &self.root)
    }

    /// `S2 S1^-1/2 A`
    pub fn targets(&self, a: &Array2<f64>) -> Array2<f64> {
        mul(a.view(), self.root.t())
    }

    /// The same as `S2 S1^-1 S2 B (A'C)^-1`, which holds because the orthonormal `A` spans `C`.
    /// `None` if that is no quicker, or if components nearly coincide and it would be inaccurate.
    pub fn targets_from_sparse(
        &mut self,
        a: &Array2<f64>,
        c: &Array2<f64>,
        b: &Array2<f64>,
    ) -> Option<Array2<f64>> {
        let p = b.ncols();
        if p < 64 || 2 * b.iter().filter(|&&v| v != 0.0).count() > p {
            return None;
        }
        let shares = mul(a.view(), c.t());
        let inner = mul(shares.t(), shares.view());
        let inverse = Cholesky::new(inner.view()).ok()?.inverse();
        if inverse.diag().sum() * inner.diag().sum() > 1e7 {
            return None;
        }
        let square = self.square.get_or_insert_with(|| mul(self.root.view(), self.root.t()));
        Some(mul(mul(shares.view(), inverse.view()).view(), sparse_product(b, square).view()))
    }
}

/// `sparse dense`, skipping the zeros.
fn sparse_product(sparse: &Array2<f64>, dense: &Array2<f64>) -> Array2<f64> {
    let mut product = Array2::zeros((sparse.nrows(), dense.ncols()));
    let of_row = |(j, out): (usize, &mut [f64])| {
        Isa::best().run(
            #[inline(always)]
            || {
                for (i, &value) in row(sparse, j).iter().enumerate().filter(|(_, v)| **v != 0.0) {
                    axpy(out, value, row(dense, i));
                }
            },
        );
    };
    let (values, p) = (product.as_slice_mut().expect("a row-major product"), dense.ncols());
    if p < MIN_SHARED {
        values.chunks_mut(p).enumerate().for_each(of_row);
    } else {
        values.par_chunks_mut(p).enumerate().for_each(of_row);
    }
    product
}
