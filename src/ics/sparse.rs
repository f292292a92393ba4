//! Algorithm 1 of Heinonen and Virta (2026). Line numbers are the paper's.
//!
//! Matrices hold one component per row, so each is the transpose of the paper's. `B` is the same
//! for any inverse root of `S1`. This uses the plain ICS unmixing matrix, under which the
//! starting `A` is the identity and `S1^-1/2 S2 S1^-1/2` is the diagonal of kurtoses.

use ndarray::{Array2, aview1};
use rayon::prelude::*;

use super::products::Products;
use super::stopping::Monitor;
use super::{Fit, Ics, Limits, MIN_SHARED, StopReason, fix_signs};
use crate::lasso::{Lars, Sparsity};
use crate::linalg::{mul, polar_factor, row, symmetric_eigen};
use crate::{Control, Error, Result};

/// The three parts of the algorithm, as the paper times them.
#[derive(Debug, Clone, Copy)]
pub enum SearchedRows {
    InitialFit,
    Lasso,
    Rotation,
}

/// One sparse component for each entry of `sparsity`. `finished` is told of each stage's end.
pub fn sparse_ics(
    ics: &Ics,
    sparsity: &[Sparsity],
    limits: Limits,
    control: &Control,
    mut finished: impl FnMut(SearchedRows),
) -> Result<Fit> {
    let (k, p) = (sparsity.len(), ics.kurtosis.len());
    let (mut products, mut lasso) = (Products::new(ics), Lassos::new(&ics.s2, k));

    // Lines 1-3
    let mut b = ics.leading(k).components;
    let mut start =
        Some(products.targets(&Array2::from_shape_fn((k, p), |(j, i)| f64::from(i == j))));
    finished(SearchedRows::InitialFit);

    let mut iterate = |b: &mut Array2<f64>| {
        let xy = match start.take() {
            Some(xy) => xy,
            None => {
                // Lines 10-13, of the iteration before
                let c = products.image(b);
                let a = rotated(&c, &ics.kurtosis)?;
                let xy =
                    products.targets_from_sparse(&a, &c, b).unwrap_or_else(|| products.targets(&a));
                finished(SearchedRows::Rotation);
                xy
            }
        };
        // Lines 6-8, in Gram form with `xy = S2 S1^-1/2 A`
        lasso.solve(&xy, sparsity, b, control)?;
        // Line 9
        fix_signs(b);
        finished(SearchedRows::Lasso);
        Ok(())
    };

    // Lines 4-5 and 14
    let mut monitor = Monitor::new(ics, &b, limits);
    let stop_reason = loop {
        iterate(&mut b)?;
        if let Some(reason) = monitor.stop_reason(&b) {
            break reason;
        }
    };
    if stop_reason == StopReason::Cycle {
        b = monitor.best_of_cycle(iterate)?;
    }
    Ok(Fit {
        kurtosis: ics.kurtosis_of(&b),
        components: b,
        n_iter: monitor.n_iter,
        stop_reason,
        residual: monitor.residual,
    })
}

/// The orthonormal rows `A` that span those of `c`, and diagonalise the `kurtosis`.
fn rotated(c: &Array2<f64>, kurtosis: &[f64]) -> Result<Array2<f64>> {
    // Lines 10-11
    let a0 = polar_factor(c.view())?;
    if a0.nrows() == 1 {
        return Ok(a0);
    }
    // Lines 12-13
    let rotation = symmetric_eigen(mul((&a0 * &aview1(kurtosis)).view(), a0.t()).view())?;
    Ok(mul(rotation.vectors.view(), a0.view()))
}

/// One LASSO for each component, shared between threads where each takes long enough.
struct Lassos {
    solvers: Vec<Lars>,
    /// Whether each component has its own.
    are_own: bool,
}

impl Lassos {
    fn new(gram: &Array2<f64>, k: usize) -> Self {
        // A solver of its own lets a component reuse its last path, where memory allows. With `k = p`
        // there is no later iteration to gain.
        let p = gram.nrows();
        let are_own = k < p && k * p * p <= 1 << 24;
        let count = if are_own { k } else { rayon::current_num_threads().min(k) };
        Self { solvers: vec![Lars::new(gram.view()); count], are_own }
    }

    fn solve(
        &mut self,
        xy: &Array2<f64>,
        sparsity: &[Sparsity],
        b: &mut Array2<f64>,
        control: &Control,
    ) -> Result<()> {
        let Self { solvers, are_own } = self;
        let (share, p) = (sparsity.len().div_ceil(solvers.len()), b.ncols());
        let solve_share = |(index, (lars, rows)): (usize, (&mut Lars, &mut [f64]))| {
            for (j, out) in (index * share..).zip(rows.chunks_mut(p)) {
                // No bit may depend on how the components are shared out.
                if !*are_own {
                    lars.forget();
                }
                lars.solve(row(xy, j), sparsity[j], out, control)?;
                if out.iter().all(|&v| v == 0.0) {
                    let limit = 2.0 * xy.row(j).fold(0.0, |top: f64, v| top.max(v.abs()));
                    return Err(Error::PenaltyTooLarge { component: j, limit });
                }
            }
            Ok(())
        };
        let rows = b.as_slice_mut().expect("row-major loadings");
        if p < MIN_SHARED {
            return solvers
                .iter_mut()
                .zip(rows.chunks_mut(share * p))
                .enumerate()
                .try_for_each(solve_share);
        }
        solvers
            .par_iter_mut()
            .zip(rows.par_chunks_mut(share * p))
            .enumerate()
            .try_for_each(solve_share)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{positive_definite, relative_error, seeded};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn without_sparsity_both_scatters_are_diagonalised(p in 1..14usize, seed: u64) {
            let (s1, s2) = (positive_definite(p, seed), positive_definite(p, !seed));
            let ics = Ics::new(s1.clone(), s2.clone()).unwrap();
            let sparsity = vec![Sparsity::Count(p); p];
            let fit = sparse_ics(&ics, &sparsity, Limits::default(), &Control::default(), drop).unwrap();
            let b = fit.components;
            prop_assert!(relative_error(&b.dot(&s1).dot(&b.t()), &Array2::eye(p)) < 1e-9);
            let kurtosis = Array2::from_diag(&aview1(&fit.kurtosis));
            prop_assert!(relative_error(&b.dot(&s2).dot(&b.t()), &kurtosis) < 1e-9);
        }

        #[test]
        fn all_components_end_after_two_iterations(p in 2..14usize, r in 1..14usize, seed: u64) {
            let ics = Ics::new(positive_definite(p, seed), positive_definite(p, !seed)).unwrap();
            let sparsity = vec![Sparsity::Count(r.min(p - 1)); p];
            let fit = sparse_ics(&ics, &sparsity, Limits::default(), &Control::default(), drop).unwrap();
            prop_assert_eq!((fit.n_iter, fit.stop_reason), (2, StopReason::Converged));
        }
    }
}
