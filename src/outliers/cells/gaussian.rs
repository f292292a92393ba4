//! A Gaussian working model of some columns, which predicts each cell from the rest of its row.
//!
//! With precision `P` and a centred row `z`, the residual of cell `j` given the others is
//! `(P z)ⱼ / √Pⱼⱼ`. A cell that is set aside is NaN.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc_inv;

use crate::linalg::{Cholesky, axpy, dot, mul, row, row_mut};
use crate::random::Generator;
use crate::{Error, Result};

/// A residual beyond this many deviations is wrong. One Gaussian cell in two million is.
pub const CUTOFF: f64 = 5.0;
/// Standardised cells are judged as if no larger than this, so that they cannot swamp their row.
const LARGEST: f64 = 1e3;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Gaussian {
    pub mean: Vec<f64>,
    pub scales: Vec<f64>,
    /// The inverse of the correlations.
    pub precision: Array2<f64>,
}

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

impl Gaussian {
    /// The covariance may be singular.
    pub fn new(mean: Vec<f64>, covariance: ArrayView2<'_, f64>) -> Result<Self> {
        let scales =
            covariance.diag().mapv(|v| if v > 0.0 { v.sqrt() } else { f64::MIN_POSITIVE.sqrt() });
        let mut correlation = &covariance / &scales / scales.view().insert_axis(Axis(1));
        let factor = [1e-11, 1e-8, 1e-4].into_iter().find_map(|ridge| {
            correlation.diag_mut().fill(1.0 + ridge);
            Cholesky::new(correlation.view()).ok()
        });
        let precision = factor.ok_or(Error::Numerical("The model of the cells"))?.inverse();
        Ok(Self { mean, scales: scales.to_vec(), precision })
    }

    /// Of each column given the others.
    pub fn log_residual_variances(&self) -> Array1<f64> {
        2.0 * aview1(&self.scales).ln() - self.precision.diag().ln()
    }

    pub fn standardised(&self, values: ArrayView2<'_, f64>) -> Array2<f64> {
        ((&values - &aview1(&self.mean)) / aview1(&self.scales)).as_standard_layout().into_owned()
    }

    /// For each standardised row, the cells that are wrong by `is_coded(row, column)`, and then the
    /// worst residual of a `suspect` column, for as long as that is over the cutoff.
    pub fn blame(
        &self,
        z: &Array2<f64>,
        is_coded: impl Fn(usize, usize) -> bool,
        suspect: &[bool],
    ) -> Vec<Blame> {
        let known = z.mapv(|v| if v.is_nan() { 0.0 } else { v.clamp(-LARGEST, LARGEST) });
        let mut pulls = mul(known.view(), self.precision.view());
        let (p, diagonal) = (z.ncols(), self.precision.diag().to_vec());
        let mut rest =
            Conditioned { precision: &self.precision, diagonal: Vec::new(), factors: Vec::new() };
        let of_row = |i: usize| {
            let (pulls, mut blame) = (row_mut(&mut pulls, i), Blame::default());
            rest.diagonal.clone_from(&diagonal);
            rest.factors.clear();
            (0..p).filter(|&j| row(z, i)[j].is_nan()).for_each(|j| _ = rest.set_aside(j, pulls));
            let limit = ((p - rest.factors.len() / p) / 4).max(1);
            for j in (0..p).filter(|&j| is_coded(i, j)) {
                blame.cells.push((j, rest.set_aside(j, pulls)));
            }
            while blame.cells.len() <= limit {
                let (mut worst, mut near_misses) = ((0, 0.0), 0);
                for (j, (pull, precision)) in pulls.iter().zip(&rest.diagonal).enumerate() {
                    if 2.25 * pull * pull > CUTOFF * CUTOFF * precision && suspect[j] {
                        near_misses += 1;
                        let square = pull * pull / precision;
                        worst = if square > worst.1 { (j, square) } else { worst };
                    }
                }
                if worst.1 <= CUTOFF * CUTOFF {
                    return Blame { near_misses, ..blame };
                }
                blame.cells.push((worst.0, rest.set_aside(worst.0, pulls)));
            }
            Blame { is_hopeless: true, ..Blame::default() }
        };
        (0..z.nrows()).map(of_row).collect()
    }

    /// Replaces each NaN of the standardised rows by its mean given the rest, or by a draw. Calls
    /// `visit` with each row's number, squared distance, filled columns and their covariance.
    pub fn fill(
        &self,
        z: &mut Array2<f64>,
        mut rng: Option<&mut Generator>,
        mut visit: impl FnMut(usize, f64, &[usize], &Array2<f64>),
    ) -> Result<()> {
        let pulls = mul(z.mapv(|v| if v.is_nan() { 0.0 } else { v }).view(), self.precision.view());
        let nothing = Array2::zeros((0, 0));
        for i in 0..z.nrows() {
            let (z, pulls) = (row_mut(z, i), row(&pulls, i));
            let open: Vec<usize> = (0..z.len()).filter(|&j| z[j].is_nan()).collect();
            if open.is_empty() {
                visit(i, dot(z, pulls), &open, &nothing);
                continue;
            }
            let among = Array2::from_shape_fn((open.len(), open.len()), |(a, b)| {
                self.precision[(open[a], open[b])] * if a == b { 1.0 + 1e-13 } else { 1.0 }
            });
            let factor =
                Cholesky::new(among.view()).or(Err(Error::Numerical("Filling in cells")))?;
            let whitener = factor.whitener();
            open.iter().for_each(|&j| z[j] = 0.0);
            let mut distance = dot(z, pulls);
            let mut covariance = Array2::zeros(among.dim());
            for k in 0..open.len() {
                let unit = row(&whitener, k);
                let mut share = -open.iter().zip(unit).map(|(&j, w)| w * pulls[j]).sum::<f64>();
                distance -= share * share;
                if let Some(rng) = &mut rng {
                    share +=
                        std::f64::consts::SQRT_2 * erfc_inv(rng.random_range(1e-12..2.0 - 1e-12));
                }
                for (a, (&j, &w)) in open.iter().zip(unit).enumerate() {
                    z[j] += share * w;
                    axpy(row_mut(&mut covariance, a), w, unit);
                }
            }
            visit(i, distance, &open, &covariance);
        }
        Ok(())
    }
}

/// The precision of the cells of a row that are not set aside: `precision - Σ factor factor'`.
struct Conditioned<'a> {
    precision: &'a Array2<f64>,
    /// Infinite for a cell that is set aside.
    diagonal: Vec<f64>,
    factors: Vec<f64>,
}

impl Conditioned<'_> {
    /// Updates the row's `pulls`, and returns the size of that cell's residual.
    fn set_aside(&mut self, j: usize, pulls: &mut [f64]) -> f64 {
        let start = self.factors.len();
        self.factors.extend(row(self.precision, j));
        let (earlier, new) = self.factors.split_at_mut(start);
        earlier.chunks_exact(new.len()).for_each(|factor| axpy(new, -factor[j], factor));
        // No cell has more than its own variance left, whatever rounding says.
        let scale = 1.0 / new[j].max(0.5).sqrt();
        let residual = pulls[j] * scale;
        for ((value, pull), diagonal) in new.iter_mut().zip(pulls).zip(&mut self.diagonal) {
            *value *= scale;
            *pull -= residual * *value;
            *diagonal = (*diagonal - *value * *value).max(0.5);
        }
        self.diagonal[j] = f64::INFINITY;
        residual.abs()
    }
}
