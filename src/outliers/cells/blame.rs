//! The cells that the rest of their rows do not predict.
//!
//! With precision `P` and a centred row `z`, the residual of cell `j` given the others is
//! `(P z)ⱼ / √Pⱼⱼ`. A cell that is set aside is NaN.

use ndarray::Array2;

use crate::linalg::{axpy, dot, mul, row, row_mut};
use crate::table::Gaussian;

/// A cell this many deviations out is far. One Gaussian cell in two million is.
pub const CUTOFF: f64 = 5.0;
/// Standardised cells are judged as if no larger than this, so that they cannot swamp their row.
const LARGEST: f64 = 1e3;

/// The most cells of so many that can be wrong. With more, it is the row that is.
pub fn most_wrong(n_cells: usize) -> usize {
    (n_cells / 4).max(1)
}

/// In each standardised row, sets the cell with the worst residual aside, for as long as that is over the cutoff,
/// and at most so `many` times.
/// Returns the residuals of the cells that stay, given each other, and each row's squared distance in those.
pub fn blame(model: &Gaussian, z: &mut Array2<f64>, many: usize) -> (Array2<f64>, Vec<f64>) {
    let known = z.mapv(|v| if v.is_nan() { 0.0 } else { v.clamp(-LARGEST, LARGEST) });
    let mut scores = mul(known.view(), model.precision.view());
    let (p, diagonal) = (z.ncols(), model.precision.diag().to_vec());
    let units = Vec::from_iter(diagonal.iter().map(|precision| precision.sqrt().recip()));
    let mut rest =
        Conditioned { precision: &model.precision, diagonal: Vec::new(), factors: Vec::new() };
    let of_row = |i: usize| {
        let (scores, z) = (row_mut(&mut scores, i), row_mut(z, i));
        let mut distance = dot(scores, row(&known, i));
        // Most rows need no more than this, which vectorises.
        let cells = scores.iter().zip(&units).zip(&*z);
        if !cells.fold(false, |any, ((s, unit), z)| any | ((s * unit).abs() > CUTOFF) | z.is_nan())
        {
            scores.iter_mut().zip(&units).for_each(|(score, unit)| *score *= unit);
            return distance;
        }
        rest.diagonal.clone_from(&diagonal);
        rest.factors.clear();
        (0..p).filter(|&j| z[j].is_nan()).for_each(|j| distance -= rest.set_aside(j, scores));
        for _ in 0..many {
            let mut worst = (p, CUTOFF * CUTOFF);
            for (j, (score, precision)) in scores.iter().zip(&rest.diagonal).enumerate() {
                if score * score > worst.1 * precision {
                    worst = (j, score * score / precision);
                }
            }
            if worst.0 == p {
                break;
            }
            (distance, z[worst.0]) = (distance - rest.set_aside(worst.0, scores), f64::NAN);
        }
        scores.iter_mut().zip(&rest.diagonal).for_each(|(score, own)| *score /= own.sqrt());
        distance.max(0.0)
    };
    let distances = (0..known.nrows()).map(of_row).collect();
    (scores, distances)
}

/// The precision of the cells of a row that are not set aside: `precision - Σ factor factor'`.
struct Conditioned<'a> {
    precision: &'a Array2<f64>,
    /// Infinite for a cell that is set aside.
    diagonal: Vec<f64>,
    factors: Vec<f64>,
}

impl Conditioned<'_> {
    /// Updates the row's `scores`, and returns the square of that cell's residual.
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
        residual * residual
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
            let mut left = z.clone();
            blame(&model, &mut left, 2);
            prop_assert_eq!(Vec::from_iter((1..p).filter(|&j| left[(0, j)].is_nan())), vec![worst]);
        }
    }
}
