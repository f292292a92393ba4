//! The suspects of a tall table: rows that are far by a reweighted Mahalanobis distance, or are in a cluster.

use std::collections::BTreeSet;

use ndarray::Array2;

use super::Distance;
use super::clusters::{point_masses, suspect_rows};
use super::reweighting::{Core, Reweighting};
use crate::linalg::Cholesky;
use crate::random::some_rows;
use crate::scatter::{Checked, Partners, Scatter, Settings, location_from};
use crate::statistics::{median, order_statistic};
use crate::table::Metric;
use crate::{Error, Result};

/// The share of rows in the starting core.
pub(super) const CORE: f64 = 0.6;
/// Where more than this share of rows lies just past the cutoff, some lie just inside it, so
/// the cutoff moves in to a higher false alarm rate.
const CROWDED: (f64, f64) = (0.015, 1e-3);
/// The shape of the core is learnt from so many rows, or more for many columns.
const SHAPE_ROWS: usize = 2500;

/// The distance under the covariance of all rows.
pub fn measure(data: &Checked<'_>) -> Result<(Vec<usize>, Distance)> {
    let core = Reweighting::new(data).run((0..data.sample.n_rows()).collect(), |_| false)?;
    Ok((core.rows.clone(), core.distance()))
}

/// The rows that are near and in no cluster, and their distance.
pub fn flag(data: &Checked<'_>, settings: &Settings) -> Result<(Vec<usize>, Distance)> {
    let n = data.sample.n_rows();
    let (mut rule, central) = (Reweighting::new(data), central_rows(data, settings)?);
    let mut core = rule.run(central.clone(), |_| true);
    // With discrete or mostly zero sources, the core can lie in a hyperplane that the data does not.
    if matches!(core, Err(Error::DegenerateInliers(_))) {
        rule.padded = true;
        core = rule.run(central, |_| true);
    }
    let mut core = core?;
    // A stricter rule or a smaller core is given up if the rows it leaves are degenerate.
    let retry = |core: &Core,
                 without: &[usize],
                 rule: &Reweighting<'_>,
                 goes_on: &dyn Fn(&[usize]) -> bool| {
        let without = BTreeSet::from_iter(without);
        match rule
            .run(core.rows.iter().copied().filter(|i| !without.contains(i)).collect(), goes_on)
        {
            Err(Error::DegenerateInliers(_)) => Ok(None),
            other => other.map(Some),
        }
    };

    for _ in 0..8 {
        let suspects = suspect_rows(data, &core, settings.seed)?;
        // A source's own tail grows back. A cluster, no longer in the covariance, stays out.
        let stays_out = |rows: &[usize]| {
            4 * suspects.iter().filter(|i| rows.binary_search(i).is_err()).count() > suspects.len()
        };
        let other =
            if suspects.is_empty() { None } else { retry(&core, &suspects, &rule, &stays_out)? };
        let Some(other) = other.filter(|other| stays_out(&other.rows)) else { break };
        core = other;
    }
    let masses;
    (masses, rule.banned) =
        point_masses(data.sample, &core.rows, &core.distance(), settings.seed, data.control)?;
    let just_past =
        core.ellipsoid.distances.iter().filter(|&&d| d > core.cutoff && d < 2.0 * core.cutoff);
    let is_crowded = just_past.count() as f64 > CROWDED.0 * n as f64 + 5.0;
    rule.false_alarm = if is_crowded { CROWDED.1 } else { rule.false_alarm };
    if (is_crowded || !rule.banned.is_empty())
        && let Some(core) = retry(&core, &rule.banned, &rule, &|_| true)?
    {
        return Ok((core.rows.clone(), Distance { masses, ..core.distance() }));
    }
    Ok((core.rows.clone(), core.distance()))
}

/// The rows nearest under the symmetrized t scatter, less any that the pilot sees are far out.
fn central_rows(data: &Checked<'_>, settings: &Settings) -> Result<Vec<usize>> {
    let (n, p, control) = (data.sample.n_rows(), data.sample.n_columns(), data.control);
    // The core is only a start, so some of the rows will do to find its shape.
    let some = some_rows(n, SHAPE_ROWS.max(20 * p), settings.seed);
    let values = data.sample.rows(&some);
    let few = Checked { sample: values.sample(), pilot: data.pilot.clone(), ..*data };
    let distances_under = |scatter: &Array2<f64>| {
        let factor =
            Cholesky::new(scatter.view()).map_err(|pivot| Error::DependentColumns(vec![pivot]))?;
        let start = data.pilot.spreads.centre.clone();
        let centre = location_from(start, few.sample, None, &factor, 1e-2, control)?;
        Metric::Whitener(factor.whitener()).distances(data.sample, &centre.to_vec(), control)
    };
    let rough = distances_under(&data.pilot.matrix)?;
    let partners = settings.partners.resolve(n).map_or(Partners::All, Partners::Count);
    let settings = Settings { tol: 0.03, max_iter: 30, partners, seed: settings.seed };
    let t = few.estimate(Scatter::SymmetrizedT { nu: 1.0, consistent: false }, None, &settings);
    control.check()?;
    // Where the t scatter has broken down or does not exist, the pilot still does.
    let distances = t.and_then(|t| distances_under(&t.matrix)).unwrap_or_else(|_| rough.clone());
    let gross = 25.0 * median(&mut rough.clone());
    let mut candidates: Vec<f64> =
        distances.iter().zip(&rough).filter(|(_, r)| **r <= gross).map(|(d, _)| *d).collect();
    let rank = (CORE * candidates.len() as f64) as usize;
    let edge = order_statistic(&mut candidates, rank);
    Ok((0..n).filter(|&i| distances[i] <= edge && rough[i] <= gross).collect())
}
