//! Choosing coefficients by Wald tests, with a penalty for each.

mod dense;
mod forward;
mod pruned;

use ndarray::Array2;

pub use self::dense::are_dense;
pub use self::forward::{ForwardSelection, MIN_VARIANCE};
pub use self::pruned::{Pruned, dropped_only_noise, have_real_zeros};
use crate::kernel::Isa;
use crate::linalg::{axpy, row, row_mut};

/// What a column must add to twice the log-likelihood: `log n + 2 log p`, by the extended BIC (Chen and Chen 2008).
pub fn ebic_penalty(n: usize, p: usize) -> f64 {
    (n as f64).ln() + 2.0 * (p as f64).ln()
}

/// Backward elimination from one fit (Lawless and Singhal 1978). Returns the positions kept.
///
/// Setting `bⱼ` to zero loses the Wald statistic `bⱼ² / Vⱼⱼ`, and leaves `b - Vⱼ bⱼ / Vⱼⱼ` with the `covariance`
/// `V - Vⱼ Vⱼ' / Vⱼⱼ`. The least loss goes first, for as long as `goes(size, loss)` holds. The `fixed` positions stay.
pub fn eliminate(
    coefficients: &mut [f64],
    covariance: &mut Array2<f64>,
    fixed: &[usize],
    mut goes: impl FnMut(usize, f64) -> bool,
) -> Vec<usize> {
    let mut kept: Vec<usize> = (0..coefficients.len()).collect();
    loop {
        let loss = |j: usize| coefficients[j].powi(2) / covariance[(j, j)].max(f64::MIN_POSITIVE);
        let free = kept.iter().enumerate().filter(|(_, j)| !fixed.contains(j));
        let cheapest = free.map(|(a, &j)| (a, loss(j))).min_by(|a, b| a.1.total_cmp(&b.1));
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

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{gaussian, positive_definite, seeded};

    proptest! {
        #![proptest_config(seeded(60))]

        #[test]
        fn each_step_drops_what_a_search_of_all_wald_tests_would(p in 2..9usize, size in 1..8usize, seed: u64) {
            let (estimate, covariance) = (gaussian(1, p, seed ^ 1).row(0).to_vec(), positive_definite(p, seed));
            let among = |rows: &[usize], columns: &[usize]| {
                DMatrix::from_fn(rows.len(), columns.len(), |a, b| covariance[(rows[a], columns[b])])
            };
            let part = |rows: &[usize]| DVector::from_iterator(rows.len(), rows.iter().map(|&j| estimate[j]));
            let solved = |zeros: &[usize]| among(zeros, zeros).try_inverse().unwrap() * part(zeros);
            // The first coefficient is not to go.
            let (mut kept, mut zeros) = (Vec::from_iter(0..p), Vec::new());
            while kept.len() > size {
                let wald = |a: usize| {
                    let zeros = [&zeros[..], &[kept[a]]].concat();
                    part(&zeros).dot(&solved(&zeros))
                };
                let least = (1..kept.len()).min_by(|&a, &b| wald(a).total_cmp(&wald(b))).unwrap();
                zeros.push(kept.remove(least));
            }

            let (mut found, mut left) = (estimate.clone(), covariance.clone());
            prop_assert_eq!(&eliminate(&mut found, &mut left, &[0], |count, _| count > size), &kept);
            prop_assume!(!zeros.is_empty());
            let restricted = part(&kept) - among(&kept, &zeros) * solved(&zeros);
            let explained = among(&kept, &zeros) * among(&zeros, &zeros).try_inverse().unwrap() * among(&zeros, &kept);
            for (a, &j) in kept.iter().enumerate() {
                prop_assert!((found[j] - restricted[a]).abs() < 1e-8);
                prop_assert!((left[(j, j)] - covariance[(j, j)] + explained[(a, a)]).abs() < 1e-8);
            }
            prop_assert!(zeros.iter().all(|&j| found[j] == 0.0));
        }
    }
}
