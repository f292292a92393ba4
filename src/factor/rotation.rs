//! Mixes principal axes so that the sources are independent and their loadings sparse, in one likelihood.
//!
//! With the scores `S = U M` and the loadings `A = B M⁻ᵀ`, the product `S A'` is the same for any `M`. The loss is
//! `a I(S) + b I(A)`, where `I` is the mutual information of the columns of a matrix:
//!
//! `a (Σ H(sₗ) - log |det M|) + b (Σ H(aₗ) + log |det M|)`.
//!
//! Either term alone identifies `M`. It is minimised by L-BFGS in the relative steps `M (I + E)`, preconditioned by
//! the 2 by 2 blocks of the Hessian as in Picard (Ablin, Cardoso and Gramfort 2018).

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use rayon::prelude::*;

use super::entropy::{Entropy, Family};
use super::table::Table;
use crate::Result;
use crate::linalg::{Lbfgs, Secant, cross, dot, invert, mul, mul_transposed, squared_lengths};
use crate::statistics::{MAD_TO_SD, median};
use crate::table::positions;

/// A side with fewer than so many entries for each source finds structure in any noise, and gets no say.
const MIN_DEPTH: f64 = 4.0;
/// A row with less weight is taken only if its scores are large all the same.
const MIN_WEIGHT: f64 = 0.25;
/// The least smoothing of `|t|`, in root mean squares.
const MIN_WIDTH: f64 = 0.3;
/// The bulk of a source's loadings reaches to so many robust standard deviations.
const BULK: f64 = 4.0;
/// So wide a smoothing shows only a part of the loadings' departure from a Gaussian, and this makes up for it.
const SPARSITY_GAIN: f64 = 3.0;
/// A block of the Hessian is singular where the geometric mean of its diagonal is 1.
const MIN_CURVATURE: f64 = 1.02;
/// The descent ends once a step would lower the loss by less than this for each source, in nats.
const TOL: f64 = 3e-5;
const MAX_STEPS: usize = 500;
const MAX_HALVINGS: usize = 8;
const MEMORY: usize = 7;

pub struct Rotation {
    pub matrix: Array2<f64>,
    pub converged: bool,
}

struct Problem<'a> {
    scores: ArrayView2<'a, f64>,
    loadings: ArrayView2<'a, f64>,
    /// `a`, which is `1 - b`.
    share: f64,
    families: [Family; 2],
}

struct Point {
    matrix: Array2<f64>,
    /// They move each source's mode to zero.
    shifts: Array1<f64>,
    loss: f64,
    /// Minus the gradient, in `E` and then in the shifts.
    descent: Vec<f64>,
    /// The diagonal of the Hessian, in `E` and in the shifts.
    curvatures: (Array2<f64>, Array1<f64>),
}

/// The entropy of each column of `y = x m`, and `E[y' ψ(y)]`.
fn side(
    x: ArrayView2<'_, f64>,
    m: ArrayView2<'_, f64>,
    shifts: &[f64],
    family: &Family,
) -> (Vec<Entropy>, Array2<f64>) {
    let mut y = mul_transposed(x, m);
    let columns =
        y.as_slice_mut().expect("a row-major matrix").par_chunks_mut(x.nrows()).zip(shifts);
    let entropies = columns
        .map_init(Vec::new, |scratch, (y, &shift)| family.entropy(y, shift, scratch))
        .collect();
    (entropies, mul(m.t(), cross(x, y.t()).view()) / x.nrows() as f64)
}

impl Problem<'_> {
    fn at(&self, matrix: Array2<f64>, shifts: Array1<f64>) -> Point {
        let (k, (inverse, log_determinant)) = (matrix.nrows(), invert(matrix.view()));
        let ((of_scores, by_scores), (of_loadings, by_loadings)) = rayon::join(
            || {
                side(
                    self.scores,
                    matrix.view(),
                    shifts.as_slice().expect("a vector"),
                    &self.families[0],
                )
            },
            || side(self.loadings, inverse.t(), &vec![0.0; k], &self.families[1]),
        );
        let (a, b) = (self.share, 1.0 - self.share);
        let total = |entropies: &[Entropy]| entropies.iter().map(|own| own.value).sum::<f64>();
        let loss =
            a * (total(&of_scores) - log_determinant) + b * (total(&of_loadings) + log_determinant);
        let mut descent = b * &by_loadings.t() - a * by_scores;
        descent.diag_mut().fill(0.0);
        let descent =
            descent.iter().copied().chain(of_scores.iter().map(|own| -a * own.slope)).collect();
        let in_steps = Array2::from_shape_fn((k, k), |(i, j)| {
            a * of_scores[i].square * of_scores[j].curvature
                + b * of_loadings[i].curvature * of_loadings[j].square
        });
        let curvatures = (in_steps, of_scores.iter().map(|own| a * own.curvature).collect());
        Point { matrix, shifts, loss, descent, curvatures }
    }

    /// The first point along `step` that has a lower loss, and the step to it.
    fn search(&self, from: &Point, mut step: Vec<f64>) -> Option<(Point, Vec<f64>)> {
        let (k, curvatures) = (from.shifts.len(), &from.curvatures.0);
        // No source takes in more than half of another at once, in units in which the two are equal.
        let sizes = curvatures
            .indexed_iter()
            .zip(&step)
            .map(|(((i, j), h), e)| e.abs() * (h / curvatures[(j, i)]).powf(0.25));
        let mut factor = (0.5 / sizes.fold(0.0, f64::max)).min(1.0);
        for _ in 0..MAX_HALVINGS {
            step.iter_mut().for_each(|e| *e *= factor);
            let (mixing, shifts) = step.split_at(k * k);
            let mixing = ArrayView2::from_shape((k, k), mixing).expect("a square matrix");
            let point = self
                .at(&from.matrix + mul(from.matrix.view(), mixing), &from.shifts + &aview1(shifts));
            if point.loss < from.loss {
                return Some((point, step));
            }
            factor = 0.5;
        }
        None
    }
}

impl Point {
    /// Solves the blocks `[[hᵢⱼ, 1], [1, hⱼᵢ]]`, which are scaled up where they are nearly singular.
    fn precondition(&self, descent: Vec<f64>) -> Vec<f64> {
        let (k, (h, of_shifts)) = (self.shifts.len(), &self.curvatures);
        let mixing = h.indexed_iter().map(|((i, j), &own)| {
            let mean = (own * h[(j, i)]).sqrt();
            let raised = mean.max(MIN_CURVATURE);
            (h[(j, i)] * raised / mean * descent[i * k + j] - descent[j * k + i])
                / (raised * raised - 1.0)
        });
        mixing.chain(descent[k * k..].iter().zip(of_shifts).map(|(g, h)| g / h)).collect()
    }
}

/// The contrast of the loadings is quadratic over their bulk, which is noise or spill, and linear beyond it. This is
/// where it turns, in root mean squares, for the median source.
fn width(loadings: &Array2<f64>, n_rows: usize) -> f64 {
    let of_source = |l: usize| {
        let mut sizes = loadings.column(l).abs().to_vec();
        let root_mean_square = (dot(&sizes, &sizes) / sizes.len() as f64).sqrt();
        (MAD_TO_SD * median(&mut sizes)).max((n_rows as f64).sqrt().recip()) / root_mean_square
    };
    let mut bulks: Vec<f64> = (0..loadings.ncols()).into_par_iter().map(of_source).collect();
    (BULK * median(&mut bulks)).max(MIN_WIDTH)
}

/// `scores` are weighted, and `loadings` are in units of the noise.
pub fn rotate(table: &Table<'_>, scores: &Array2<f64>, loadings: &Array2<f64>) -> Result<Rotation> {
    let k = scores.ncols();
    // The rows that their weights have all but silenced would give every source a peak at zero.
    let lengths = squared_lengths(scores).zip(&table.weights);
    let counts =
        Vec::from_iter(lengths.map(|(square, &weight)| weight > MIN_WEIGHT || square > k as f64));
    let scores = scores.select(Axis(0), &positions(&counts, true));
    let depths = [scores.nrows() as f64, table.effective_columns()];
    let [of_rows, of_columns] = depths.map(|count| (count - MIN_DEPTH * k as f64).max(1.0));
    let families = [
        Family::new(MIN_WIDTH, 1.0, true),
        Family::new(width(loadings, table.n_rows), SPARSITY_GAIN, false),
    ];
    let share = of_rows / (of_rows + of_columns);
    let problem = Problem { scores: scores.view(), loadings: loadings.view(), share, families };
    let (mut point, mut memory) =
        (problem.at(Array2::eye(k), Array1::zeros(k)), Lbfgs::new(MEMORY));
    let tol = TOL * k as f64;
    for _ in 0..MAX_STEPS {
        table.control.check()?;
        let step = memory.step(&point.descent, |rest| point.precondition(rest));
        let found = (dot(&step, &point.descent) > tol).then(|| problem.search(&point, step));
        match found {
            Some(Some((next, step))) => {
                let fall =
                    point.descent.iter().zip(&next.descent).map(|(before, after)| before - after);
                let secant = Secant::new(step, fall.collect());
                if secant.product > 0.0 {
                    memory.learn(secant);
                }
                point = next;
            }
            Some(None) if memory.clear() => {}
            _ => {
                return Ok(Rotation { matrix: point.matrix, converged: true });
            }
        }
    }
    Ok(Rotation { matrix: point.matrix, converged: false })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn the_descent_is_minus_the_gradient_of_the_loss() {
        let (scores, loadings) = (gaussian(200, 3, 1).exp() - 1.6, gaussian(90, 3, 2).powi(3));
        let families = [Family::new(0.3, 1.0, true), Family::new(1.5, 3.0, false)];
        let problem =
            Problem { scores: scores.view(), loadings: loadings.view(), share: 0.7, families };
        let point =
            problem.at(Array2::eye(3) + gaussian(3, 3, 3) * 0.2, ndarray::array![0.3, 0.0, -0.1]);
        // The diagonal only rescales a source, and is held still.
        for index in (0..12).filter(|index| ![0, 4, 8].contains(index)) {
            let loss = |size: f64| {
                let step = |m: usize| size * f64::from(m == index);
                let mixing =
                    Array2::eye(3) + Array2::from_shape_fn((3, 3), |(i, j)| step(3 * i + j));
                problem
                    .at(
                        point.matrix.dot(&mixing),
                        &point.shifts + Array1::from_shape_fn(3, |l| step(9 + l)),
                    )
                    .loss
            };
            assert!(
                ((loss(-1e-5) - loss(1e-5)) / 2e-5 - point.descent[index]).abs() < 1e-7,
                "{index}"
            );
        }
    }

    #[test]
    fn the_preconditioner_undoes_a_small_turn_of_independent_sources() {
        let [scores, loadings] = [1, 2].map(|seed| gaussian(50_000, 3, seed).mapv(f64::sinh));
        let families = [Family::new(0.3, 1.0, true), Family::new(0.3, 1.0, false)];
        let problem =
            Problem { scores: scores.view(), loadings: loadings.view(), share: 0.7, families };
        let turn = gaussian(3, 3, 3) * (1.0 - Array2::<f64>::eye(3)) * 1e-3;
        let [start, moved] =
            [0.0, 1.0].map(|h| problem.at(Array2::eye(3) + &turn * h, Array1::zeros(3)));
        let fall = start.descent.iter().zip(&moved.descent).map(|(a, b)| a - b).collect();
        let found = Array2::from_shape_vec((3, 3), start.precondition(fall)[..9].to_vec()).unwrap();
        assert!(crate::testing::relative_error(&found, &turn) < 0.1);
    }
}
