//! The cells that the rest of their rows do not predict.
//!
//! With precision `P` and a centred row `z`, the residual of cell `j` given the others is
//! `(P z)ⱼ / √Pⱼⱼ`. A cell that is set aside is NaN.

use ndarray::Array2;

use crate::linalg::{axpy, mul, row, row_mut};
use crate::table::Gaussian;

/// A residual beyond this many deviations is wrong. One Gaussian cell in two million is.
pub const CUTOFF: f64 = 5.0;
/// Standardised cells are judged as if no larger than this, so that they cannot swamp their row.
const LARGEST: f64 = 1e3;

/// What a row's wrong cells are.
#[derive(Default)]
pub struct Blame {
    /// Columns, each with its residual when it was blamed.
    pub cells: Vec<(usize, f64)>,
    /// Whether over a quarter of the row is wrong, which makes it a matter for the rule on rows.
    pub is_hopeless: bool,
    /// Cells that pass, with a residual over two thirds of the cutoff.
    pub near_misses: usize,
}

/// For each standardised row, the cells that are wrong by `is_coded(row, column)`, and then the
/// worst residual of a `suspect` column, for as long as that is over the cutoff.
pub fn blame(
    model: &Gaussian,
    z: &Array2<f64>,
    is_coded: impl Fn(usize, usize) -> bool,
    suspect: &[bool],
) -> Vec<Blame> {
    let known = z.mapv(|v| if v.is_nan() { 0.0 } else { v.clamp(-LARGEST, LARGEST) });
    let mut scores = mul(known.view(), model.precision.view());
    let (p, diagonal) = (z.ncols(), model.precision.diag().to_vec());
    let mut rest =
        Conditioned { precision: &model.precision, diagonal: Vec::new(), factors: Vec::new() };
    let of_row = |i: usize| {
        let (scores, mut blame) = (row_mut(&mut scores, i), Blame::default());
        rest.diagonal.clone_from(&diagonal);
        rest.factors.clear();
        (0..p).filter(|&j| row(z, i)[j].is_nan()).for_each(|j| _ = rest.set_aside(j, scores));
        let limit = ((p - rest.factors.len() / p) / 4).max(1);
        for j in (0..p).filter(|&j| is_coded(i, j)) {
            blame.cells.push((j, rest.set_aside(j, scores)));
        }
        while blame.cells.len() <= limit {
            let (mut worst, mut near_misses) = ((0, 0.0), 0);
            for (j, (score, precision)) in scores.iter().zip(&rest.diagonal).enumerate() {
                if 2.25 * score * score > CUTOFF * CUTOFF * precision && suspect[j] {
                    near_misses += 1;
                    let square = score * score / precision;
                    worst = if square > worst.1 { (j, square) } else { worst };
                }
            }
            if worst.1 <= CUTOFF * CUTOFF {
                return Blame { near_misses, ..blame };
            }
            blame.cells.push((worst.0, rest.set_aside(worst.0, scores)));
        }
        Blame { is_hopeless: true, ..Blame::default() }
    };
    (0..z.nrows()).map(of_row).collect()
}

/// The precision of the cells of a row that are not set aside: `precision - Σ factor factor'`.
struct Conditioned<'a> {
    precision: &'a Array2<f64>,
    /// Infinite for a cell that is set aside.
    diagonal: Vec<f64>,
    factors: Vec<f64>,
}

impl Conditioned<'_> {
    /// Updates the row's `scores`, and returns the size of that cell's residual.
    fn set_aside(&mut self, j: usize, scores: &mut [f64]) -> f64 {
        let start = self.factors.len();
        self.factors.extend(row(self.precision, j));
        let (earlier, new) = self.factors.split_at_mut(start);
        earlier.chunks_exact(new.len()).for_each(|factor| axpy(new, -factor[j], factor));
        // No cell has more than its own variance left, whatever rounding says.
        let scale = 1.0 / new[j].max(0.5).sqrt();
        let residual = scores[j] * scale;
        for ((value, score), diagonal) in new.iter_mut().zip(scores).zip(&mut self.diagonal) {
            *value *= scale;
            *score -= residual * *value;
            *diagonal = (*diagonal - *value * *value).max(0.5);
        }
        self.diagonal[j] = f64::INFINITY;
        residual.abs()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{gaussian, positive_definite, seeded};

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn the_worst_cell_is_that_of_direct_regressions(p in 9..14usize, seed: u64) {
            let covariance = positive_definite(p, seed);
            let model = Gaussian::new(vec![0.0; p], covariance.view()).unwrap();
            let correlation = |i: usize, j: usize| covariance[(i, j)] / (model.scales[i] * model.scales[j]);
            let mut z = gaussian(1, p, seed ^ 1) * 0.01;
            (z[(0, 0)], z[(0, 3)]) = (f64::NAN, 40.0);
            let residual = |j: usize| {
                let others = Vec::from_iter((1..p).filter(|&i| i != j));
                let among = DMatrix::from_fn(p - 2, p - 2, |a, b| correlation(others[a], others[b]));
                let with = DVector::from_fn(p - 2, |a, _| correlation(others[a], j));
                let slopes = among.try_inverse().unwrap() * &with;
                let error = z[(0, j)] - slopes.dot(&DVector::from_fn(p - 2, |a, _| z[(0, others[a])]));
                error.abs() / (1.0 - slopes.dot(&with)).sqrt()
            };
            let worst = (1..p).max_by(|&a, &b| residual(a).total_cmp(&residual(b))).unwrap();
            let found = blame(&model, &z, |_, _| false, &vec![true; p]).remove(0).cells;
            prop_assert_eq!((found.len(), found[0].0), (1, worst));
            prop_assert!((found[0].1 / residual(worst) - 1.0).abs() < 1e-6);
        }
    }
}
