//! Limited-memory BFGS (Nocedal 1980): a Newton step whose Hessian is corrected by the last few steps.

use std::collections::VecDeque;

use super::{axpy, dot};

/// A step, and the fall that it caused in the gradient of the function that is climbed.
pub struct Secant {
    pub step: Vec<f64>,
    pub fall: Vec<f64>,
    /// Their inner product, which is the curvature along the step.
    pub product: f64,
}

impl Secant {
    pub fn new(step: Vec<f64>, fall: Vec<f64>) -> Self {
        Self { product: dot(&step, &fall), step, fall }
    }
}

pub struct Lbfgs {
    /// The oldest first.
    secants: VecDeque<Secant>,
    capacity: usize,
}

impl Lbfgs {
    /// It keeps the last `capacity` steps.
    pub fn new(capacity: usize) -> Self {
        Self { secants: VecDeque::new(), capacity }
    }

    pub fn learn(&mut self, secant: Secant) {
        if self.secants.len() == self.capacity {
            self.secants.pop_front();
        }
        self.secants.push_back(secant);
    }

    pub fn latest(&self) -> Option<&Secant> {
        self.secants.back()
    }

    /// Forgets every step, and says whether there were any.
    pub fn clear(&mut self) -> bool {
        !std::mem::take(&mut self.secants).is_empty()
    }

    /// The step for this `gradient`, by the two-loop recursion. `newton` multiplies a vector by the inverse of
    /// the Hessian that is to be corrected.
    pub fn step(&self, gradient: &[f64], newton: impl FnOnce(Vec<f64>) -> Vec<f64>) -> Vec<f64> {
        let (mut rest, mut shares) = (gradient.to_vec(), Vec::with_capacity(self.secants.len()));
        for Secant { step, fall, product } in self.secants.iter().rev() {
            let share = dot(step, &rest) / product;
            axpy(&mut rest, -share, fall);
            shares.push(share);
        }
        let mut direction = newton(rest);
        for (Secant { step, fall, product }, share) in self.secants.iter().zip(shares.iter().rev())
        {
            let correction = share - dot(fall, &direction) / product;
            axpy(&mut direction, correction, step);
        }
        direction
    }
}

#[cfg(test)]
mod tests {
    use ndarray::aview1;

    use super::*;
    use crate::linalg::{Cholesky, row, symmetric_eigen};
    use crate::testing::{gaussian, positive_definite};

    #[test]
    fn steps_along_every_axis_of_a_quadratic_give_its_newton_step() {
        let (hessian, gradient) = (positive_definite(5, 1), gaussian(1, 5, 2));
        let mut memory = Lbfgs::new(5);
        // One too many, which is to be forgotten.
        memory.learn(Secant::new(vec![1.0; 5], vec![3.0; 5]));
        for axis in symmetric_eigen(hessian.view()).unwrap().vectors.rows() {
            memory.learn(Secant::new(axis.to_vec(), hessian.dot(&axis).to_vec()));
        }
        let found = memory.step(row(&gradient, 0), |rest| rest);
        let exact = Cholesky::new(hessian.view()).unwrap().solve(row(&gradient, 0));
        assert!((&aview1(&found) - &aview1(&exact)).abs().sum() < 1e-10);
    }
}
