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

pub use cholesky::{Cholesky, invert_lower, orthonormalise};
pub use columns::{columns_of, joined, transposed, weighted_squares};
pub use lbfgs::{Lbfgs, Secant};
pub use lu::invert;
pub use orthonormal::Orthonormal;
pub use product::{
    add_product, cross, gram, mul, mul_into, mul_lower, mul_transposed, product, projection,
    whiten, whiten_into,
};
pub use spectral::{Eigen, polar_factor, symmetric_eigen};
pub use vector::{
    axpy, column_sums, dot, highest, normalise, normalise_rows, ranked, row, row_mut,
    squared_lengths, standardize,
};
