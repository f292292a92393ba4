//! Guarded acceleration of the fixed-point iteration `S ← weighted mean`.
//!
//! An M-estimator minimises a geodesically convex function whose negative gradient, seen from
//! the whitened rows, is `mean - I`. Steps are limited-memory BFGS in log-Cholesky coordinates,
//! where every vector is a positive definite matrix and no eigendecomposition is needed.

use std::f64::consts::SQRT_2;

use ndarray::Array2;

use crate::linalg::{Cholesky, Lbfgs, Secant, dot};

const MEMORY: usize = 8;
/// Beyond this, in any coordinate, the plain step is better than a quadratic model.
const FAR: f64 = 1.0;
/// The longest accelerated step in any coordinate: a factor of `e³` on a variance.
const MAX_STEP: f64 = 3.0;
/// Powell's damping: where the function is flat, steps grow at most tenfold at a time.
const MIN_CURVATURE: f64 = 0.1;

/// What to multiply a Cholesky root by.
pub enum Move {
    /// From the current root.
    Onward(Array2<f64>),
    /// From the root before the last onward move, which overshot.
    Retry(Array2<f64>),
}

/// Coordinates are the `p` log variances, then the scaled entries below the diagonal.
pub struct QuasiNewton {
    p: usize,
    /// The share of an error in the shape that a plain step leaves, for a scale-free weight.
    left: f64,
    scale_free: bool,
    history: Lbfgs,
    last: Option<Step>,
}

struct Step {
    descent: Vec<f64>,
    direction: Vec<f64>,
    length: f64,
}

impl QuasiNewton {
    pub fn new(n: usize, p: usize, scale_free: bool) -> Self {
        // The first term holds for elliptical data. The second is each row's leverage on its own direction.
        let left = 2.0 / (p as f64 + 2.0) + 0.5 * p as f64 / n.max(2 * p) as f64;
        Self { p, left, scale_free, history: Lbfgs::new(MEMORY), last: None }
    }

    /// Keeps the curvature learnt so far for use on a similar function.
    pub fn change_function(&mut self) {
        self.last = None;
    }

    /// The move after a pass gave `mean`, whose Cholesky factor is `factor`.
    pub fn next(&mut self, mean: &Array2<f64>, factor: Cholesky, elasticity: f64) -> Move {
        let mut descent = coordinates(&factor.root);
        let far = largest(&descent) > FAR;
        // The trace, unlike the determinant, has no second-order term from the shape.
        let log_scale = (mean.diag().sum() / self.p as f64).ln();
        let shift = log_scale - self.scale_of(&descent);
        descent[..self.p].iter_mut().for_each(|v| *v += shift);

        if let Some(mut last) = self.last.take() {
            let before = dot(&last.descent, &last.direction);
            let after = dot(&descent, &last.direction);
            // By convexity, the function has fallen unless the slope has turned steeply upward.
            if after < -before && last.length > 1e-3 {
                last.length *= (before / (before - after)).max(0.1);
                let retry = Move::Retry(self.root_of(&last));
                self.last = Some(last);
                return retry;
            }
            self.learn(&last, &descent, 1.0 - after / before);
        }
        if far {
            self.history.clear();
            return Move::Onward(factor.root);
        }
        let direction = self.direction(&descent, elasticity);
        let length = (MAX_STEP / largest(&direction)).min(1.0);
        let step = Step { descent, direction, length };
        let onward = Move::Onward(self.root_of(&step));
        self.last = Some(step);
        onward
    }

    /// `flattening` is the share of the slope that the step removed.
    fn learn(&mut self, last: &Step, descent: &[f64], flattening: f64) {
        let curvature = flattening / last.length;
        if !curvature.is_finite() {
            return;
        }
        let trust =
            if curvature < MIN_CURVATURE { (1.0 - MIN_CURVATURE) / (1.0 - curvature) } else { 1.0 };
        let damped =
            |(old, new): (&f64, &f64)| trust * (old - new) + (1.0 - trust) * last.length * old;
        let change: Vec<f64> = last.descent.iter().zip(descent).map(damped).collect();
        let step: Vec<f64> = last.direction.iter().map(|v| v * last.length).collect();
        self.history.learn(Secant::new(step, change));
    }

    /// The quasi-Newton step, from a Hessian with one curvature for the scale and one for the shape.
    fn direction(&self, descent: &[f64], elasticity: f64) -> Vec<f64> {
        let shape_gain = self.shape_gain(elasticity);
        let scale_gain = if self.scale_free { 0.0 } else { 1.0 / elasticity.max(1e-6) };
        self.history.step(descent, |mut direction| {
            let shift = (scale_gain - shape_gain) * self.scale_of(&direction);
            direction.iter_mut().for_each(|v| *v *= shape_gain);
            direction[..self.p].iter_mut().for_each(|v| *v += shift);
            direction
        })
    }

    /// One over the curvature in the shape, as the last step found it. Before that, it is the expected one.
    fn shape_gain(&self, elasticity: f64) -> f64 {
        let expected = 1.0 / (1.0 - (1.0 - elasticity) * self.left);
        let found = self.history.latest().map(|Secant { step, fall: change, product }| {
            let trace = self.p as f64 * self.scale_of(change);
            (product - trace * self.scale_of(step))
                / (dot(change, change) - trace * self.scale_of(change))
        });
        found
            .filter(|gain| gain.is_finite())
            .map_or(expected, |gain| gain.min(2.0 * expected).max(1.0))
    }

    fn scale_of(&self, coordinates: &[f64]) -> f64 {
        coordinates[..self.p].iter().sum::<f64>() / self.p as f64
    }

    /// The inverse of [`coordinates`].
    fn root_of(&self, step: &Step) -> Array2<f64> {
        let (diagonal, below) = step.direction.split_at(self.p);
        let mut root = Array2::zeros((self.p, self.p));
        let mut below = below.iter();
        for (i, log_variance) in diagonal.iter().enumerate() {
            let pivot = (0.5 * step.length * log_variance).exp();
            for (j, value) in below.by_ref().take(i).enumerate() {
                root[(i, j)] = pivot * step.length * value / SQRT_2;
            }
            root[(i, i)] = pivot;
        }
        root
    }
}

/// Near the identity, these are orthonormal coordinates of `root root' - I`.
fn coordinates(root: &Array2<f64>) -> Vec<f64> {
    let mut coordinates: Vec<f64> = root.diag().iter().map(|pivot| 2.0 * pivot.ln()).collect();
    for i in 1..root.nrows() {
        coordinates.extend((0..i).map(|j| SQRT_2 * root[(i, j)] / root[(i, i)]));
    }
    coordinates
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |top, v| v.abs().max(top))
}
