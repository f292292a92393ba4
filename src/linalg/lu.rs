//! The inverse of a square matrix that need not be symmetric.

use faer::linalg::solvers::DenseSolveCore;
use ndarray::{Array2, ArrayView2};

use super::convert::{from_faer, to_faer};

/// The inverse, and the logarithm of the absolute determinant. They are not finite for a singular matrix.
pub fn invert(a: ArrayView2<'_, f64>) -> (Array2<f64>, f64) {
    let factors = to_faer(a).partial_piv_lu();
    let log_determinant = (0..a.nrows()).map(|i| factors.U()[(i, i)].abs().ln()).sum();
    (from_faer(factors.inverse().as_ref()), log_determinant)
}
