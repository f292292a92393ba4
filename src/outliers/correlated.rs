//! Flags from a reweighted Mahalanobis distance.
//!
//! From a core of central rows, the kept set is replaced by the rows near its own mean and
//! covariance until it is stable. Each stable set is then searched for hidden clusters.

use ndarray::Array2;

use super::clusters::{point_masses, suspect_rows};
use super::{CUTOFF_DEVIATIONS, Distance, FALSE_ALARM, MIN_COLUMNS};
use crate::linalg::Cholesky;
use crate::random::some_rows;
use crate::scatter::{Checked, Partners, Scatter, Settings, location_from};
use crate::statistics::{MAD_TO_SD, f_upper_quantile, held_out, median, order_statistic};
use crate::table::{Metric, Sample, TIE, dependent_columns, positions};
use crate::{Error, Result};

/// The share of rows in the starting core.
pub(super) const CORE: f64 = 0.6;
/// Where more than this share of rows lies just past the cutoff, some lie just inside it, so
/// the cutoff moves in to a higher false alarm rate.
const CROWDED: (f64, f64) = (0.015, 1e-3);
/// The shape of the core is learnt from so many rows, or more for many columns.
const SHAPE_ROWS: usize = 2500;
/// The kept set counts as stable once no more than one row in so many changes sides. A few at the cutoff
/// may do so for ever.
const STABLE: usize = 4000;

/// The rows near the mean and covariance of some others.
pub struct Core {
    pub inliers: Vec<bool>,
    pub distance: Distance,
    /// Squared, for each row.
    distances: Vec<f64>,
}

impl Core {
    pub fn rows(&self) -> Vec<usize> {
        positions(&self.inliers, true)
    }
}

/// The distance under the covariance of all rows.
pub fn measure(data: &Checked<'_>) -> Result<(Vec<bool>, Distance)> {
    let core = reweigh(data, &vec![true; data.sample.n_rows()], &Rule::default())?;
    Ok((core.inliers, core.distance))
}

pub fn flag(data: &Checked<'_>, settings: &Settings) -> Result<(Vec<bool>, Distance)> {
    let (n, p) = (data.sample.n_rows(), data.sample.n_columns());
    let (mut rule, central) = (Rule::default(), central_rows(data, settings)?);
    let mut flags = concentrate(data, central.clone(), &rule);
    // With discrete or mostly zero sources, the core can lie in a hyperplane that the data does not.
    if matches!(flags, Err(Error::DegenerateInliers(_))) {
        rule.padded = true;
        flags = concentrate(data, central, &rule);
    }
    let mut flags = flags?;
    // A stricter rule or a smaller core is given up if the rows it leaves are degenerate.
    let retry = |flags: &Core, without: &[usize], rule: &Rule, goes_on: &dyn Fn(&Core) -> bool| {
        let mut core = flags.inliers.clone();
        without.iter().for_each(|&i| core[i] = false);
        match concentrate_while(data, core, rule, goes_on) {
            Err(Error::DegenerateInliers(_)) => Ok(None),
            other => other.map(Some),
        }
    };

    for _ in 0..8 {
        let suspects = suspect_rows(data, &flags, settings.seed)?;
        // A source's own tail grows back. A cluster, no longer in the covariance, stays out.
        let stays_out = |other: &Core| {
            4 * suspects.iter().filter(|&&i| !other.inliers[i]).count() > suspects.len()
        };
        let other =
            if suspects.is_empty() { None } else { retry(&flags, &suspects, &rule, &stays_out)? };
        let Some(other) = other.filter(stays_out) else { break };
        flags = other;
    }
    let mut masses = Vec::new();
    if p >= MIN_COLUMNS {
        (masses, rule.banned) = point_masses(data, &flags, settings.seed)?;
    }
    let cutoff = flags.distance.cutoff;
    let just_past = flags.distances.iter().filter(|&&d| d > cutoff && d < 2.0 * cutoff);
    if just_past.count() as f64 > CROWDED.0 * n as f64 + 5.0 {
        rule.false_alarm = CROWDED.1;
    } else if rule.banned.is_empty() {
        return Ok((flags.inliers, flags.distance));
    }
    Ok(match retry(&flags, &rule.banned, &rule, &|_| true)? {
        Some(core) => (core.inliers, Distance { masses, ..core.distance }),
        None => (flags.inliers, flags.distance),
    })
}

struct Rule {
    false_alarm: f64,
    /// Rows that are outliers at any distance.
    banned: Vec<usize>,
    /// Whether part of the pilot is added to the covariance, which then cannot be singular.
    padded: bool,
}

impl Default for Rule {
    fn default() -> Self {
        Self { false_alarm: FALSE_ALARM, banned: Vec::new(), padded: false }
    }
}

/// The rows nearest under the symmetrized t scatter, less any that the pilot sees are far out.
fn central_rows(data: &Checked<'_>, settings: &Settings) -> Result<Vec<bool>> {
    let (n, p, control) = (data.sample.n_rows(), data.sample.n_columns(), data.control);
    // The core is only a start, so some of the rows will do to find its shape.
    let some = some_rows(n, SHAPE_ROWS.max(20 * p), settings.seed);
    let values = data.sample.rows(&some);
    let few = Checked { sample: Sample::new(values.view()), pilot: data.pilot.clone(), ..*data };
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
    Ok(distances.iter().zip(&rough).map(|(&d, &r)| d <= edge && r <= gross).collect())
}

fn concentrate(data: &Checked<'_>, kept: Vec<bool>, rule: &Rule) -> Result<Core> {
    concentrate_while(data, kept, rule, |_| true)
}

fn concentrate_while(
    data: &Checked<'_>,
    mut kept: Vec<bool>,
    rule: &Rule,
    goes_on: impl Fn(&Core) -> bool,
) -> Result<Core> {
    let mut round = 0;
    loop {
        let flags = reweigh(data, &kept, rule)?;
        round += 1;
        let n_changed = kept.iter().zip(&flags.inliers).filter(|(old, new)| old != new).count();
        if n_changed <= kept.len() / STABLE || round == 30 || !goes_on(&flags) {
            return Ok(flags);
        }
        kept = flags.inliers;
    }
}

/// The rows within the cutoff of the mean and covariance of those `kept`.
fn reweigh(data: &Checked<'_>, kept: &[bool], rule: &Rule) -> Result<Core> {
    let (sample, spreads, p) = (data.sample, &data.pilot.spreads, data.sample.n_columns());
    let moments = sample.moments_of(&positions(kept, true), &spreads.centre, data.control)?;
    let m = moments.mass;
    let mut covariance = moments.central() / (m - 1.0).max(1.0);
    // The rare value of a dummy column is no outlier.
    for j in (0..p).filter(|&j| spreads.mostly_constant[j]) {
        covariance[(j, j)] += 0.25 * spreads.spread[j].powi(2);
    }
    if rule.padded {
        covariance.scaled_add(0.25, &data.pilot.matrix);
    }
    let floor = |j: usize| {
        1e-14 + (TIE * spreads.spread[j]).powi(2) / covariance[(j, j)].max(f64::MIN_POSITIVE)
    };
    let floors: Vec<f64> = (0..p).map(|j| floor(j).min(2.0)).collect();
    if let Some(columns) = dependent_columns(&covariance, &floors)? {
        return Err(Error::DegenerateInliers(columns));
    }
    let factor =
        Cholesky::new(covariance.view()).map_err(|pivot| Error::DegenerateInliers(vec![pivot]))?;
    let centre = (moments.mean() + ndarray::aview1(&spreads.centre)).to_vec();
    let metric = Metric::Whitener(factor.whitener());
    let distances = metric.distances(sample, &centre, data.control)?;

    // Each row is judged against the others.
    let left_out = |(&d, &kept): (&f64, &bool)| if kept { held_out(d, m) } else { d };
    let mut held_out: Vec<f64> = distances.iter().zip(kept).map(left_out).collect();
    rule.banned.iter().for_each(|&i| held_out[i] = f64::INFINITY);
    let dof = (m - p as f64).max(1.0);
    let quantile = |tail| f_upper_quantile(tail, p as f64, dof);
    let middle = quantile(0.5);
    let (multiple, gaussian_width) =
        (quantile(rule.false_alarm) / middle, span(quantile(0.75) / middle));
    let mut within: Vec<f64> = held_out.iter().copied().filter(|d| d.is_finite()).collect();
    let mut cutoff = f64::INFINITY;
    for _ in 0..2 {
        // Where even the inner half is more spread than a Gaussian's, the tails are the data's own.
        let (middle, quarter) = (median(&mut within).max(0.25 * p as f64), within.len() / 4);
        let width = span(order_statistic(&mut within, quarter) / middle);
        cutoff = multiple * middle * (0.85 * width / gaussian_width).max(1.0);
        within.retain(|&d| d <= cutoff);
    }
    let inliers = held_out.iter().map(|&d| d <= cutoff).collect();
    Ok(Core {
        inliers,
        distance: Distance { centre, metric, cutoff, masses: Vec::new() },
        distances,
    })
}

/// How far the cutoff lies, as a multiple of the median, for distances with this ratio of
/// lower quartile to median. Their cube roots are taken as Gaussian (Wilson and Hilferty).
fn span(quartile_ratio: f64) -> f64 {
    (1.0 + CUTOFF_DEVIATIONS * MAD_TO_SD * (1.0 - quartile_ratio.cbrt())).powi(3)
}
