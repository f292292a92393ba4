//! The parts of all columns outside a growing support. This is a Cholesky factorisation that takes
//! one row of the correlations at a time, so it needs no matrix over all columns.

use crate::linalg::axpy;

/// A standardised column with less variance than this outside a support adds nothing to it.
pub const MIN_VARIANCE: f64 = 1e-11;

pub struct ForwardSelection {
    /// Each column of the support, with the covariances of its standardised new part with all columns.
    steps: Vec<(usize, Vec<f64>)>,
    /// The variance of each column's part outside the support.
    pub variances: Vec<f64>,
}

impl ForwardSelection {
    pub fn new(p: usize) -> Self {
        Self { steps: Vec::new(), variances: vec![1.0; p] }
    }

    /// Adds column `j`, which has these `correlations` with all columns.
    #[inline(always)]
    pub fn add(&mut self, j: usize, mut correlations: Vec<f64>) {
        self.regress_out(&mut correlations);
        let scale = 1.0 / correlations[j].max(MIN_VARIANCE).sqrt();
        for (value, variance) in correlations.iter_mut().zip(&mut self.variances) {
            *value *= scale;
            *variance -= *value * *value;
        }
        self.variances[j] = 0.0;
        self.steps.push((j, correlations));
    }

    /// Turns a variable's covariances with all columns into those of its part outside the support.
    #[inline(always)]
    pub fn regress_out(&self, covariances: &mut [f64]) {
        // The shares come first, so that the long vectors can then be taken away four at a time.
        let mut terms: Vec<(f64, &[f64])> = Vec::new();
        for (j, step) in &self.steps {
            let left =
                terms.iter().fold(covariances[*j], |left, (share, step)| left - share * step[*j]);
            if left != 0.0 {
                terms.push((left / step[*j], step));
            }
        }
        let (fours, rest) = terms.as_chunks::<4>();
        for &[(a, w), (b, x), (c, y), (d, z)] in fours {
            for ((((value, w), x), y), z) in covariances.iter_mut().zip(w).zip(x).zip(y).zip(z) {
                *value -= (a * w + b * x) + (c * y + d * z);
            }
        }
        for &(share, step) in rest {
            axpy(covariances, -share, step);
        }
        for (j, _) in &self.steps {
            covariances[*j] = 0.0;
        }
    }

    /// The column that explains most of a variable outside the support, given its covariances with
    /// all columns, and the variance that it explains.
    #[inline(always)]
    pub fn best(&self, covariances: &[f64]) -> Option<(usize, f64)> {
        const BLOCK: usize = 64;
        let beats = |covariance: f64, variance: f64, most: f64| {
            (covariance * covariance > most * variance) & (variance > MIN_VARIANCE)
        };
        let (mut best, mut most) = (None, -1.0);
        for (block, (covariances, variances)) in
            covariances.chunks(BLOCK).zip(self.variances.chunks(BLOCK)).enumerate()
        {
            // Few blocks hold a new best, and this test of one vectorises.
            let mut count = 0u64;
            for (&covariance, &variance) in covariances.iter().zip(variances) {
                count += u64::from(beats(covariance, variance, most));
            }
            for (a, (&covariance, &variance)) in
                covariances.iter().zip(variances).enumerate().take_while(|_| count > 0)
            {
                if beats(covariance, variance, most) {
                    (best, most) = (Some(block * BLOCK + a), covariance * covariance / variance);
                }
            }
        }
        best.map(|j| (j, most))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Cholesky, dot, row};
    use crate::testing::{positive_definite, seeded};
    use ndarray::{Array2, Axis};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn the_best_column_is_that_of_a_search_of_all_regressions(p in 12..140usize, size in 0..10usize, seed: u64) {
            let a = positive_definite(p, seed);
            let c = Array2::from_shape_fn((p, p), |(i, j)| a[(i, j)] / (a[(i, i)] * a[(j, j)]).sqrt());
            let (target, support) = (p - 1, Vec::from_iter(0..size));
            let explained = |columns: &[usize]| {
                let with = Vec::from_iter(columns.iter().map(|&j| c[(target, j)]));
                let among = c.select(Axis(0), columns).select(Axis(1), columns);
                dot(&Cholesky::new(among.as_standard_layout().view()).unwrap().solve(&with), &with)
            };
            let with_one_more = |j: usize| explained(&[&support[..], &[j]].concat());
            let expected = (size..target).max_by(|&i, &j| with_one_more(i).total_cmp(&with_one_more(j)));

            let (mut forward, mut rest) = (ForwardSelection::new(p), row(&c, target).to_vec());
            forward.variances[target] = 0.0;
            support.iter().for_each(|&j| forward.add(j, row(&c, j).to_vec()));
            forward.regress_out(&mut rest);
            let (best, gain) = forward.best(&rest).unwrap();
            prop_assert_eq!(Some(best), expected);
            prop_assert!((1.0 - rest[target] + gain - with_one_more(best)).abs() < 1e-10);
        }
    }
}
