//! One component's loadings, less those that are not worth their penalty.

use ndarray::{Array2, ArrayView1, Axis, aview1};
use statrs::function::factorial::ln_binomial;

use super::eliminate;
use crate::linalg::Cholesky;
use crate::statistics::chi2_upper_quantile;

/// What is left of one component's loadings, and the total loss of those below the penalty.
pub struct Pruned {
    pub loadings: Vec<f64>,
    pub support: Vec<usize>,
    loss: f64,
}

impl Pruned {
    /// `goes` is given the size, the next loss, and the total with it.
    fn new(all: &[f64], covariance: &Array2<f64>, goes: impl Fn(usize, f64, f64) -> bool) -> Self {
        let (mut loadings, mut total) = (all.to_vec(), 0.0);
        let support = eliminate(&mut loadings, &mut covariance.clone(), &[], |size, loss| {
            let goes = size > 1 && goes(size, loss, total + loss);
            total += if goes { loss } else { 0.0 };
            goes
        });
        Self { loadings, support, loss: total }
    }

    /// With `count` loadings, or else with those that are worth their `penalty`.
    pub fn down_to(
        all: &[f64],
        covariance: &Array2<f64>,
        count: Option<usize>,
        penalty: f64,
    ) -> Self {
        Self::new(all, covariance, |size, loss, _| {
            count.map_or(loss < penalty, |count| size > count)
        })
    }

    pub fn dense(all: &[f64]) -> Self {
        Self { loadings: all.to_vec(), support: (0..all.len()).collect(), loss: 0.0 }
    }

    /// Its small loadings are real, which says that those of other dense components are too.
    pub fn plainly_dense(all: &[f64]) -> Self {
        Self { loss: f64::INFINITY, ..Self::dense(all) }
    }

    /// Twice the log of the Bayes factor for its zeros, against loadings of the kept ones' size that are small by
    /// chance, less the penalty for picking them. The columns have these `variances`.
    pub fn evidence(&self, covariance: &Array2<f64>, variances: ArrayView1<'_, f64>) -> f64 {
        let p = self.loadings.len();
        let zeros = Vec::from_iter((0..p).filter(|j| self.support.binary_search(j).is_err()));
        if zeros.is_empty() {
            return 0.0;
        }
        let usual = aview1(&self.loadings).pow2().dot(&variances) / self.support.len() as f64;
        let prior: f64 = zeros.iter().map(|&j| (usual / variances[j]).ln()).sum();
        let among = covariance.select(Axis(0), &zeros).select(Axis(1), &zeros);
        let factor = Cholesky::new(among.as_standard_layout().view());
        let spread = factor.map_or(f64::NEG_INFINITY, |factor| factor.log_determinant());
        prior - spread - self.loss - 2.0 * ln_binomial(p as u64, zeros.len() as u64)
    }

    pub fn is_sparse(&self) -> bool {
        2 * self.support.len() <= self.loadings.len()
    }

    /// The loadings that are worth their penalty, unless those below it are too many to be noise. Then
    /// only as many go as cost what noise does, and none unless the component seemed sparse.
    pub fn tested(all: &[f64], covariance: &Array2<f64>, penalty: f64) -> Self {
        let strict = Self::down_to(all, covariance, None, penalty);
        if dropped_only_noise([&strict]) {
            return strict;
        }
        let lenient =
            Self::new(all, covariance, |size, _, total| total < (all.len() + 1 - size) as f64);
        if strict.is_sparse() {
            Self { loss: 0.0, ..lenient }
        } else {
            Self { loss: strict.loss, ..Self::dense(all) }
        }
    }
}

/// Small loadings that are all real would each be dropped, at a cost in accuracy. So together they
/// must pass a Wald test of being zero, at the level 0.001.
pub fn dropped_only_noise<'a>(pruned: impl IntoIterator<Item = &'a Pruned>) -> bool {
    let add = |(loss, count): (f64, usize), p: &Pruned| {
        (loss + p.loss, count + p.loadings.len() - p.support.len())
    };
    let (loss, count) = pruned.into_iter().fold((0.0, 0), add);
    count == 0 || loss < chi2_upper_quantile(1e-3, count)
}

/// For each component, whether its zeros are real, given the `evidence` for them.
///
/// The BIC's penalty takes every loading to be known to within `1 / √n`. Between weak sources, or those with
/// similar spectra, they are far less sure, and some always pass for zero. So slight evidence counts only where the
/// components have zeros on the whole.
pub fn have_real_zeros(evidence: &[f64]) -> Vec<bool> {
    /// Odds of twenty to one (Kass and Raftery 1995).
    const STRONG: f64 = 6.0;
    let least = if evidence.iter().sum::<f64>() > STRONG { 0.0 } else { STRONG };
    evidence.iter().map(|&own| own > least).collect()
}
