//! Eigen- and singular value decompositions.

use faer::Side;
use ndarray::{Array1, Array2, ArrayView2, s};

use super::cholesky::orthonormalise;
use super::convert::{from_faer, to_faer, to_nalgebra};
use super::mul;
use super::product::gram;
use crate::{Error, Result};

/// The largest order at which nalgebra is used.
const MAX_SMALL: usize = 8;
const MAX_SWEEPS: usize = 1000;
/// The largest condition number of a Gram matrix whose inverse root is used.
const MAX_CONDITION: f64 = 1e3;

/// Eigenvalues in decreasing order, with one eigenvector per row.
#[derive(Debug, Clone)]
pub struct Eigen {
    pub values: Vec<f64>,
    pub vectors: Array2<f64>,
}

pub fn symmetric_eigen(a: ArrayView2<'_, f64>) -> Result<Eigen> {
    let failure = Error::Numerical("An eigendecomposition");
    if !a.iter().all(|v| v.is_finite()) {
        return Err(failure);
    }
    let p = a.nrows();
    if p <= MAX_SMALL {
        let eigen = to_nalgebra(a).try_symmetric_eigen(f64::EPSILON, MAX_SWEEPS);
        let eigen = eigen.ok_or(failure)?;
        return Ok(sorted(p, |i| eigen.eigenvalues[i], |i, j| eigen.eigenvectors[(j, i)]));
    }
    let eigen = to_faer(a).self_adjoint_eigen(Side::Lower).or(Err(failure))?;
    Ok(sorted(p, |i| eigen.S()[i], |i, j| eigen.U()[(j, i)]))
}

/// An orthonormal basis of all that is orthogonal to these directions.
pub fn orthogonal_complement(directions: &Array2<f64>) -> Result<Array2<f64>> {
    let (k, p) = directions.dim();
    if k == 0 {
        return Ok(Array2::eye(p));
    } else if k == p {
        return Ok(Array2::zeros((0, p)));
    }
    let projector = gram(orthonormalise(directions.clone())?.view());
    Ok(symmetric_eigen(projector.view())?.vectors.slice(s![k.., ..]).to_owned())
}

fn sorted(p: usize, value: impl Fn(usize) -> f64, vector: impl Fn(usize, usize) -> f64) -> Eigen {
    let mut order: Vec<usize> = (0..p).collect();
    order.sort_by(|&i, &j| value(j).total_cmp(&value(i)));
    Eigen {
        values: order.iter().map(|&i| value(i)).collect(),
        vectors: Array2::from_shape_fn((p, p), |(i, j)| vector(order[i], j)),
    }
}

/// `U V'` from the singular value decomposition `a = U D V'` of a wide matrix: the nearest
/// matrix with orthonormal rows.
pub fn polar_factor(a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let failure = Error::Numerical("A singular value decomposition");
    if !a.iter().all(|v| v.is_finite()) {
        return Err(failure);
    }
    if a.nrows() == 1
        && let square = a.row(0).dot(&a.row(0))
        && square.is_normal()
    {
        return Ok(&a / square.sqrt());
    }
    // `(a a')^-1/2 a` is quicker, and accurate where squaring the condition number does no harm.
    if let Ok(Eigen { values, vectors }) = symmetric_eigen(mul(a, a.t()).view())
        && values.last().is_some_and(|&least| least > (values[0] / MAX_CONDITION).max(1e-200))
    {
        let scaled = &vectors.t() / &Array1::from(values).mapv(f64::sqrt);
        return Ok(mul(mul(scaled.view(), vectors.view()).view(), a));
    }
    let svd = to_faer(a.t()).thin_svd().or(Err(failure))?;
    Ok(from_faer((svd.V() * svd.U().transpose()).as_ref()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, positive_definite, relative_error, seeded};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn eigenvectors_diagonalise(p in 1..20usize, seed: u64) {
            let a = positive_definite(p, seed);
            let Eigen { values, vectors } = symmetric_eigen(a.view()).unwrap();
            prop_assert!(values.is_sorted_by(|a, b| a >= b));
            let diagonal = Array2::from_diag(&ndarray::arr1(&values));
            prop_assert!(relative_error(&vectors.dot(&a).dot(&vectors.t()), &diagonal) < 1e-12);
        }

        #[test]
        fn polar_factor_is_orthonormal_and_aligned(k in 1..14usize, extra in 0..6usize, seed: u64) {
            // Every other matrix is too ill-conditioned for the Gram matrix.
            let mut a = gaussian(k, k + extra, seed);
            a.row_mut(0).mapv_inplace(|v| v * if seed % 2 == 0 { 1e-4 } else { 1.0 });
            let factor = polar_factor(a.view()).unwrap();
            prop_assert!(relative_error(&factor.dot(&factor.t()), &Array2::eye(k)) < 1e-12);
            let stretch = a.dot(&factor.t());
            prop_assert!(relative_error(&stretch, &stretch.t().to_owned()) < 1e-12);
            prop_assert!(crate::linalg::Cholesky::new(stretch.view()).is_ok());
        }
    }
}
