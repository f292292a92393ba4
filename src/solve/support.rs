//! Choosing supports, by backward elimination with Wald tests under the extended BIC.

use rayon::prelude::*;

use super::ascent::{JointFit, ROUGH, Start};
use crate::Result;
use crate::density::{Density, Inflation};
use crate::linalg::{Orthonormal, row};
use crate::model::Component;
use crate::select::{Pruned, dropped_only_noise, ebic_penalty, have_real_zeros};

/// A component repeats others that explain this share of its variance.
pub const REPEAT: f64 = 0.99;

impl JointFit<'_> {
    /// Revises the supports and refits, until they are stable. `counts` fixes their sizes, and the penalty for `p`
    /// columns decides the others. A component that comes to repeat an earlier one is dropped. So many rows are
    /// worth one, as they are `copies`.
    ///
    /// Tests start from the unrestricted Newton step, so a column can come back as well as go.
    pub fn select(mut self, counts: &[Option<usize>], p: usize, copies: f64) -> Result<Self> {
        let (objective, whitening) = (self.objective, self.objective.whitening());
        let count = |index: usize| counts[index.min(counts.len() - 1)];
        for _ in 0..3 {
            let is_full = |(i, size): (usize, usize)| {
                count(i).is_some_and(|count| count >= size) && size == whitening.mean.len()
            };
            if self.sizes().into_iter().enumerate().all(is_full) {
                break;
            }
            let (pruned, mut components) = (self.pruned(&count, p, copies)?, self.components());
            if components.iter().zip(&pruned).all(|(old, new)| old.support == new.support) {
                break;
            }
            // An unchanged component stays where it is.
            for (old, new) in
                components.iter_mut().zip(pruned).filter(|(old, new)| old.support != new.support)
            {
                *old = Component::on(&new.support, |j| new.loadings[j], &old.density);
            }
            let directions = Component::directions(&components, whitening);
            let distinct = Orthonormal::default().add_new(&directions, p, REPEAT);
            let distinct = Vec::from_iter(distinct.into_iter().map(|i| components[i].clone()));
            let before: usize = self.sizes().iter().sum();
            self = Self::maximise(objective, &distinct, Start::Cold, ROUGH)?;
            // Among many loadings, a few near the penalty always come and go.
            let size: usize = self.sizes().iter().sum();
            if size > 20 && 20 * size.abs_diff(before) < size {
                break;
            }
        }
        Ok(self)
    }

    /// One round of elimination for each component.
    fn pruned(
        &self,
        count: &(impl Fn(usize) -> Option<usize> + Sync),
        p: usize,
        copies: f64,
    ) -> Result<Vec<Pruned>> {
        let whitening = self.objective.whitening();
        let (covariance, all) = (
            self.covariance(&vec![Inflation::default().times(copies); self.densities.len()])?,
            whitening.loadings(self.unrestricted().view()),
        );
        // Columns that were picked from many would never pass a joint test of being noise.
        let (penalty, is_tested) = (ebic_penalty(whitening.n_rows as usize, p), all.ncols() == p);
        let prune = |i: usize| {
            self.objective.control().check()?;
            Ok(match count(i) {
                None if is_tested => Pruned::tested(row(&all, i), &covariance(i), penalty),
                count => Pruned::down_to(row(&all, i), &covariance(i), count, penalty),
            })
        };
        let mut pruned: Vec<Pruned> =
            (0..all.nrows()).into_par_iter().map(prune).collect::<Result<_>>()?;

        let free = Vec::from_iter((0..pruned.len()).filter(|&i| is_tested && count(i).is_none()));
        if Density::have_lags(&self.densities) {
            let evidence =
                |&i: &usize| pruned[i].evidence(&covariance(i), whitening.covariance.diag());
            let are_real = have_real_zeros(&free.par_iter().map(evidence).collect::<Vec<_>>());
            for (&i, _) in free.iter().zip(are_real).filter(|pair| !pair.1) {
                pruned[i] = Pruned::dense(row(&all, i));
            }
        }
        // A component that keeps most columns drops too few to test, so those are tested together.
        let pooled = Vec::from_iter(free.into_iter().filter(|&i| !pruned[i].is_sparse()));
        if !dropped_only_noise(pooled.iter().map(|&i| &pruned[i])) {
            pooled.into_iter().for_each(|i| pruned[i] = Pruned::dense(row(&all, i)));
        }
        Ok(pruned)
    }
}
