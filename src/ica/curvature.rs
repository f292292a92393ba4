//! The steps of the joint fit: L-BFGS, preconditioned by the Hessian that independent components
//! would have (Ablin, Cardoso and Gramfort 2018).

use std::collections::VecDeque;

use ndarray::Array2;

use crate::linalg::{dot, mul};

/// Two Gaussian directions can turn freely, so the Hessian's eigenvalues are raised to this.
const MIN_CURVATURE: f64 = 0.02;
/// Steps remembered.
const MEMORY: usize = 10;

/// Each component's curvature toward a Gaussian direction.
pub struct Curvature(pub Vec<f64>);

impl Curvature {
    /// The Newton step. Turning `i` toward `j` is coupled only to turning `j` toward `i`, through
    /// the block `[[1 + cᵢ, 1], [1, 1 + cⱼ]]`. Outside the components, `i` has the curvature `cᵢ`.
    pub fn solve(
        &self,
        gradient: &Array2<f64>,
        directions: &Array2<f64>,
        duals: &Array2<f64>,
    ) -> Array2<f64> {
        let toward = mul(gradient.view(), directions.t());
        let turns = Array2::from_shape_fn(toward.dim(), |(i, j)| {
            let (a, b) = (1.0 + self.0[i], 1.0 + self.0[j]);
            let raise = (MIN_CURVATURE - 0.5 * (a + b - ((a - b) * (a - b) + 4.0).sqrt())).max(0.0);
            let (a, b) = (a + raise, b + raise);
            if i == j { 0.0 } else { (b * toward[(i, j)] - toward[(j, i)]) / (a * b - 1.0) }
        });
        let mut step = mul(turns.view(), directions.view());
        if directions.nrows() < directions.ncols() {
            let outside = gradient - mul(toward.view(), duals.view());
            for ((mut step, outside), c) in
                step.rows_mut().into_iter().zip(outside.rows()).zip(&self.0)
            {
                step.scaled_add(1.0 / c.max(MIN_CURVATURE), &outside);
            }
        }
        step
    }
}

/// Earlier steps, and the falls in gradient they caused.
#[derive(Default)]
pub struct Memory(VecDeque<(Array2<f64>, Array2<f64>)>);

impl Memory {
    /// Forgets everything, and says whether there was anything.
    pub fn clear(&mut self) -> bool {
        !std::mem::take(&mut self.0).is_empty()
    }

    pub fn learn(&mut self, step: Array2<f64>, fall: Array2<f64>) {
        if inner(&step, &fall) > 0.0 {
            self.0.truncate(MEMORY - 1);
            self.0.push_front((step, fall));
        }
    }

    /// The two-loop recursion, around `newton`.
    pub fn step(
        &self,
        gradient: &Array2<f64>,
        newton: impl Fn(&Array2<f64>) -> Array2<f64>,
    ) -> Array2<f64> {
        let (mut rest, mut shares) = (gradient.clone(), Vec::new());
        for (step, fall) in &self.0 {
            shares.push(inner(step, &rest) / inner(step, fall));
            rest.scaled_add(-shares[shares.len() - 1], fall);
        }
        let mut direction = newton(&rest);
        for ((step, fall), share) in self.0.iter().zip(shares).rev() {
            let correction = share - inner(fall, &direction) / inner(step, fall);
            direction.scaled_add(correction, step);
        }
        direction
    }
}

fn inner(a: &Array2<f64>, b: &Array2<f64>) -> f64 {
    dot(a.as_slice().expect("row-major"), b.as_slice().expect("row-major"))
}
