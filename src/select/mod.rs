//! Choosing coefficients by Wald tests, at a price for each.

mod pruned;
mod support;

use ndarray::Array2;

use pruned::{Pruned, dropped_only_noise, have_real_zeros};
pub use support::Errors;

use crate::kernel::Isa;
use crate::linalg::{axpy, row, row_mut};

/// What a column must add to twice the log-likelihood: the extended BIC's price.
pub fn threshold(n: usize, p: usize) -> f64 {
    (n as f64).ln() + 2.0 * (p as f64).ln()
}

/// Removes coefficients one at a time, each time the one whose loss is least once the others have
/// adjusted, for as long as `goes(size, loss)` holds. The loss is the squared coefficient over its
/// entry in `covariance`, which becomes that of the rest. Those at the `fixed` positions stay. Returns the
/// positions kept.
pub fn eliminate(
    coefficients: &mut [f64],
    covariance: &mut Array2<f64>,
    fixed: &[usize],
    mut goes: impl FnMut(usize, f64) -> bool,
) -> Vec<usize> {
    let mut kept: Vec<usize> = (0..coefficients.len()).collect();
    loop {
        let losses = kept
            .iter()
            .map(|&j| coefficients[j].powi(2) / covariance[(j, j)].max(f64::MIN_POSITIVE));
        let cheapest = losses
            .enumerate()
            .filter(|loss| !fixed.contains(&kept[loss.0]))
            .min_by(|a, b| a.1.total_cmp(&b.1));
        let Some((position, _)) = cheapest.filter(|&(_, loss)| goes(kept.len(), loss)) else {
            return kept;
        };
        let j = kept.remove(position);
        let pivot = row(covariance, j).to_vec();
        let share = std::mem::take(&mut coefficients[j]);
        Isa::best().run(
            #[inline(always)]
            || {
                for &i in kept.iter().filter(|_| pivot[j] > 0.0) {
                    coefficients[i] -= share * pivot[i] / pivot[j];
                    axpy(row_mut(covariance, i), -pivot[i] / pivot[j], &pivot);
                }
            },
        );
    }
}
