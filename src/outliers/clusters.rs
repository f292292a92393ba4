//! Clusters of outliers that hide among the kept rows, by stretching the covariance toward
//! themselves or by lying close in.

use ndarray::{Array2, Axis, concatenate};
use rayon::prelude::*;

use super::distance::{Distance, PointMass};
use super::reweighting::Core;
use super::{MAX_SCALE, MIN_GROUP};
use crate::data::rows::Whitened;
use crate::linalg::{mul, normalise_rows, row, squared_lengths, symmetric_eigen};
use crate::random::{at_most, some_rows};
use crate::scatter::Checked;
use crate::statistics::{MAD_TO_SD, chi2_upper_quantile, median, median_and_mad};
use crate::table::{BLOCK_ROWS, Sample, positions};
use crate::{Control, Result};

/// Rows this many deviations out along one direction are suspects.
const SUSPECT: f64 = 4.0;
/// A larger group than this share is a mode of the data, not a cluster of outliers.
const MAX_CLUSTER: f64 = 0.35;
/// With fewer columns, a point mass cannot be told from what chance brings.
const MIN_COLUMNS: usize = 5;
/// A point mass holds at least this share of the rows.
const MIN_MASS: f64 = 0.025;
/// Rows tried as its centre, and rows counted around them.
const MASS_PROBES: (usize, usize) = (200, 1000);
/// Rows among which nearest neighbours are sought.
const NEIGHBOURS: usize = 50;

/// Whether some whitened rows are far nearer to each other than as many of the `core` are.
///
/// That goes by their nearest neighbours. The core may be several populations, each of which is narrow beside the
/// whole.
pub fn is_tight(z: &Array2<f64>, core: &Array2<f64>) -> bool {
    let count = NEIGHBOURS.min(z.nrows()).min(core.nrows());
    let gap = |z: &Array2<f64>| {
        let z = z.select(Axis(0), &some_rows(z.nrows(), count, 0));
        let z = (&z - &z.row(0)).as_standard_layout().into_owned();
        let products = mul(z.view(), z.t());
        let between = |a, b| products[(a, a)] + products[(b, b)] - 2.0 * products[(a, b)];
        let nearest =
            |a| (0..count).filter(|&b| b != a).map(|b| between(a, b)).fold(f64::MAX, f64::min);
        median(&mut Vec::from_iter((0..count).map(nearest)))
    };
    gap(z) <= gap(core) / MAX_SCALE.powi(2)
}

/// Those of the kept `rows` that are far closer to each other, in every direction at once, than independent
/// sources allow, with a gap around them.
pub fn point_masses(
    sample: Sample<'_>,
    rows: &[usize],
    distance: &Distance,
    seed: u64,
    control: &Control,
) -> Result<(Vec<PointMass>, Vec<usize>)> {
    let (mean, p) = (&distance.centre, sample.n_columns());
    if p < MIN_COLUMNS {
        return Ok(Default::default());
    }
    let counted = at_most(rows, MASS_PROBES.1, seed);
    let z = distance.whitened(sample, &counted);
    let norms: Vec<f64> = squared_lengths(&z).collect();
    let variance = (median(&mut norms.clone()) / chi2_upper_quantile(0.5, p)).min(1.0);
    let radius =
        chi2_upper_quantile(1.0 - 1e-4, p).min(2.0 * variance * p as f64 / MAX_SCALE.powi(2));
    let probes = some_rows(z.nrows(), MASS_PROBES.0, seed);
    let products: Array2<f64> = mul(z.select(Axis(0), &probes).view(), z.t());

    let fewest = MIN_GROUP.max((MIN_MASS * z.nrows() as f64) as usize);
    let (mut masses, mut in_mass) = (Vec::new(), vec![false; sample.n_rows()]);
    for (index, &probe) in probes.iter().enumerate() {
        let pairs = norms.iter().zip(row(&products, index));
        let distances = pairs.map(|(norm, product)| norms[probe] + norm - 2.0 * product);
        let within = |radius: f64| distances.clone().filter(|&d| d <= radius).count();
        // Many rows at the very centre are the quiet stretches of heavy-tailed sources.
        if in_mass[counted[probe]] || within(radius) < fewest || norms[probe] < 0.25 * radius {
            continue;
        }
        let near = positions(&Vec::from_iter(distances.clone().map(|d| d <= radius)), true);
        if 4 * within(2.0 * radius) > 5 * near.len() || !is_tight(&z.select(Axis(0), &near), &z) {
            continue;
        }
        let members = sample.centred(near.iter().map(|&i| counted[i]), mean);
        let centre = members.sum_axis(Axis(0)) / near.len() as f64 + ndarray::aview1(mean);
        let (metric, share) = (distance.metric.clone(), near.len() as f64 / z.nrows() as f64);
        let mass = PointMass { centre: centre.to_vec(), metric, radius, share };
        let held = mass.holds(sample, control)?;
        rows.iter().for_each(|&i| in_mass[i] |= held[i]);
        masses.push(mass);
    }
    let members = positions(&in_mass, true);
    let is_minority = (members.len() as f64) < MAX_CLUSTER * rows.len() as f64;
    Ok(if is_minority { (masses, members) } else { Default::default() })
}

/// Kept rows that are far out along a direction of extreme skewness or kurtosis (Peña and Prieto 2001).
pub fn suspect_rows(data: &Checked<'_>, core: &Core, seed: u64) -> Result<Vec<usize>> {
    let (rows, whitening, control) = (&core.rows, &core.ellipsoid.whitening, data.control);
    let (centre, whitener) = (&whitening.mean, &whitening.whitener);
    let probed = at_most(rows, 20_000.max(20 * centre.len()), seed);
    let z = Whitened::new(data.sample, &probed, whitening, 0, control)?;
    let loadings = mul(extreme_directions(&z, control)?.view(), whitener.view());
    let of_block = |rows: &[usize]| {
        mul(loadings.view(), data.sample.centred(rows.iter().copied(), centre).t())
    };
    let blocks: Vec<Array2<f64>> = rows.par_chunks(BLOCK_ROWS).map(of_block).collect();
    // Fewer rows than this cannot stretch the covariance enough to hide.
    let fewest = 0.25 * rows.len() as f64 / core.cutoff;
    let far_along = |index: usize| {
        let y = blocks.iter().map(|block| row(block, index)).collect::<Vec<_>>().concat();
        let (middle, mad) = median_and_mad(&mut y.clone());
        let is_far = |&a: &usize| (y[a] - middle).abs() > SUSPECT * MAD_TO_SD * mad;
        let far = Vec::from_iter((0..y.len()).filter(is_far).map(|a| rows[a]));
        let is_cluster = (fewest..MAX_CLUSTER * rows.len() as f64).contains(&(far.len() as f64));
        if is_cluster { far } else { Vec::new() }
    };
    control.check()?;
    Ok((0..loadings.nrows()).into_par_iter().flat_map_iter(far_along).collect())
}

/// The direction of the rows' skewness and those of their most and least kurtosis, and then each of these
/// once it has climbed the skewness.
fn extreme_directions(z: &Whitened, control: &Control) -> Result<Array2<f64>> {
    let fobi = symmetric_eigen(z.fourth_moments(control)?.view())?.vectors;
    let mut starts =
        fobi.select(Axis(0), &[0, 0, fobi.nrows() - 1]).as_standard_layout().into_owned();
    starts.row_mut(0).assign(&z.third_moments(None, control)?.row(0));
    let mut maximised = starts.clone();
    for _ in 0..6 {
        normalise_rows(&mut maximised);
        maximised = z.third_moments(Some(&maximised), control)?;
    }
    Ok(concatenate![Axis(0), starts, maximised])
}
