//! The weight functions `u(d)` of the M-estimators.

use ndarray::Array2;

use crate::kernel::Falloff;
use crate::statistics::{bisect, chi2_cdf, chi2_quadrature, chi2_upper_quantile};

/// `u(d) = gain / max(d + offset, floor)`, which covers all three estimators.
#[derive(Debug, Clone, Copy)]
pub struct Weight {
    pub name: &'static str,
    pub gain: f64,
    pub falloff: Falloff,
}

impl Weight {
    /// `(nu + p) / (nu + d)`
    pub fn t(nu: f64, p: usize) -> Self {
        Self { name: "symmetrized t", gain: nu + p as f64, falloff: Falloff::reciprocal(nu, 0.0) }
    }

    /// `min(1, c2 / d) / s2`, where a share `q` of Gaussian pairs has `d < c2`, and `s2` makes
    /// the estimate their covariance.
    pub fn huber(q: f64, p: usize) -> Self {
        let c2 = 2.0 * chi2_upper_quantile(1.0 - q, p);
        let s2 = 2.0 * chi2_cdf(c2 / 2.0, p + 2) + c2 / p as f64 * (1.0 - q);
        Self { name: "symmetrized Huber", gain: c2 / s2, falloff: Falloff::reciprocal(0.0, c2) }
    }

    /// `p / d`
    pub fn duembgen(p: usize) -> Self {
        Self { name: "Dümbgen", gain: p as f64, falloff: Falloff::reciprocal(0.0, 0.0) }
    }

    /// The weight whose estimate is this one's, rescaled to the covariance of Gaussian data.
    pub fn consistent(self, p: usize) -> Self {
        let mut nodes = chi2_quadrature(p);
        nodes.iter_mut().for_each(|(d, _)| *d *= 2.0);
        let scale = self.solve_scale(&nodes, p, 56);
        let Falloff { offset, floor, .. } = self.falloff;
        let falloff = Falloff::reciprocal(offset * scale, floor * scale);
        Self { falloff, ..self }
    }

    /// Whether the estimating equation leaves the scale free.
    pub fn is_scale_free(&self) -> bool {
        self.falloff.offset == 0.0 && self.falloff.floor == 0.0
    }

    /// From the sum of `v v' / max(d + offset, floor)` over so many pairs.
    pub fn mean(&self, sum: Array2<f64>, n_pairs: f64) -> Array2<f64> {
        // Zero differences have no direction. The trace counts the others, which skips them.
        let mass = if self.is_scale_free() { sum.diag().sum() } else { n_pairs };
        sum * (self.gain / mass.max(f64::MIN_POSITIVE))
    }

    /// `ψ(d) = u(d) d` (Maronna 1976): a pair's influence on the scatter's scale.
    fn psi(&self, d: f64) -> f64 {
        if d > 0.0 { self.gain * d * self.falloff.at(d) } else { 0.0 }
    }

    /// The factor on the scatter that makes the mean of `ψ` equal `p`, for `(d, probability)` pairs.
    pub fn solve_scale(&self, distances: &[(f64, f64)], p: usize, steps: usize) -> f64 {
        let is_below = |log_scale: f64| {
            let shrink = (-log_scale).exp();
            distances.iter().map(|(d, w)| w * self.psi(d * shrink)).sum::<f64>() > p as f64
        };
        bisect(-40.0, 40.0, steps, is_below).exp()
    }

    /// The derivative of the log mean of `ψ` by log distance: one for the covariance, zero for a
    /// scale-free weight. Plain iteration corrects the scale by this share at each pass.
    pub fn elasticity(&self, distances: &[f64]) -> f64 {
        let Falloff { offset, floor, .. } = self.falloff;
        let of_pair = |d: f64| if d + offset <= floor { 1.0 } else { offset / (d + offset) };
        let terms = distances.iter().map(|&d| (self.psi(d), of_pair(d)));
        let (weighted, total) = terms.fold((0.0, 0.0), |(a, b), (psi, e)| (a + psi * e, b + psi));
        if total > 0.0 { weighted / total } else { 1.0 }
    }
}
