//! The LASSO in Gram form: minimise `b'Gb - 2 xy'b + alpha |b|₁`.

mod active;
mod lars;
mod padded;
mod tape;
#[cfg(test)]
mod tests;

use ndarray::{Array2, ArrayView2};

pub use lars::Lars;

use crate::{Control, Result};

/// Where on the path to stop.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sparsity {
    /// At the end of the first step after which this many variables are still active.
    Count(usize),
    /// At this `alpha`.
    Penalty(f64),
}

impl Sparsity {
    /// The count, and the least `alpha / 2`.
    fn limits(self) -> (usize, f64) {
        match self {
            Self::Count(count) => (count, 0.0),
            Self::Penalty(alpha) => (usize::MAX, 0.5 * alpha),
        }
    }
}

/// The knots of the solution path, which is linear in `alpha` between them.
pub struct Path {
    /// Decreasing, down to zero.
    pub alphas: Vec<f64>,
    /// One solution per row.
    pub coefficients: Array2<f64>,
}

pub fn path(gram: ArrayView2<'_, f64>, rank: usize, xy: &[f64], control: &Control) -> Result<Path> {
    let (mut alphas, mut values) = (Vec::new(), Vec::new());
    Lars::new(gram).with_rank(rank).trace(xy, control, |alpha, solution| {
        alphas.push(alpha);
        values.extend_from_slice(solution);
    })?;
    let coefficients =
        Array2::from_shape_vec((alphas.len(), xy.len()), values).expect("whole rows");
    Ok(Path { alphas, coefficients })
}
