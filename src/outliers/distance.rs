//! The rule of distance: which rows are far out, or lie in a knot.

use ndarray::{Array2, Axis, aview1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::background::log_sphere;
use crate::linalg::{dot, mul, normalise_rows, ranked, row, whiten_into};
use crate::table::{BLOCK_ROWS, Sample};
use crate::{Control, Result};

/// How a row's distance from the centre is measured.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Metric {
    /// A lower triangular whitener: the Mahalanobis distance.
    Whitener(Array2<f64>),
    /// A factor for each column. From the scaled row `z`, `axes' axes z` is then taken away.
    Factors { factors: Vec<f64>, axes: Array2<f64> },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Distance {
    pub centre: Vec<f64>,
    pub metric: Metric,
    /// The squared distance beyond which a row is a suspect.
    pub cutoff: f64,
    pub knots: Vec<Knot>,
}

/// A ball of rows that are too alike.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Knot {
    pub centre: Vec<f64>,
    pub metric: Metric,
    /// Squared.
    pub radius: f64,
    /// Of all rows.
    pub share: f64,
}

/// A row that is nominated.
pub struct Suspect {
    pub row: usize,
    /// Squared.
    pub distance: f64,
    /// The log density, among all rows, of a knot that holds it.
    pub log_knot: f64,
}

impl Distance {
    pub fn suspects(
        &self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<Vec<Suspect>> {
        let (values, p) = (sample.gather(rows), sample.n_columns());
        let suspect = |(&row, distance)| Suspect { row, distance, log_knot: f64::NEG_INFINITY };
        let sample = Sample::new(values.view());
        let mut suspects = Vec::from_iter(rows.iter().zip(self.of(sample, control)?).map(suspect));
        for knot in &self.knots {
            let log_ball = log_sphere(p) - (p as f64).ln() + 0.5 * p as f64 * knot.radius.ln();
            let level = knot.share.ln() + knot.metric.log_volume() - log_ball;
            let held = suspects.iter_mut().zip(knot.holds(sample, control)?).filter(|pair| pair.1);
            held.for_each(|(suspect, _)| suspect.log_knot = suspect.log_knot.max(level));
        }
        Ok(suspects)
    }

    /// Squared, for each row.
    pub fn of(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<f64>> {
        self.metric.distances(sample, &self.centre, control)
    }

    pub fn keeps(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<bool>> {
        let mut kept: Vec<bool> =
            self.of(sample, control)?.iter().map(|&d| d <= self.cutoff).collect();
        for knot in &self.knots {
            kept.iter_mut()
                .zip(knot.holds(sample, control)?)
                .for_each(|(kept, held)| *kept &= !held);
        }
        Ok(kept)
    }
}

impl Knot {
    pub fn holds(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<bool>> {
        let distances = self.metric.distances(sample, &self.centre, control)?;
        Ok(distances.iter().map(|&d| d <= self.radius).collect())
    }
}

impl Metric {
    pub fn diagonal(factors: Vec<f64>) -> Self {
        Self::Factors { axes: Array2::zeros((0, factors.len())), factors }
    }

    /// Centred rows, in coordinates where the distance is Euclidean.
    pub fn apply(&self, centred: Array2<f64>) -> Array2<f64> {
        match self {
            Self::Whitener(whitener) => {
                let mut z = Array2::zeros(centred.dim());
                whiten_into(z.view_mut(), centred.view(), whitener);
                z
            }
            Self::Factors { factors, axes } => {
                let mut z = centred * aview1(factors);
                if !axes.is_empty() {
                    z -= &mul(mul(z.view(), axes.t()).view(), axes.view());
                }
                z
            }
        }
    }

    /// The direction, as one row of unit length, of the column that lies nearest this one.
    pub fn nearest_column(&self, direction: &Array2<f64>) -> Array2<f64> {
        let sizes = match self {
            Self::Whitener(whitener) => {
                direction.dot(whitener).pow2() / whitener.pow2().sum_axis(Axis(0))
            }
            Self::Factors { .. } => direction.pow2(),
        };
        let best = ranked(sizes)[0];
        let mut column =
            self.apply(Array2::from_shape_fn(direction.dim(), |(_, j)| f64::from(j == best)));
        normalise_rows(&mut column);
        column
    }

    /// The log of the factor by which it changes volumes.
    pub fn log_volume(&self) -> f64 {
        match self {
            Self::Whitener(whitener) => whitener.diag().iter().map(|v| v.ln()).sum(),
            Self::Factors { factors, axes } => {
                let along = axes.rows().into_iter().map(|axis| 1.0 - axis.dot(&axis));
                factors.iter().copied().chain(along).map(f64::ln).sum()
            }
        }
    }

    /// The squared distance of each row from `centre`.
    pub fn distances(
        &self,
        sample: Sample<'_>,
        centre: &[f64],
        control: &Control,
    ) -> Result<Vec<f64>> {
        let mut distances = vec![0.0; sample.n_rows()];
        // A block of very long rows would take much memory.
        let size = BLOCK_ROWS.min((1 << 20) / sample.n_columns()).max(16);
        distances.par_chunks_mut(size).enumerate().try_for_each(|(block, out)| {
            let rows = block * size..block * size + out.len();
            let z = self.apply(sample.centred(rows, centre));
            for (i, out) in out.iter_mut().enumerate() {
                *out = dot(row(&z, i), row(&z, i));
            }
            control.check()
        })?;
        Ok(distances)
    }
}
