//! The Cholesky factorisation and what follows from it.

use faer::linalg::solvers::LltError;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{MatMut, Par, Side};
use ndarray::{Array2, ArrayView2};

use super::convert::{from_faer, to_faer, to_faer_mut};
use super::{gram, mul, normalise_rows};

/// `a = root root'` with a lower triangular root.
#[derive(Debug, Clone)]
pub struct Cholesky {
    pub root: Array2<f64>,
}

impl Cholesky {
    /// Reads the lower triangle. The error is the first pivot that is not positive.
    pub fn new(a: ArrayView2<'_, f64>) -> Result<Self, usize> {
        match to_faer(a).llt(Side::Lower) {
            Ok(factor) => Ok(Self { root: from_faer(factor.L()) }),
            Err(LltError::NonPositivePivot { index }) => Err(index),
        }
    }

    /// The inverse of the root: it maps data of scatter `a` to data of identity scatter.
    pub fn whitener(&self) -> Array2<f64> {
        invert_lower(&self.root)
    }

    pub fn inverse(&self) -> Array2<f64> {
        gram(self.whitener().view())
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * self.root.diag().iter().map(|pivot| pivot.ln()).sum::<f64>()
    }

    /// `a⁻¹ b`
    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut x = b.to_vec();
        let (root, mut column) =
            (to_faer(self.root.view()), MatMut::from_column_major_slice_mut(&mut x, b.len(), 1));
        solve_lower_triangular_in_place(root, column.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(root.transpose(), column, Par::Seq);
        x
    }
}

pub fn invert_lower(lower: &Array2<f64>) -> Array2<f64> {
    let mut inverse = Array2::zeros(lower.dim());
    let out = to_faer_mut(inverse.view_mut());
    invert_lower_triangular(out, to_faer(lower.view()), Par::Seq);
    inverse
}

/// The rows of `a`, each made orthogonal to those before it and of unit length.
pub fn orthonormalise(mut a: Array2<f64>) -> crate::Result<Array2<f64>> {
    // Rows that nearly coincide lose digits to the Gram matrix, and so get another round.
    for _ in 0..4 {
        normalise_rows(&mut a);
        let mut products = gram(a.t());
        products.diag_mut().fill(1.0 + 1e-12);
        let Ok(factor) = Cholesky::new(products.view()) else { break };
        a = mul(factor.whitener().view(), a.view());
        if factor.root.diag().iter().all(|&pivot| pivot > 1e-2) {
            return Ok(a);
        }
    }
    Err(crate::Error::SEPARATION)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::row;
    use crate::testing::{positive_definite, relative_error};

    #[test]
    fn inverse_and_solve_undo_the_matrix() {
        for p in [1, 2, 17, 130] {
            let a = positive_definite(p, 3);
            let factor = Cholesky::new(a.view()).unwrap();
            assert!(relative_error(&factor.inverse().dot(&a), &Array2::eye(p)) < 1e-9);
            assert!((factor.solve(row(&a, 0))[0] - 1.0).abs() < 1e-9);
        }
    }

    #[test]
    fn the_error_is_the_failing_pivot() {
        let a = ndarray::array![[1.0, 2.0], [2.0, 1.0]];
        assert_eq!(Cholesky::new(a.view()).unwrap_err(), 1);
    }
}
