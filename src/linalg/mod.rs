//! Dense linear algebra on `ndarray` matrices. No other module names a linear algebra library.
//!
//! faer's blocked routines do the work, except for the smallest eigendecompositions, where
//! nalgebra is quicker (`benches/linalg.rs` compares them).

mod cholesky;
mod columns;
mod convert;
mod lbfgs;
mod lu;
mod orthonormal;
mod product;
mod spectral;
mod vector;

pub use self::cholesky::{Cholesky, invert_lower, orthonormalise};
pub use self::columns::{columns_of, joined, transposed, weighted_squares};
pub use self::lbfgs::{Lbfgs, Secant};
pub use self::lu::invert;
pub use self::orthonormal::Orthonormal;
pub use self::product::{
    add_product, cross, gram, mul, mul_into, mul_lower, mul_transposed, product, projection,
    whiten, whiten_into,
};
pub use self::spectral::{Eigen, orthogonal_complement, polar_factor, symmetric_eigen};
pub use self::vector::{
    axpy, dot, highest, normalise, normalise_rows, ranked, row, row_mut, squared_lengths,
    standardize, weighted_sums,
};
