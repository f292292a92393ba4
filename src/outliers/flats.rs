//! Suspects that are far out along a few shared directions, and ordinary in all others.
//!
//! They are sources that the other rows hardly show, such as a heartbeat or the "on" state of a
//! switch, so no model of those rows would take them back.

use ndarray::{Array2, ArrayView1, Axis, concatenate};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Distance, MIN_GROUP, SUSPECT};
use crate::linalg::{gram, mul, normalise_rows, orthonormalise, ranked, symmetric_eigen};
use crate::random::at_most;
use crate::statistics::{median, order_statistic};
use crate::table::{BLOCK_ROWS, Sample, positions};
use crate::{Control, Result};

/// Suspects from which a flat is grown, and rows of each kind that it is tested on.
const FLAT_PROBES: (usize, usize) = (16, 500);
/// A heart spans three directions, and its movement with each breath adds to them.
const MAX_DIMENSION: usize = 5;

/// Each flat is an orthonormal basis, in the whitened coordinates of the distance.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Flats(Vec<Array2<f64>>);

fn whitened(sample: Sample<'_>, rows: &[usize], distance: &Distance) -> Array2<f64> {
    distance.metric.apply(sample.centred(rows.iter().copied(), &distance.centre))
}

impl Flats {
    /// Takes back the suspects that lie along a flat.
    pub fn readmit(&self, sample: Sample<'_>, distance: &Distance, inliers: &mut [bool]) {
        if self.0.is_empty() {
            return;
        }
        for suspects in positions(inliers, false).chunks(BLOCK_ROWS) {
            let z = whitened(sample, suspects, distance);
            for flat in &self.0 {
                // A suspect that is not far out is in a knot.
                let marks = suspects.iter().zip(distances(&z, flat)).zip(z.rows());
                marks.for_each(|((&i, off), z)| {
                    inliers[i] |= off <= distance.cutoff && z.dot(&z) > distance.cutoff
                });
            }
        }
    }

    pub fn new(
        sample: Sample<'_>,
        distance: &Distance,
        inliers: &[bool],
        control: &Control,
    ) -> Result<Self> {
        let suspects = positions(inliers, false);
        if suspects.len() < MIN_GROUP {
            return Ok(Self::default());
        }
        let few = |rows: &[usize]| whitened(sample, &at_most(rows, FLAT_PROBES.1, 0), distance);
        let (far, core) = (few(&suspects), few(&positions(inliers, true)));
        let mut bearings = far.clone();
        normalise_rows(&mut bearings);
        let by_distance = ranked(far.rows().into_iter().map(|z| z.dot(&z)));
        let probes: Vec<usize> =
            by_distance.into_iter().step_by(far.nrows().div_ceil(FLAT_PROBES.0)).collect();

        let rows = Rows { far, bearings, core, cutoff: distance.cutoff };
        let flats: Vec<_> =
            probes.par_iter().filter_map(|&probe| rows.flat_through(probe, control)).collect();
        control.check().map(|()| Self(flats))
    }
}

/// Whitened rows.
struct Rows {
    far: Array2<f64>,
    /// The far rows at unit length.
    bearings: Array2<f64>,
    core: Array2<f64>,
    cutoff: f64,
}

impl Rows {
    /// An orthonormal basis of the smallest flat, grown from this suspect, that is a source's.
    fn flat_through(&self, probe: usize, control: &Control) -> Option<Array2<f64>> {
        let mut flat = self.bearings.select(Axis(0), &[probe]);
        for dimension in 1..=MAX_DIMENSION.min(self.far.ncols() / 2) {
            control.check().ok()?;
            if dimension > 1 {
                // It widens toward the suspects that point most nearly along it.
                let mut nearest = ranked(distances(&self.bearings, &flat).into_iter().map(|d| -d));
                nearest.truncate((self.far.nrows() / 4).max(MIN_GROUP));
                let nearest = self.bearings.select(Axis(0), &nearest);
                let farthest = outside(&nearest, &flat).select(Axis(0), &[nearest.nrows() - 1]);
                flat = concatenate![Axis(0), flat, farthest];
                flat = (0..3).try_fold(flat, |flat, _| fitted(&nearest, &flat))?;
            }
            if let Some(found) = self.source_near(flat.clone(), dimension) {
                return Some(found);
            }
        }
        None
    }

    /// The flat that fits the suspects near this one, if they spread around it as the core does.
    /// A knot spreads less, and a cloud with no direction of its own spreads more.
    fn source_near(&self, mut flat: Array2<f64>, dimension: usize) -> Option<Array2<f64>> {
        let mut near = self.far.clone();
        for _ in 0..3 {
            let within: Vec<bool> =
                distances(&self.far, &flat).iter().map(|&d| d <= 4.0 * self.cutoff).collect();
            near = self.far.select(Axis(0), &positions(&within, true));
            if near.nrows() < MIN_GROUP * dimension {
                return None;
            }
            flat = fitted(&near, &flat)?;
        }
        let mut usual = distances(&self.core, &flat);
        let widest = order_statistic(&mut usual, 19 * self.core.nrows() / 20);
        let (off, core) = (outside(&outside(&near, &flat), &flat), outside(&self.core, &flat));
        // Each axis needs rows of its own. Else a source's tail would vouch for any stray row beside it.
        let (mut bearings, apart) = (mul(near.view(), flat.t()), distances(&near, &flat));
        normalise_rows(&mut bearings);
        let axes =
            mul(symmetric_eigen(gram(bearings.view()).view()).ok()?.vectors.view(), flat.view());
        let is_shared = |along: ArrayView1<'_, f64>| {
            let rows = along.iter().zip(&apart).filter(|(y, _)| y.abs() > SUSPECT);
            let mut apart: Vec<f64> = rows.map(|(_, &apart)| apart).collect();
            apart.len() >= MIN_GROUP && median(&mut apart) <= widest
        };
        let is_source = spread(&off) >= 0.2 * spread(&core)
            && mul(axes.view(), near.t()).rows().into_iter().all(is_shared);
        is_source.then_some(flat)
    }
}

/// The median squared distance of the rows from their medians.
fn spread(z: &Array2<f64>) -> f64 {
    let centred = z - &z.map_axis(Axis(0), |column| median(&mut column.to_vec()));
    median(&mut centred.map_axis(Axis(1), |row| row.dot(&row)).to_vec())
}

/// One step of subspace iteration toward the principal directions of `z`.
fn fitted(z: &Array2<f64>, flat: &Array2<f64>) -> Option<Array2<f64>> {
    orthonormalise(mul(mul(flat.view(), z.t()).view(), z.view())).ok()
}

fn outside(z: &Array2<f64>, flat: &Array2<f64>) -> Array2<f64> {
    z - mul(mul(z.view(), flat.t()).view(), flat.view())
}

/// The squared distances from a flat. A difference of squared norms would cancel far out, and one
/// projection leaves what rounding took from the basis.
fn distances(z: &Array2<f64>, flat: &Array2<f64>) -> Vec<f64> {
    outside(&outside(z, flat), flat).rows().into_iter().map(|rest| rest.dot(&rest)).collect()
}
