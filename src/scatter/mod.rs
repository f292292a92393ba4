//! Scatter matrices: the covariance and its weighted forms, the symmetrized M-estimators, and MCD.

mod ellipsoid;
mod iteration;
mod location;
pub mod mcd;
mod moments;
mod pairs;
mod quasi_newton;
mod remote;
mod solver;
mod start;
#[cfg(test)]
mod tests;
mod weighing;
mod weight;

use ndarray::Array2;

pub use self::ellipsoid::{Ellipsoid, Points};
use self::iteration::Cost;
pub use self::location::{location_from, mean, robust_location};
pub use self::pairs::{ACROSS_PARTNERS, Delegate, Pairs, Partners, Pass, sum_across};
pub use self::remote::{Pairing, RemoteData};
pub use self::solver::Settings;
pub use self::weighing::{RowWeight, Weighing};
pub use self::weight::Weight;
use crate::table::{Moments, Pilot, Sample};
use crate::{Control, Result};

/// Up to this `n² p`, one pass is too short to keep several threads busy.
const SMALL_PASS: usize = 1 << 27;

/// A scatter matrix, as asked for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scatter {
    Covariance,
    Fobi,
    /// `consistent` scales the result to estimate the covariance of Gaussian data.
    SymmetrizedT {
        nu: f64,
        consistent: bool,
    },
    SymmetrizedHuber {
        q: f64,
    },
    Duembgen,
    Tcov {
        beta: f64,
    },
    CovW {
        alpha: f64,
    },
    /// Of that share of the rows, or of just over half for a share of zero.
    Mcd {
        share: f64,
        reweight: bool,
    },
}

impl Scatter {
    /// The weight function, if this is an M-estimator.
    fn weight(self, p: usize) -> Option<Weight> {
        match self {
            Self::SymmetrizedT { nu, consistent: true } => Some(Weight::t(nu, p).consistent(p)),
            Self::SymmetrizedT { nu, consistent: false } => Some(Weight::t(nu, p)),
            Self::SymmetrizedHuber { q } => Some(Weight::huber(q, p)),
            Self::Duembgen => Some(Weight::duembgen(p)),
            _ => None,
        }
    }
}

/// A scatter matrix, with the facts of its convergence.
#[derive(Debug, Clone)]
pub struct Estimate {
    pub matrix: Array2<f64>,
    /// Passes over the pairs asked for; the cheap passes that find the start are not counted.
    pub n_iter: usize,
    pub converged: bool,
    /// The Frobenius norm of `S^-1/2 (weighted mean) S^-1/2 - I`.
    pub residual: f64,
    /// Partners per row, or `None` for all pairs.
    pub n_partners: Option<usize>,
}

impl Estimate {
    pub fn closed_form(matrix: Array2<f64>) -> Self {
        Self { matrix, n_iter: 0, converged: true, residual: 0.0, n_partners: None }
    }
}

/// A sample that has passed the checks for constant and dependent columns.
pub struct Checked<'a> {
    pub sample: Sample<'a>,
    pub pilot: Pilot,
    pub control: &'a Control,
    pub delegate: Option<&'a Delegate<'a>>,
    /// The rows to estimate from, if `sample` is only some of them.
    pub remote: Option<&'a dyn RemoteData>,
}

impl<'a> Checked<'a> {
    pub fn new(sample: Sample<'a>, control: &'a Control) -> Result<Self> {
        let pilot = Pilot::new(sample, control)?;
        Ok(Self { sample, pilot, control, delegate: None, remote: None })
    }

    fn moments(&self, weighing: &Weighing) -> Result<Moments> {
        match self.remote {
            Some(rows) => rows.row_moments(weighing),
            None => weighing.of(self.sample, self.control),
        }
    }

    /// `start` is a matrix near the solution, for the estimators that iterate.
    pub fn estimate(
        &self,
        scatter: Scatter,
        start: Option<&Array2<f64>>,
        settings: &Settings,
    ) -> Result<Estimate> {
        self.estimate_at(Cost::Cheap, scatter, start, settings)
    }

    fn estimate_at(
        &self,
        cost: Cost,
        scatter: Scatter,
        start: Option<&Array2<f64>>,
        settings: &Settings,
    ) -> Result<Estimate> {
        match scatter {
            Scatter::Covariance => Ok(Estimate::closed_form(moments::covariance(self)?.matrix)),
            Scatter::Fobi => moments::covariance(self)?.fobi(self).map(Estimate::closed_form),
            Scatter::CovW { alpha } => {
                moments::covariance(self)?.weighted(self, alpha, 1.0).map(Estimate::closed_form)
            }
            Scatter::Tcov { beta } => moments::covariance(self)?.tcov(self, beta, settings),
            Scatter::Mcd { share, reweight } => {
                mcd::estimate(self, share, reweight, settings.seed).map(Estimate::closed_form)
            }
            Scatter::SymmetrizedT { .. } | Scatter::SymmetrizedHuber { .. } | Scatter::Duembgen => {
                let weight = scatter.weight(self.sample.n_columns()).expect("an M-estimator");
                solver::solve(self, weight, start, settings, cost)
            }
        }
    }

    /// The two scatters of ICS. Without `starts`, they are computed side by side for a small,
    /// tall sample. For any other, the first is the start of the second when both are robust.
    pub fn estimate_pair(
        &self,
        scatters: [Scatter; 2],
        starts: Option<&[Array2<f64>; 2]>,
        settings: &Settings,
    ) -> Result<[Estimate; 2]> {
        if scatters == [Scatter::Covariance, Scatter::Fobi] {
            let first = moments::covariance(self)?;
            let second = first.fobi(self)?;
            return Ok([first.matrix, second].map(Estimate::closed_form));
        }
        let (n, p) = (self.sample.n_rows(), self.sample.n_columns());
        if let Some(rows) = self.remote
            && let [Some(first), Some(second)] = scatters.map(|scatter| scatter.weight(p))
        {
            let both = solver::solve_remote(
                self,
                rows,
                &[first, second],
                starts.map(|s| &s[0]),
                settings,
            )?;
            return Ok(both.try_into().expect("two estimates"));
        }
        // No one reads these residuals, so single precision measures them well enough.
        let estimate = |index: usize, start| {
            self.estimate_at(Cost::Moderate, scatters[index], start, settings)
        };
        if starts.is_none()
            && self.remote.is_none()
            && n >= 10 * p
            && n.saturating_mul(n * p) <= SMALL_PASS
        {
            let (first, second) = rayon::join(|| estimate(0, None), || estimate(1, None));
            return Ok([first?, second?]);
        }
        let first = estimate(0, starts.map(|s| &s[0]))?;
        let handed_on = (first.n_iter > 0).then_some(&first.matrix);
        let second = estimate(1, starts.map(|s| &s[1]).or(handed_on))?;
        Ok([first, second])
    }
}
