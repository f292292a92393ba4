//! The sparse shift that would bring a row back to the bulk.

use ndarray::{Array2, ArrayView2, Axis, aview1};
use rayon::prelude::*;

use crate::lasso::{Lars, Sparsity};
use crate::linalg::{Cholesky, dot, mul, row};
use crate::select::eliminate;
use crate::statistics::chi2_upper_quantile;
use crate::{Control, Result};

/// The chance of naming any innocent column of a Gaussian row.
const LEVEL: f64 = 0.01;
/// The most columns that are weighed against each other.
const MAX_CANDIDATES: usize = 24;

/// For each row of `whitened`, columns with their shifts, the most telling first. The `whitener` comes
/// from so many rows.
///
/// A shift `δ` leaves the squared distance `|whitener (x - δ)|²`. The LASSO path proposes supports, and
/// backward elimination prunes each with a penalty per column.
pub fn sparse_shifts(
    whitened: ArrayView2<'_, f64>,
    whitener: ArrayView2<'_, f64>,
    n_core: usize,
    control: &Control,
) -> Result<Vec<Vec<(usize, f64)>>> {
    let p = whitener.nrows();
    // In these units, each column's pull is its standardised residual given the others.
    let units = whitener.map_axis(Axis(0), |column| column.dot(&column).sqrt());
    let design = &whitener / &units;
    let (gram, scores) = (mul(design.t(), design.view()), mul(whitened, design.view()));
    let overfit = (n_core as f64 / n_core.saturating_sub(p).max(1) as f64).powi(2);
    let penalty = overfit * chi2_upper_quantile(LEVEL / p as f64, 1);
    let of_row = |lars: &mut Lars, i: usize| {
        // No bit may depend on which rows share a solver, as the threads decide that.
        lars.forget();
        let (scores, mut path) = (row(&scores, i), vec![0.0; p]);
        let mut best = (f64::NEG_INFINITY, Vec::new());
        for count in 1..=MAX_CANDIDATES.min(p) {
            lars.solve(scores, Sparsity::Count(count), &mut path, control)?;
            let support: Vec<usize> = (0..p).filter(|&j| path[j] != 0.0).collect();
            if let Some(pruned) =
                prune(&gram, scores, &support, penalty).filter(|pruned| pruned.0 > best.0)
            {
                best = pruned;
            }
        }
        Ok(best.1.into_iter().map(|(j, shift)| (j, shift / units[j])).collect())
    };
    (0..scores.nrows()).into_par_iter().map_init(|| Lars::new(gram.view()), of_row).collect()
}

/// What is left of a support, and the distance that it explains less its penalty.
fn prune(
    gram: &Array2<f64>,
    scores: &[f64],
    support: &[usize],
    penalty: f64,
) -> Option<(f64, Vec<(usize, f64)>)> {
    let among = Array2::from_shape_fn((support.len(), support.len()), |(a, b)| {
        gram[(support[a], support[b])]
    });
    let factor = Cholesky::new(among.view()).ok().filter(|_| !support.is_empty())?;
    let scores = aview1(scores).select(Axis(0), support).to_vec();
    let (mut shifts, mut covariance) = (factor.solve(&scores), factor.inverse());
    // Rounding limits what can be said beside a huge shift.
    let penalty = penalty + 1e-12 * dot(&shifts, &scores);
    let mut kept =
        eliminate(&mut shifts, &mut covariance, &[], |size, loss| size > 1 && loss < penalty);
    let loss = |a: usize| shifts[a].powi(2) / covariance[(a, a)];
    kept.sort_by(|&a, &b| loss(b).total_cmp(&loss(a)));
    let merit = dot(&shifts, &scores) - penalty * kept.len() as f64;
    Some((merit, kept.into_iter().map(|a| (support[a], shifts[a])).collect()))
}
