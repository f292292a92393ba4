//! A basis that grows one vector at a time.

use ndarray::Array2;

use super::{axpy, dot, normalise, row};

/// Orthonormal vectors.
#[derive(Clone, Default)]
pub struct Orthonormal(pub Vec<Vec<f64>>);

impl Orthonormal {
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
