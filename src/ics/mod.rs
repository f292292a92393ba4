//! Invariant coordinate selection for any two scatter matrices, plain and sparse.

mod plain;
mod products;
mod sparse;
mod stopping;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};

pub use self::plain::Ics;
pub use self::sparse::sparse_ics;
pub use self::stopping::Limits;
use crate::lasso::Sparsity;
use crate::linalg::{Eigen, mul, symmetric_eigen};
use crate::{Control, Result};

/// Columns from which the components of one iteration are worth sharing between threads.
const MIN_SHARED: usize = 200;

/// Loadings, with the facts of their convergence.
#[derive(Debug, Clone)]
pub struct Fit {
    /// One component per row: the paper's `B'`.
    pub components: Array2<f64>,
    /// `b'S2b / b'S1b` for each component.
    pub kurtosis: Vec<f64>,
    pub n_iter: usize,
    pub stop_reason: StopReason,
    /// The relative change of the loadings in the last iteration.
    pub residual: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StopReason {
    Converged,
    Cycle,
    MaxIter,
}

impl StopReason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::Cycle => "cycle",
            Self::MaxIter => "max_iter",
        }
    }
}

/// Algorithm 1 made ready for any number of fits to one pair of scatters.
pub struct Problem {
    ics: Ics,
    /// What the columns were divided by.
    scales: Array1<f64>,
}

impl Problem {
    /// With `standardize`, loadings are penalised in units of `sqrt(diag(S1))`.
    pub fn new(s1: Array2<f64>, s2: Array2<f64>, standardize: bool) -> Result<Self> {
        let scales = s1.diag().mapv(|v| if standardize { v.sqrt() } else { 1.0 });
        Ok(Self { ics: Ics::new(s1, s2)?.rescaled(&scales), scales })
    }

    pub fn plain(&self, k: usize) -> Fit {
        self.in_original_units(self.ics.leading(k))
    }

    pub fn sparse(&self, sparsity: &[Sparsity], limits: Limits, control: &Control) -> Result<Fit> {
        Ok(self.in_original_units(sparse_ics(&self.ics, sparsity, limits, control, drop)?))
    }

    /// The loadings for `k = p`. There line 13 gives back the starting `A`, so the first
    /// iteration is already the limit.
    pub fn all_components(&self, count: usize, control: &Control) -> Result<Array2<f64>> {
        let sparsity = vec![Sparsity::Count(count); self.scales.len()];
        Ok(self.sparse(&sparsity, Limits { tol: 0.0, max_iter: 1 }, control)?.components)
    }

    pub fn scales(&self) -> &Array1<f64> {
        &self.scales
    }

    fn in_original_units(&self, mut fit: Fit) -> Fit {
        fit.components /= &self.scales;
        fit
    }
}

/// The regression of the columns on the components, given each component's `covariances` with them.
///
/// For independent components these are their columns of the mixing matrix. Unlike a pseudo-inverse of the
/// loadings, they follow the columns' units.
pub fn regression_mixing(
    components: ArrayView2<'_, f64>,
    covariances: ArrayView2<'_, f64>,
) -> Result<Array2<f64>> {
    if components.is_empty() {
        return Ok(covariances.t().to_owned());
    }
    let inner = mul(components, covariances.t());
    let scales = inner.diag().sqrt();
    let Eigen { values, vectors } =
        symmetric_eigen((inner / &scales / scales.view().insert_axis(Axis(1))).view())?;
    // Sparse components may coincide.
    let inverses = aview1(&values).mapv(|v| if v > 1e-13 * values[0] { 1.0 / v } else { 0.0 });
    let vectors = vectors / scales;
    let parts = mul(covariances.t(), vectors.t()) * inverses;
    Ok(mul(parts.view(), vectors.view()))
}

/// Flips each row so that its first nonzero entry is positive.
pub fn fix_signs(components: &mut Array2<f64>) {
    for mut row in components.rows_mut() {
        if row.iter().find(|&&v| v != 0.0).is_some_and(|&v| v < 0.0) {
            // Subtracting from zero, unlike negating, leaves no negative zeros.
            row.mapv_inplace(|v| 0.0 - v);
        }
    }
}
