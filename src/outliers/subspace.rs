//! The leading principal subspace of a table, which outliers cannot turn.
//!
//! Only a row that lies far outside a subspace can turn it. So it is fitted to a core of rows, and grows by
//! those that lie near it, by their orthogonal distances (Hubert, Rousseeuw and Vanden Branden 2005).

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::correlated::CORE;
use super::marginal::cutoff;
use super::shared::shared_rows;
use super::{Distance, FALSE_ALARM, MIN_GROUP, Options, Outliers, near_rows};
use crate::linalg::{dot, gram, mul, orthonormalise, projection, row, symmetric_eigen};
use crate::scatter::{Partners, Settings};
use crate::statistics::{chi2_upper_quantile, median, order_statistic};
use crate::table::{Axes, Metric, Rank, Sample, Spreads, positions};
use crate::{Control, Error, Result};

/// The tolerances, in sampling errors, of axes that only serve to choose rows, and of the final axes.
const TOLS: (f64, f64) = (3.0, 0.3);
const MAX_ROUNDS: usize = 5;
/// An axis stands clear if it has this many times the variance of any that is left out.
const CLEAR: f64 = 2.0;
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
    /// Whether rows that may be a source are outside, as there was no room for their direction.
    pub is_crowded: bool,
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
        let table = Problem { sample, rank, floor, control };
        if options.outliers == Some(Outliers::None) {
            let all = table.finish(&Vec::from_iter(0..n), None)?;
            return Ok(Self { cutoff: f64::INFINITY, ..all.subspace });
        }

        let core = Vec::from_iter((0..n).filter(|&i| lengths[i] <= edge));
        let grown = table.grow(&core, &options.settings)?;
        let is_inside = grown.subspace.holds(&grown.seen);
        let bulk = table.finish(&positions(&is_inside, true), Some(&grown.axes))?;
        if options.outliers != Some(Outliers::Auto) || !is_inside.contains(&false) {
            return Ok(bulk.subspace);
        }

        // A blink or a module of genes may show in no row of the bulk.
        let shared = shared_rows(sample, &table.distance(&bulk), &is_inside, control)?;
        if shared.is_empty() {
            return Ok(bulk.subspace);
        }
        let rows = (0..n).filter(|i| is_inside[*i] || shared.binary_search(i).is_ok());
        let rows = Vec::from_iter(rows);
        let all = table.finish(&rows, Some(&bulk.axes))?;
        let Some(axes) = yield_to_bulk(&bulk.axes, &all.axes, floor)? else {
            return Ok(all.subspace);
        };
        let Fit { subspace, seen, .. } = table.measure(axes, &rows)?;
        let is_inside = subspace.holds(&seen);
        let left = shared.iter().filter(|&&i| !is_inside[i]).map(|&i| seen.distances[i]);
        Ok(Self { is_crowded: are_spread(left.collect()), ..subspace })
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
            is_crowded: false,
        };
        // The axes lean toward their own rows, which are therefore nearer than others would be.
        let mut factors = subspace.leverages_of(&seen) + 1.0;
        rows.iter().for_each(|&i| factors[i] = (2.0 - factors[i]).max(1e-3));
        let distances = (&aview1(&seen.distances) / &factors).to_vec();
        subspace.cutoff += cutoff(&distances, (axes.centre.len() - axes.count).max(1));
        Ok(Fit { axes, subspace, seen })
    }

    /// The distance under which the bulk is round: its axes are scaled down to the variance outside them.
    fn distance(&self, Fit { axes, subspace, seen }: &Fit) -> Distance {
        let (k, p) = subspace.axes.dim();
        let outside = (median(&mut seen.distances.clone()) + self.floor) / (p - k).max(1) as f64;
        let length = |variance: f64| Metric::axis_length((outside / variance).sqrt());
        let lengths = aview1(&axes.variances[..k]).mapv(length).insert_axis(Axis(1));
        let factors = vec![outside.sqrt().recip(); p];
        Distance {
            centre: subspace.centre.clone(),
            metric: Metric::Factors { factors, axes: &subspace.axes * &lengths },
            cutoff: subspace.cutoff / outside + chi2_upper_quantile(FALSE_ALARM, k.max(1)),
            masses: Vec::new(),
        }
    }
}

/// Rows that share a direction may be a source, or outliers. So they may win an axis that the bulk hardly
/// prefers to the next, but none that stands clear. If the axes of `all` rows leave out such a direction of
/// the bulk, this gives others: the clear ones, and then the best of `all` that there is room for.
fn yield_to_bulk(bulk: &Axes, all: &Axes, floor: f64) -> Result<Option<Axes>> {
    let outside = |z: Array2<f64>, axes: ArrayView2<'_, f64>| &z - projection(z.view(), axes);
    let principal = |z: &Array2<f64>| symmetric_eigen(gram(z.t()).view());
    let bound = CLEAR * bulk.variances.get(bulk.count).map_or(0.0, |v| v.max(0.0)) + floor;
    let n_clear = bulk.variances[..bulk.count].partition_point(|&variance| variance > bound);
    if n_clear == 0 || principal(&outside(bulk.scaled(n_clear), all.wanted()))?.values[0] <= bound {
        return Ok(None);
    }
    let clear = bulk.vectors.slice(s![..n_clear, ..]);
    let rest = outside(outside(all.scaled(all.count), clear), clear);
    let eigen = principal(&rest).or(Err(Error::Numerical("The principal subspace")))?;
    let n_real = eigen.values.partition_point(|&v| v > floor + ROUNDING.0 * all.variances[0]);
    let room = (bulk.count.max(all.count) - n_clear).min(n_real);
    let won = mul(eigen.vectors.slice(s![..room, ..]), rest.view());
    let vectors = orthonormalise(concatenate![Axis(0), clear, won])?;
    let variances = [&bulk.variances[..n_clear], &eigen.values[..room]].concat();
    Ok(Some(Axes { vectors, variances, count: n_clear + room, ..bulk.clone() }))
}

/// Whether rows at these squared distances spread along their directions as a source's do. A cluster of
/// outliers lies at one place.
fn are_spread(mut distances: Vec<f64>) -> bool {
    let m = distances.len();
    m >= MIN_GROUP
        && order_statistic(&mut distances, 3 * m / 4) > 2.0 * order_statistic(&mut distances, m / 4)
}
