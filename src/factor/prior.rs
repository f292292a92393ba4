//! Empirical Bayes for the loadings of one source.
//!
//! Each loading's z-score is its true value plus standard Gaussian noise. The true values come from a point mass at
//! zero and from Gaussians of doubling widths, whose shares are fitted by maximum likelihood (Stephens 2017). All of
//! it is a function of `z²`, and is worked out at some nodes between which it is linear.

use ndarray::{Array1, Array2};

use crate::kernel::Isa;
use crate::linalg::{axpy, dot, row};

/// There are `2^NODE_BITS` nodes each time that `1 + z²` doubles.
const NODE_BITS: u32 = 3;
const LOW_BITS: u32 = f64::MANTISSA_DIGITS - 1 - NODE_BITS;
/// The variance of the narrowest Gaussian. A narrower one could not be told from the point mass.
const NARROWEST: f64 = 1.0;
const EM_STEPS: usize = 100;

/// The node below a squared z-score, and the way from it to the next. These are the bits of `1 + z²`.
#[inline]
fn locate(square: f64) -> (usize, f64) {
    let bits = (1.0 + square).to_bits() - 1f64.to_bits();
    ((bits >> LOW_BITS) as usize, (bits & ((1 << LOW_BITS) - 1)) as f64 / (1u64 << LOW_BITS) as f64)
}

fn node(index: usize) -> f64 {
    f64::from_bits(1f64.to_bits() + ((index as u64) << LOW_BITS)) - 1.0
}

pub struct Prior {
    /// At each node, the posterior mean over the z-score.
    shrinkages: Vec<f64>,
    /// At each node, the posterior variance, in squared standard errors.
    variances: Vec<f64>,
    /// The log-likelihood of the z-scores, less that if every true value is zero.
    pub log_bayes_factor: f64,
}

impl Prior {
    pub fn fit(squares: &[f64]) -> Self {
        let largest = squares.iter().copied().fold(0.0, f64::max);
        let mut counts = vec![0.0; locate(largest).0 + 2];
        for (index, way) in squares.iter().map(|&square| locate(square)) {
            counts[index] += 1.0 - way;
            counts[index + 1] += way;
        }
        let widths = std::iter::successors(Some(NARROWEST), |&v| (v < largest).then_some(4.0 * v));
        let variances = Array1::from_iter([0.0].into_iter().chain(widths));
        let factors = &variances / (1.0 + &variances);
        // The likelihood of each part at each node, over that of the widest, which cannot then underflow.
        let log_ratio = |part: usize, index: usize| {
            0.5 * (node(index) * factors[part] - variances[part].ln_1p())
        };
        let (widest, shape) = (variances.len() - 1, (variances.len(), counts.len()));
        let ratios = Array2::from_shape_fn(shape, |(part, index)| {
            (log_ratio(part, index) - log_ratio(widest, index)).exp()
        });

        let shares = Array1::from(shares(&ratios, &counts));
        let totals = shares.dot(&ratios);
        let shrinkages = (&shares * &factors).dot(&ratios) / &totals;
        let seconds = (&shares * &factors.pow2()).dot(&ratios) / &totals;
        let variance = |index: usize| {
            shrinkages[index] + node(index) * (seconds[index] - shrinkages[index].powi(2)).max(0.0)
        };
        let log_factor =
            |index: usize| counts[index] * (totals[index].ln() + log_ratio(widest, index));
        Self {
            variances: (0..counts.len()).map(variance).collect(),
            log_bayes_factor: (0..counts.len()).map(log_factor).sum(),
            shrinkages: shrinkages.to_vec(),
        }
    }

    /// For a squared z-score that was fitted: the posterior mean over the z-score, and the posterior variance.
    #[inline]
    pub fn posterior(&self, square: f64) -> (f64, f64) {
        let (index, way) = locate(square);
        let between = |values: &[f64]| values[index] + way * (values[index + 1] - values[index]);
        (between(&self.shrinkages), between(&self.variances))
    }
}

/// The EM algorithm for the shares of a mixture. `ratios` has the likelihoods of each part in a row.
fn shares(ratios: &Array2<f64>, counts: &[f64]) -> Vec<f64> {
    let (n_parts, total) = (ratios.nrows(), counts.iter().sum::<f64>());
    let (mut shares, mut sums) = (vec![1.0 / n_parts as f64; n_parts], vec![0.0; counts.len()]);
    Isa::best().run(
        #[inline(always)]
        || {
            for _ in 0..EM_STEPS {
                sums.fill(0.0);
                for (part, &share) in shares.iter().enumerate() {
                    axpy(&mut sums, share, row(ratios, part));
                }
                sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum = count / *sum);
                for (part, share) in shares.iter_mut().enumerate() {
                    *share = (*share * dot(&sums, row(ratios, part)) / total).max(1e-100);
                }
            }
        },
    );
    shares
}

#[cfg(test)]
mod tests {
    use statrs::function::erf::erfc_inv;

    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn the_posterior_is_near_that_of_the_true_prior() {
        // A tenth of the true values have the variance 16. Evenly spaced quantiles stand for a sample.
        let quantiles = |n: usize, variance: f64| {
            (0..n).map(move |j| 2.0 * variance * erfc_inv((j as f64 + 0.5) / n as f64).powi(2))
        };
        let squares = Vec::from_iter(quantiles(90_000, 1.0).chain(quantiles(10_000, 17.0)));
        let (prior, factor) = (Prior::fit(&squares), 16.0 / 17.0);
        let odds = |square: f64| (0.5 * factor * square).exp() / 17f64.sqrt() / 9.0;
        for square in [1.0, 9.0, 25.0, 100.0] {
            let chance = odds(square) / (1.0 + odds(square));
            let variance = chance * factor + square * factor * factor * chance * (1.0 - chance);
            let posterior = prior.posterior(square);
            assert!((posterior.0 - chance * factor).abs() < 0.05, "{square}: {posterior:?}");
            assert!((posterior.1 - variance).abs() < 0.25, "{square}: {posterior:?} {variance}");
        }
        let expected: f64 = squares.iter().map(|&square| (0.9 * (1.0 + odds(square))).ln()).sum();
        assert!((prior.log_bayes_factor / expected - 1.0).abs() < 0.01);
    }

    #[test]
    fn noise_is_shrunk_away_and_is_no_evidence() {
        let prior = Prior::fit(&gaussian(1, 5000, 1).pow2().row(0).to_vec());
        assert!(prior.posterior(4.0).0 < 0.1 && prior.log_bayes_factor < 3.0);
    }
}
