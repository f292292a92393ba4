//! When Algorithm 1 ends: at a limit, in a cycle, or out of iterations.
//!
//! A fixed count moves the penalty at each iteration, so the loop descends no one objective and
//! need not converge.

use ndarray::Array2;

use super::{Ics, StopReason};
use crate::Result;
use crate::linalg::row;

/// A return is a cycle if it is this much closer than the steps are long. A damped oscillation
/// would have to decay more slowly than this per turn to be mistaken for one.
const RETURN: f64 = 1e-7;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub tol: f64,
    pub max_iter: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { tol: 1e-6, max_iter: 10_000 }
    }
}

/// Watches the iterates. Cycles are found by Brent's method, against a checkpoint that moves
/// whenever the iteration count doubles.
pub struct Monitor<'a> {
    ics: &'a Ics,
    limits: Limits,
    variances: Vec<f64>,
    previous: Array2<f64>,
    checkpoint: Array2<f64>,
    longest_step: f64,
    pub n_iter: usize,
    pub residual: f64,
}

impl<'a> Monitor<'a> {
    pub fn new(ics: &'a Ics, start: &Array2<f64>, limits: Limits) -> Self {
        Self {
            ics,
            limits,
            variances: ics.s1.diag().to_vec(),
            previous: start.clone(),
            checkpoint: start.clone(),
            longest_step: 0.0,
            n_iter: 0,
            residual: f64::INFINITY,
        }
    }

    /// Why to stop at `b`, if at all.
    pub fn stop_reason(&mut self, b: &Array2<f64>) -> Option<StopReason> {
        self.n_iter += 1;
        self.residual = self.distance(b, &self.previous);
        if self.residual < self.limits.tol {
            return Some(StopReason::Converged);
        }
        self.longest_step = self.longest_step.max(self.residual);
        if self.distance(b, &self.checkpoint) < RETURN * self.longest_step {
            return Some(StopReason::Cycle);
        }
        if self.n_iter.is_power_of_two() {
            self.checkpoint.assign(b);
            self.longest_step = 0.0;
        }
        self.previous.assign(b);
        (self.n_iter >= self.limits.max_iter).then_some(StopReason::MaxIter)
    }

    /// The cycle's iterate of highest total kurtosis. Going round once more is cheaper than scoring
    /// every iterate in case of a cycle.
    pub fn best_of_cycle(
        &self,
        mut iterate: impl FnMut(&mut Array2<f64>) -> Result<()>,
    ) -> Result<Array2<f64>> {
        let mut b = self.checkpoint.clone();
        let mut best = (f64::NEG_INFINITY, b.clone());
        for _ in self.n_iter.next_power_of_two() / 2..self.n_iter {
            iterate(&mut b)?;
            let kurtosis: f64 = self.ics.kurtosis_of(&b).iter().sum();
            if kurtosis > best.0 {
                best = (kurtosis, b.clone());
            }
        }
        Ok(best.1)
    }

    /// The Frobenius distance, with columns standardised and each component taken relative to
    /// its own length and up to sign.
    fn distance(&self, b: &Array2<f64>, other: &Array2<f64>) -> f64 {
        let of_component = |j: usize| {
            let (mut same, mut flipped, mut length) = (0.0, 0.0, 0.0);
            for ((x, y), variance) in row(b, j).iter().zip(row(other, j)).zip(&self.variances) {
                same += variance * (x - y) * (x - y);
                flipped += variance * (x + y) * (x + y);
                length += variance * x * x;
            }
            f64::min(same, flipped) / length
        };
        (0..b.nrows()).map(of_component).sum::<f64>().sqrt()
    }
}
