//! Telling a table of modules, whose heavy-tailed components climb a density of fixed shape.

use crate::Result;
use crate::density::{Density, Histogram, Information, Shape};
use crate::model::{Component, Independent, Objective};
use crate::outliers::{Prepared, Suspect};

/// No density with a concave logarithm has a larger kurtosis than the exponential's.
const MAX_KURTOSIS: f64 = 9.0;
/// A module loses no more than this share of its information to the fixed shape. Speech and heartbeats lose
/// more, as their bulk is narrow.
const MAX_LOSS: f64 = 2.0 / 3.0;
/// Fewer modules do not crowd each other.
const MIN_MODULES: usize = 5;

/// If a third of the sources among these components are modules, gives all with heavy tails the fixed shape,
/// and says so.
pub fn guard_modules(objective: &Independent<'_>, components: &mut [Component]) -> Result<bool> {
    let directions = Component::directions(components, objective.whitening());
    let grids = components.iter().map(|component| component.density.log.grid);
    let (histograms, p) = (objective.histograms(&directions, grids)?, directions.ncols());
    let (mut n_sources, mut n_modules, mut guarded) = (0, 0, Vec::new());
    for (component, histogram) in components.iter().zip(&histograms) {
        let density = component.density.with(Shape::Hyperbolic, histogram);
        // Of the information on the direction. For light tails it is negative.
        let kept =
            efficiency(&density, histogram) / efficiency(&component.density, histogram).abs();
        if component.is_significant(p) {
            n_sources += 1;
            n_modules +=
                usize::from(histogram.fourth_moment() > MAX_KURTOSIS && kept > 1.0 - MAX_LOSS);
        }
        guarded.push((kept > 0.0).then_some(density));
    }
    let are_modules = n_modules >= MIN_MODULES && 3 * n_modules > n_sources;
    for (component, density) in components.iter_mut().zip(guarded).filter(|_| are_modules) {
        density.into_iter().for_each(|density| component.density = density);
    }
    Ok(are_modules)
}

fn efficiency(density: &Density, histogram: &Histogram) -> f64 {
    let Information { variance, curvature, .. } = density.information(histogram);
    curvature * curvature.abs() / variance
}

/// Among many modules, a few rows at one place are likelier a small module than a cluster of outliers. A fit
/// without them would give their direction away. So these suspects are to join the fit, and be judged there: the
/// nearest first, for as long as they have less variance than the others.
pub fn module_rows(Prepared { suspects, inliers, columns, .. }: &Prepared<'_>) -> Vec<usize> {
    let is_open = |suspect: &&Suspect| !inliers[suspect.row] && suspect.log_mass.is_infinite();
    let mut open = Vec::from_iter(suspects.iter().filter(is_open));
    open.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    let mut room = (inliers.len() * columns.len()) as f64;
    let fits = |suspect: &Suspect| {
        room -= suspect.distance;
        (room > 0.0).then_some(suspect.row)
    };
    open.into_iter().map_while(fits).collect()
}
