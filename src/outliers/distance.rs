//! The rule of distance: which rows are far out and in no population, or lie in a point mass.

use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::background::log_sphere;
use super::populations::Population;
use crate::table::{Metric, Sample, positions};
use crate::{Control, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Distance {
    pub centre: Vec<f64>,
    pub metric: Metric,
    /// The squared distance beyond which a row is a suspect.
    pub cutoff: f64,
    pub masses: Vec<PointMass>,
    pub populations: Vec<Population>,
}

/// A ball of rows that are nearly equal.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PointMass {
    pub centre: Vec<f64>,
    pub metric: Metric,
    /// Squared.
    pub radius: f64,
    /// The share of the kept rows that it holds.
    pub share: f64,
}

/// A row that is nominated.
pub struct Suspect {
    pub row: usize,
    /// Squared.
    pub distance: f64,
    /// The log density, among all rows, of a point mass that holds it.
    pub log_mass: f64,
}

impl Distance {
    pub fn new(centre: Vec<f64>, metric: Metric, cutoff: f64) -> Self {
        Self { centre, metric, cutoff, masses: Vec::new(), populations: Vec::new() }
    }

    /// These rows, in coordinates where the distance is Euclidean.
    pub fn whitened(&self, sample: Sample<'_>, rows: &[usize]) -> Array2<f64> {
        self.metric.apply(sample.centred(rows.iter().copied(), &self.centre))
    }

    /// Marks the rows of any population as `kept` too.
    pub fn admit(&self, sample: Sample<'_>, kept: &mut [bool], control: &Control) -> Result<()> {
        let rows = if self.populations.is_empty() { Vec::new() } else { positions(kept, false) };
        let of_block = |rows: &[usize]| {
            let z = self.whitened(sample, rows);
            let members = self.populations.iter().flat_map(|own| own.members(&z));
            control.check().map(|()| Vec::from_iter(members.map(|a| rows[a])))
        };
        let members = rows.par_chunks(sample.block_rows()).map(of_block);
        members.collect::<Result<Vec<_>>>()?.iter().flatten().for_each(|&i| kept[i] = true);
        Ok(())
    }

    pub fn suspects(
        &self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<Vec<Suspect>> {
        let (values, p) = (sample.gather(rows), sample.n_columns());
        let sample = Sample::new(values.view());
        let distances = self.metric.distances(sample, &self.centre, control)?;
        let suspect = |(&row, distance)| Suspect { row, distance, log_mass: f64::NEG_INFINITY };
        let mut suspects = Vec::from_iter(rows.iter().zip(distances).map(suspect));
        for mass in &self.masses {
            let log_ball = log_sphere(p) - (p as f64).ln() + 0.5 * p as f64 * mass.radius.ln();
            let level = mass.share.ln() + mass.metric.log_volume() - log_ball;
            let held = suspects.iter_mut().zip(mass.holds(sample, control)?).filter(|pair| pair.1);
            held.for_each(|(suspect, _)| suspect.log_mass = suspect.log_mass.max(level));
        }
        Ok(suspects)
    }

    pub fn keeps(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<bool>> {
        let distances = self.metric.distances(sample, &self.centre, control)?;
        let mut kept = Vec::from_iter(distances.iter().map(|&d| d <= self.cutoff));
        self.admit(sample, &mut kept, control)?;
        for mass in &self.masses {
            let held = mass.holds(sample, control)?;
            kept.iter_mut().zip(held).for_each(|(kept, held)| *kept &= !held);
        }
        Ok(kept)
    }
}

impl PointMass {
    pub fn holds(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<bool>> {
        let distances = self.metric.distances(sample, &self.centre, control)?;
        Ok(distances.iter().map(|&d| d <= self.radius).collect())
    }
}
