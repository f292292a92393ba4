//! The leading principal subspace of a table, which outliers cannot turn.
//!
//! Only a row that lies far outside a subspace can turn it. So it is fitted to a core of rows, and grows by
//! those that lie near it, by their orthogonal distances (Hubert, Rousseeuw and Vanden Branden 2005).

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::correlated::CORE;
use super::marginal::cutoff;
use super::populations::populations;
use super::{Distance, FALSE_ALARM, MAX_SCALE, Options, Outliers, near_rows};
use crate::linalg::{dot, mul, row};
use crate::scatter::{Partners, Settings};
use crate::statistics::{chi2_upper_quantile, median, order_statistic};
use crate::table::{Axes, Metric, Rank, Sample, Spreads, positions};
use crate::{Control, Result};

/// The tolerances, in sampling errors, of axes that only serve to choose rows, and of the final axes.
const TOLS: (f64, f64) = (3.0, 0.3);
const MAX_ROUNDS: usize = 5;
/// What rounding can leave outside a subspace. The first is a share of a typical row's squared length, and
/// gives the least cutoff. The second is a share of each row's own, and is added to its distance.
const ROUNDING: (f64, f64) = (1e-12, 1e-20);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Subspace {
    pub centre: Vec<f64>,
    /// Orthonormal.
    pub axes: Array2<f64>,
    /// A row's leverage is the sum of its squared scores times these.
    pub leverages: Vec<f64>,
    /// The squared distance from the subspace, over one plus the leverage, at which a row is outside it.
    pub cutoff: f64,
    /// Under which the bulk is round. The rows of its populations count as inside.
    pub distance: Distance,
}

/// Rows, as seen from a subspace.
pub struct Projection {
    pub scores: Array2<f64>,
    /// Squared, from the subspace.
    distances: Vec<f64>,
}

/// A subspace of some rows, and where all rows lie.
struct Fit {
    axes: Axes,
    subspace: Subspace,
    seen: Projection,
}

struct Problem<'a> {
    sample: Sample<'a>,
    rank: Rank,
    /// The least cutoff.
    floor: f64,
    /// And the same as a multiple of the median distance.
    multiple: f64,
    control: &'a Control,
}

impl Subspace {
    pub fn new(
        sample: Sample<'_>,
        rank: Rank,
        options: &Options,
        control: &Control,
    ) -> Result<Self> {
        let (n, p, spreads) = (sample.n_rows(), sample.n_columns(), Spreads::new(sample, control)?);
        let lengths = Metric::diagonal(vec![1.0; p]).distances(sample, &spreads.centre, control)?;
        let edge = order_statistic(&mut lengths.clone(), (CORE * n as f64) as usize);
        let floor = ROUNDING.0 * edge.max(dot(&spreads.spread, &spreads.spread));
        let multiple = if options.outliers == Some(Outliers::Auto) { MAX_SCALE } else { 0.0 };
        let table = Problem { sample, rank, floor, multiple, control };
        if options.outliers == Some(Outliers::None) {
            let all = table.finish(&Vec::from_iter(0..n), None)?;
            return Ok(Self { cutoff: f64::INFINITY, ..all.subspace });
        }

        let core = Vec::from_iter((0..n).filter(|&i| lengths[i] <= edge));
        let grown = table.grow(&core, &options.settings)?;
        let mut is_inside = grown.subspace.holds(&grown.seen);
        let bulk = table.finish(&positions(&is_inside, true), Some(&grown.axes))?;
        let mut distance = table.distance(&bulk);
        if options.outliers == Some(Outliers::Auto) {
            // A blink or a rare type of cell may show in no row of the bulk.
            let [distant, core] = [false, true].map(|value| positions(&is_inside, value));
            distance.populations = populations(sample, &distance, (&distant, &core), control)?;
        }
        if distance.populations.is_empty() {
            return Ok(Self { distance, ..bulk.subspace });
        }
        distance.admit(sample, &mut is_inside, control)?;
        Ok(Self {
            distance,
            ..table.finish(&positions(&is_inside, true), Some(&bulk.axes))?.subspace
        })
    }

    pub fn project(&self, sample: Sample<'_>, control: &Control) -> Result<Projection> {
        project(sample, &self.centre, self.axes.view(), control)
    }

    /// For each row, whether it lies near the subspace. One that is far along the axes may be farther from
    /// them, as they have errors.
    pub fn holds(&self, seen: &Projection) -> Vec<bool> {
        let pairs = seen.distances.iter().zip(self.leverages_of(seen));
        pairs.map(|(distance, leverage)| distance / (1.0 + leverage) <= self.cutoff).collect()
    }

    fn leverages_of(&self, seen: &Projection) -> Array1<f64> {
        seen.scores.pow2().dot(&aview1(&self.leverages))
    }
}

fn project(
    sample: Sample<'_>,
    centre: &[f64],
    axes: ArrayView2<'_, f64>,
    control: &Control,
) -> Result<Projection> {
    let (n, size) = (sample.n_rows(), sample.block_rows());
    let (mut scores, mut distances) = (Array2::zeros((n, axes.nrows())), vec![0.0; n]);
    let blocks = scores.axis_chunks_iter_mut(Axis(0), size).zip(distances.chunks_mut(size));
    let blocks = Vec::from_iter(blocks.enumerate());
    blocks.into_par_iter().try_for_each(|(block, (mut scores, distances))| {
        let mut x = sample.centred(block * size..block * size + distances.len(), centre);
        let within = mul(x.view(), axes.t());
        x -= &mul(within.view(), axes);
        for (i, distance) in distances.iter_mut().enumerate() {
            let [outside, within] = [&x, &within].map(|part| dot(row(part, i), row(part, i)));
            *distance = outside + ROUNDING.1 * within;
        }
        scores.assign(&within);
        control.check()
    })?;
    Ok(Projection { scores, distances })
}

impl Problem<'_> {
    /// From the `core` to all rows that lie near the subspace.
    fn grow(&self, core: &[usize], settings: &Settings) -> Result<Fit> {
        // With an axis for most of its rows, a subspace could not tell which others lie near.
        let fit = |rows: &[usize], near: Option<&Axes>| {
            let (size, near) = ((self.rank, rows.len() / 2), (near, TOLS.0));
            self.measure(Axes::new(self.sample, rows, size, near, self.control)?, rows)
        };
        let mut latest = fit(core, None)?;
        let mut is_kept = latest.subspace.holds(&latest.seen);
        // A cluster that is in the core has taken an axis. It is far out in the scores.
        let settings = Settings { partners: Partners::Count(4), ..settings.clone() };
        if latest.axes.count > 0
            && let Ok(near) =
                near_rows(Sample::new(latest.seen.scores.view()), &settings, self.control)
        {
            is_kept.iter_mut().zip(near).for_each(|(is_kept, is_near)| *is_kept &= is_near);
        }
        for _ in 0..MAX_ROUNDS {
            let rows = positions(&is_kept, true);
            latest = fit(if rows.len() < 2 { core } else { &rows }, Some(&latest.axes))?;
            let before = std::mem::replace(&mut is_kept, latest.subspace.holds(&latest.seen));
            if is_kept == before || !is_kept.contains(&false) {
                break;
            }
        }
        Ok(latest)
    }

    /// The axes of these rows, to the final tolerance. There are at least two rows more than axes.
    fn finish(&self, rows: &[usize], near: Option<&Axes>) -> Result<Fit> {
        let size = (self.rank, rows.len().saturating_sub(2));
        self.measure(Axes::new(self.sample, rows, size, (near, TOLS.1), self.control)?, rows)
    }

    /// The subspace and its cutoff, for `axes` that are fitted to these `rows`.
    fn measure(&self, axes: Axes, rows: &[usize]) -> Result<Fit> {
        let seen = project(self.sample, &axes.centre, axes.wanted(), self.control)?;
        let squares = seen.scores.select(Axis(0), rows).pow2().sum_axis(Axis(0));
        let mut subspace = Subspace {
            centre: axes.centre.clone(),
            axes: axes.wanted().to_owned(),
            leverages: squares.recip().to_vec(),
            cutoff: self.floor,
            distance: Distance::new(Vec::new(), Metric::diagonal(Vec::new()), f64::INFINITY),
        };
        // The axes lean toward their own rows, which are therefore nearer than others would be.
        let mut factors = subspace.leverages_of(&seen) + 1.0;
        rows.iter().for_each(|&i| factors[i] = (2.0 - factors[i]).max(1e-3));
        let distances = (&aview1(&seen.distances) / &factors).to_vec();
        // In many columns even a slightly noisier row stands out, and that is no fault.
        let least = self.multiple * median(&mut distances.clone());
        subspace.cutoff += cutoff(&distances, (axes.centre.len() - axes.count).max(1)).max(least);
        Ok(Fit { axes, subspace, seen })
    }

    /// The distance under which the bulk is round: its axes are scaled down to the variance outside them.
    fn distance(&self, Fit { axes, subspace, seen }: &Fit) -> Distance {
        let (k, p) = subspace.axes.dim();
        let outside = (median(&mut seen.distances.clone()) + self.floor) / (p - k).max(1) as f64;
        let length = |variance: f64| Metric::axis_length((outside / variance).sqrt());
        let lengths = aview1(&axes.variances[..k]).mapv(length).insert_axis(Axis(1));
        let factors = vec![outside.sqrt().recip(); p];
        let metric = Metric::Factors { factors, axes: &subspace.axes * &lengths };
        let cutoff = subspace.cutoff / outside + chi2_upper_quantile(FALSE_ALARM, k.max(1));
        Distance::new(subspace.centre.clone(), metric, cutoff)
    }
}
