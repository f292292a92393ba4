//! The directions that a support allows.

use ndarray::Array2;

use crate::linalg::{axpy, dot, normalise, row};
use crate::table::Frame;

/// Orthonormal vectors.
#[derive(Default)]
pub struct Basis(pub Vec<Vec<f64>>);

impl Basis {
    /// `v` less its projection on the basis.
    pub fn new_part(&self, mut v: Vec<f64>) -> Vec<f64> {
        self.0.iter().for_each(|unit| {
            let share = dot(&v, unit);
            axpy(&mut v, -share, unit);
        });
        v
    }

    /// The share of the square of `v` that lies in the basis.
    pub fn overlap(&self, v: &[f64]) -> f64 {
        self.0.iter().map(|unit| dot(v, unit).powi(2)).sum::<f64>() / dot(v, v)
    }

    /// Projecting twice keeps the basis orthonormal however nearly `v` lies in it.
    pub fn add(&mut self, v: Vec<f64>) {
        let mut unit = self.new_part(self.new_part(v));
        normalise(&mut unit);
        self.0.push(unit);
    }

    /// Adds the first `limit` rows that overlap the basis by less than `most`, and lists them.
    pub fn add_new(&mut self, rows: &Array2<f64>, limit: usize, most: f64) -> Vec<usize> {
        let is_new = |&index: &usize| {
            let is_new = self.overlap(row(rows, index)) < most;
            if is_new {
                self.add(row(rows, index).to_vec());
            }
            is_new
        };
        (0..rows.nrows()).filter(is_new).take(limit).collect()
    }
}

pub struct Span {
    /// Increasing.
    pub support: Vec<usize>,
    /// Of the directions allowed, or of those orthogonal to them if they are fewer.
    basis: Basis,
    allowed: bool,
}

impl Span {
    pub fn new(frame: &Frame, support: &[usize]) -> Self {
        let (p, mut basis) = (frame.mean.len(), Basis::default());
        let allowed = 2 * support.len() <= p;
        for j in (0..p).filter(|j| support.binary_search(j).is_ok() == allowed) {
            basis.add(if allowed {
                row(&frame.root, j).to_vec()
            } else {
                frame.whitener.column(j).to_vec()
            });
        }
        Self { support: support.to_vec(), basis, allowed }
    }

    pub fn project(&self, v: &mut [f64]) {
        let outside = self.basis.new_part(v.to_vec());
        if self.allowed { axpy(v, -1.0, &outside) } else { v.copy_from_slice(&outside) }
    }
}
