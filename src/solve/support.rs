//! Choosing supports, by backward elimination with Wald tests under the extended BIC.

use rayon::prelude::*;

use super::ascent::{JointFit, Start};
use super::goal::ROUGH;
use crate::Result;
use crate::density::Inflation;
use crate::linalg::{Orthonormal, row};
use crate::model::Component;
use crate::select::{Pruned, are_dense, dropped_only_noise, ebic_penalty, have_real_zeros};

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
        let free = Vec::from_iter((0..all.nrows()).filter(|&i| is_tested && count(i).is_none()));
        let control = self.objective.control();
        let is_dense = are_dense(&free, (&all, &covariance), penalty, control)?;
        let prune = |i: usize| {
            control.check()?;
            Ok(match free.binary_search(&i) {
                Ok(a) if is_dense[a] => (Pruned::plainly_dense(row(&all, i)), 0.0),
                Ok(_) => {
                    let covariance = covariance.of(i);
                    let own = Pruned::tested(row(&all, i), &covariance, penalty);
                    let evidence = own.evidence(&covariance, whitening.covariance.diag());
                    (own, evidence)
                }
                Err(_) => {
                    (Pruned::down_to(row(&all, i), &covariance.of(i), count(i), penalty), 0.0)
                }
            })
        };
        let (mut pruned, evidence): (Vec<_>, Vec<_>) =
            (0..all.nrows()).into_par_iter().map(prune).collect::<Result<_>>()?;
        let are_real = have_real_zeros(&evidence);
        for &i in free.iter().filter(|&&i| !are_real[i]) {
            if pruned[i].support.len() < p {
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
