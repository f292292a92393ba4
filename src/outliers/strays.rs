//! The farthest rows that a fit has set aside or mended, in which a source may show that its sample has missed.

use ndarray::{Array2, Axis, concatenate};
use serde::{Deserialize, Serialize};

use super::populations::{POOL, populations};
use super::{Cell, MIN_GROUP, OutlierModel};
use crate::linalg::highest;
use crate::random::at_most;
use crate::table::{Sample, mask, positions};
use crate::{Control, Result};

const KEPT: usize = 200;

#[derive(Clone, Serialize, Deserialize)]
pub struct Strays {
    /// Their numbers in the whole table, and their cells as given.
    pub rows: Vec<usize>,
    pub values: Array2<f64>,
    distances: Vec<f64>,
}

impl Strays {
    /// Of a `sample` that starts at row `offset` of its table, and has these `inliers` and `marked` cells.
    pub fn new(
        model: &OutlierModel,
        (sample, offset): (Sample<'_>, usize),
        (inliers, marked): (&[bool], &[Cell]),
        control: &Control,
    ) -> Result<Self> {
        let mut is_plain = inliers.to_vec();
        marked.iter().for_each(|cell| is_plain[cell.0] = false);
        // A fault that the sample has seen is no news, and would crowd out what is.
        let dirty = &model.first().dirty;
        if !dirty.is_empty() {
            let blamed = model.cells(sample, (inliers, marked.to_vec()), control)?;
            let known = blamed.iter().filter(|cell| dirty.binary_search(&cell.1).is_ok());
            known.for_each(|cell| is_plain[cell.0] = true);
        }
        let mut rows = positions(&is_plain, false);
        rows.retain(|&i| !sample.row(i).iter().any(|x| x.is_nan()));
        let mut distances = Vec::new();
        if let Some((distance, columns)) = model.distance() {
            for rows in rows.chunks(POOL * POOL / 16) {
                let values = sample.select(rows, columns);
                let own = values.sample();
                distances.extend(distance.metric.distances(own, &distance.centre, control)?);
            }
        }
        let kept = highest(&distances, KEPT);
        let rows = Vec::from_iter(kept.iter().map(|&a| rows[a]));
        Ok(Self {
            values: sample.gather(&rows),
            rows: rows.iter().map(|i| i + offset).collect(),
            distances: kept.iter().map(|&a| distances[a]).collect(),
        })
    }

    pub fn merge(self, other: Self) -> Self {
        let both = Self {
            rows: [self.rows, other.rows].concat(),
            values: concatenate![Axis(0), self.values, other.values],
            distances: [self.distances, other.distances].concat(),
        };
        both.select(&highest(&both.distances, KEPT))
    }

    fn select(&self, some: &[usize]) -> Self {
        Self {
            rows: some.iter().map(|&a| self.rows[a]).collect(),
            values: self.values.select(Axis(0), some).as_standard_layout().into_owned(),
            distances: some.iter().map(|&a| self.distances[a]).collect(),
        }
    }

    /// Those that make up a population, of which the rows that were `searched` hold too few to tell.
    pub fn founders(
        &self,
        model: &OutlierModel,
        searched: Sample<'_>,
        control: &Control,
    ) -> Result<Self> {
        let Some((distance, columns)) = model.distance().filter(|_| self.rows.len() > 2) else {
            return Ok(self.select(&[]));
        };
        let table = model.apply(searched, 0, control)?;
        let marked = table.marked_cells();
        let seen = Self::new(model, (searched, 0), (&table.inliers, &marked), control)?;
        let mut is_plain = table.inliers.clone();
        marked.iter().for_each(|cell| is_plain[cell.0] = false);
        let core = searched.gather(&at_most(&positions(&is_plain, true), POOL / 2, 0));
        let all = concatenate![Axis(0), self.values, seen.values, core];
        let all = all.select(Axis(1), columns).as_standard_layout().into_owned();
        let (m, first) = (self.rows.len(), self.rows.len() + seen.rows.len());
        let (all, own) = (Sample::new(all.view()), Vec::from_iter(0..m));
        let mut founders = Vec::new();
        let core = Vec::from_iter(first..all.n_rows());
        let whitened = distance.whitened(all, &Vec::from_iter(0..first));
        for population in populations(all, distance, (&own, &core), control)? {
            let members = population.members(&whitened);
            let (members, seen) = members.split_at(members.partition_point(|&a| a < m));
            founders
                .extend(members.iter().filter(|_| seen.len() < MIN_GROUP.min(members.len() / 2)));
        }
        Ok(self.select(&positions(&mask(&founders, m), true)))
    }
}
