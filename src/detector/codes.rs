//! Columns whose values are names, such as the number of a machine.

use rayon::prelude::*;

use super::levels::Tally;
use crate::statistics::{median, median_and_mad};
use crate::table::{Sample, is_tall};

/// The share of another column's variance that must jump from one value to the next.
const ROUGH: f64 = 0.6;
/// So many times what chance gives is not counted.
const MARGIN: f64 = 8.0;
/// The median of a squared Gaussian.
const MEDIAN_SQUARE: f64 = 0.455;

/// Those of the `kept` columns that have more than a few values, over which the mean of another column
/// jumps about. Over the values of a rounded measurement, it moves smoothly.
pub fn codes(table: Sample<'_>, tallies: &[Tally], kept: &[usize]) -> Vec<usize> {
    let candidates = Vec::from_iter(kept.iter().filter_map(|&j| Some((j, tallies[j].as_code()?))));
    // With few rows to a column there are none to spare for so many groups.
    if candidates.is_empty() || !is_tall(table.n_rows(), kept.len()) {
        return Vec::new();
    }
    let others: Vec<Vec<f64>> = kept.par_iter().map(|&j| standardised(table, j)).collect();
    let is_rough = |(j, levels): &&(usize, Vec<f64>)| {
        let place = |i: usize| levels.binary_search_by(|v| v.total_cmp(&table.row(i)[*j])).ok();
        let places = Vec::from_iter((0..table.n_rows()).map(place));
        let mut others = kept.iter().zip(&others).filter(|other| other.0 != j);
        others.any(|(_, values)| roughness(values, &places, levels) > ROUGH)
    };
    candidates.par_iter().filter(is_rough).map(|candidate| candidate.0).collect()
}

/// Clipped, and with a mean square of one. Missing cells stay NaN.
fn standardised(table: Sample<'_>, column: usize) -> Vec<f64> {
    let cells = || (0..table.n_rows()).map(|i| table.row(i)[column]);
    let mut seen = Vec::from_iter(cells().filter(|x| !x.is_nan()));
    if seen.is_empty() {
        return cells().collect();
    }
    let (middle, mad) = median_and_mad(&mut seen);
    let cutoff = if mad > 0.0 { 5.0 * mad } else { f64::INFINITY };
    let square = seen.iter().map(|v| v.min(cutoff).powi(2)).sum::<f64>() / seen.len() as f64;
    cells().map(|x| (x - middle).clamp(-cutoff, cutoff) / square.sqrt()).collect()
}

/// The variance of the levels' means about the line through their neighbours', beyond chance. It is
/// taken from the median, so that a cluster at a few levels does not count.
fn roughness(values: &[f64], places: &[Option<usize>], levels: &[f64]) -> f64 {
    let mut sums = vec![(0.0, 0.0); levels.len()];
    for (&x, place) in values.iter().zip(places).filter(|cell| !cell.0.is_nan()) {
        place.iter().for_each(|&k| sums[k] = (sums[k].0 + x, sums[k].1 + 1.0));
    }
    let curvature = |(sums, at): (&[(f64, f64)], &[f64])| {
        let share = (at[1] - at[0]) / (at[2] - at[0]);
        let terms = || [share - 1.0, 1.0, -share].into_iter().zip(sums);
        let curvature: f64 = terms().map(|(weight, (sum, count))| weight * sum / count).sum();
        let noise: f64 = terms().map(|(weight, (_, count))| weight * weight / count).sum();
        (curvature * curvature / MEDIAN_SQUARE - MARGIN * noise) / 1.5
    };
    let curvatures = sums.windows(3).zip(levels.windows(3)).map(curvature);
    median(&mut Vec::from_iter(curvatures.map(|curvature| curvature.max(0.0))))
}
