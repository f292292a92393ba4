//! A part while its views are being calibrated.

use ndarray::Array2;

use super::apart::Prior;
use super::null::Calibration;
use super::part::{Part, View, log_distance};
use super::training::Training;
use crate::Result;

/// A part, and what its views say of the training rows.
pub struct Draft {
    pub part: Part,
    pub core: Vec<usize>,
    /// For each view, the log squared distance of each row as if it were new.
    pub distances: Vec<Vec<f64>>,
    pub is_apart: Vec<bool>,
    /// The ordinary rows that are expected among those.
    pub beyond: f64,
}

impl Draft {
    pub fn new(part: Part, core: Vec<usize>) -> Self {
        Self { part, core, distances: Vec::new(), is_apart: Vec::new(), beyond: 0.0 }
    }

    /// Adds a view, given the squared distances of the filled rows from the others.
    pub fn add(
        &mut self,
        training: &Training<'_>,
        loadings: Array2<f64>,
        held_out: &[f64],
        prior: Prior,
        weight: f64,
    ) -> Result<()> {
        let (part, given, filled) = (&self.part, training.given(), training.filled());
        let of_row =
            |(i, &held_out): (usize, &f64)| log_distance(held_out) - part.log_width(filled.row(i));
        let mut distances = Vec::from_iter(held_out.iter().enumerate().map(of_row));
        if training.has_missing() {
            // The draws have served to tell how much a row gains from being held out.
            let [drawn, seen] = [filled, given].map(|table| part.measure(&[&loadings], table));
            let changes = seen?.remove(0).into_iter().zip(drawn?.remove(0));
            distances.iter_mut().zip(changes).for_each(|(y, (seen, drawn))| *y += seen - drawn);
        }
        let Calibration { null, end, beyond } = Calibration::new(&distances, prior);
        self.is_apart.resize(distances.len(), false);
        self.is_apart.iter_mut().zip(&distances).for_each(|(apart, &y)| *apart |= y > end);
        self.beyond = self.beyond.max(beyond);
        self.distances.push(distances);
        self.part.views.push(View { loadings, null, weight });
        Ok(())
    }
}
