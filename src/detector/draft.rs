//! A part while its views are being calibrated.

use std::f64::consts::LN_2;

use ndarray::Array2;

use super::null::Calibration;
use super::part::{Part, View, log_distance};
use super::tail_threshold::Prior;
use super::training::Training;
use crate::Result;
use crate::statistics::median;

/// A part, and what its views say of the training rows.
pub struct Draft {
    pub part: Part,
    pub core: Vec<usize>,
    /// For each view, the log squared distance of each row as if it were new.
    pub distances: Vec<Vec<f64>>,
    pub is_beyond: Vec<bool>,
    /// The ordinary rows that are expected among those.
    pub beyond: f64,
}

impl Draft {
    pub fn new(part: Part, core: Vec<usize>) -> Self {
        Self { part, core, distances: Vec::new(), is_beyond: Vec::new(), beyond: 0.0 }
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
            |(i, &held_out): (usize, &f64)| log_distance(held_out) - part.log_width(&filled.row(i));
        let mut distances = Vec::from_iter(held_out.iter().enumerate().map(of_row));
        if training.has_missing() {
            // The draws have served to tell how much a row gains from being held out. An outlying draw is
            // not to make that much more than most rows gain.
            let [drawn, seen] = [filled, given].map(|table| part.measure(&[&loadings], table));
            let (drawn, seen) = (drawn?.remove(0), seen?.remove(0));
            let gains = Vec::from_iter(distances.iter().zip(&drawn).map(|(y, drawn)| y - drawn));
            let most = median(&mut gains.clone()) + LN_2;
            for i in (0..seen.len()).filter(|&i| seen[i] != drawn[i]) {
                distances[i] = seen[i] + gains[i].min(most);
            }
        }
        let Calibration { null, end, beyond } = Calibration::new(&distances, prior);
        self.is_beyond.resize(distances.len(), false);
        self.is_beyond.iter_mut().zip(&distances).for_each(|(beyond, &y)| *beyond |= y > end);
        self.beyond = self.beyond.max(beyond);
        self.distances.push(distances);
        self.part.views.push(View { loadings, null, weight });
        Ok(())
    }
}
