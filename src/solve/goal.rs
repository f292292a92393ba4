//! When an ascent ends.

use crate::ics::Limits;
use crate::linalg::dot;

/// Fits that only decide a support or a start need no more than this.
pub const ROUGH: Goal = Goal { tol: 0.3, max_iter: 30, may_settle: false };
/// Over all columns, a longer ascent would fit the noise.
pub const SHORT: Goal = Goal { max_iter: 10, ..ROUGH };
/// An ascent that may settle does so after so many steps, once the components are within this share of their
/// sampling error.
const SETTLING: (usize, f64) = (30, 0.05);

#[derive(Debug, Clone, Copy)]
pub struct Goal {
    /// The Newton decrement to reach, in standard errors.
    pub tol: f64,
    pub max_iter: usize,
    /// Whether a slow ascent may end short of that. Real sources are never quite independent, and where many are weak
    /// the likelihood is so flat that hundreds of steps gain nothing that another sample would keep.
    pub may_settle: bool,
}

impl Goal {
    pub fn new(Limits { tol, max_iter }: Limits, may_settle: bool) -> Self {
        Self { tol, max_iter, may_settle }
    }

    /// For supports of up to this `size`. The sampling error of so many loadings is `√size` standard errors long.
    pub fn state(self, n_iter: usize, residual: Residual, size: usize) -> Convergence {
        let has_settled = self.may_settle
            && n_iter >= SETTLING.0
            && residual.typical <= SETTLING.1 * (size as f64).sqrt();
        let falls_short = residual.largest > self.tol && !has_settled;
        Convergence { n_iter, residual: residual.largest, falls_short }
    }

    /// With more steps where there are many sources, which take longer to separate.
    pub fn for_sources(self, n_sources: usize) -> Self {
        Self { max_iter: self.max_iter.max(3 * n_sources), ..self }
    }
}

/// Of the components' distances from their maximum, in standard errors.
#[derive(Debug, Clone, Copy)]
pub struct Residual {
    pub largest: f64,
    /// The root mean square.
    typical: f64,
}

impl Residual {
    pub fn of(distances: &[f64]) -> Self {
        let typical = (dot(distances, distances) / distances.len() as f64).sqrt();
        Self { largest: distances.iter().copied().fold(0.0, f64::max), typical }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { largest: factor * self.largest, typical: factor * self.typical }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Convergence {
    pub n_iter: usize,
    /// The largest distance of a component from its maximum, in standard errors.
    pub residual: f64,
    /// Of the goal.
    pub falls_short: bool,
}

impl Convergence {
    /// Of a fit that is made of these two.
    pub fn and(self, other: Self) -> Self {
        Self {
            n_iter: self.n_iter.max(other.n_iter),
            residual: self.residual.max(other.residual),
            falls_short: self.falls_short || other.falls_short,
        }
    }
}
