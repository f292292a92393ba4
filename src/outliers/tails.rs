//! Taking back flagged rows that are only the tail of a heavy-tailed source, under the rule
//! of distance.

use super::{Distance, MIN_COLUMNS, Prepared, Suspect};
use crate::model::Component;
use crate::statistics::chi2_upper_quantile;
use crate::table::Metric;

/// A tail is continuous: each value is at most this multiple of the one before.
const MAX_GAP: f64 = 3.0;

/// The `component` is standardised on the inliers, whose mean is the `centre`. A row is taken back if
/// it is ordinary in every other direction, and no gap separates it from the inliers.
pub fn readmit_tails(
    prepared: &mut Prepared<'_>,
    distance: &Distance,
    component: &Component,
    centre: &[f64],
) {
    let (sample, terms) = (prepared.sample(), component.support.iter().zip(&component.loadings));
    let value = |i: usize| terms.clone().map(|(&j, b)| (sample.row(i)[j] - centre[j]) * b).sum();
    let y: Vec<f64> = (0..sample.n_rows()).map(value).collect();
    let (inliers, p) = (&mut prepared.inliers, distance.centre.len());
    if p < MIN_COLUMNS || matches!(distance.metric, Metric::Factors { .. }) {
        return;
    }
    let ordinary = distance.cutoff * chi2_upper_quantile(1e-2, p - 1)
        / chi2_upper_quantile(super::FALSE_ALARM, p);
    for side in [-1.0, 1.0] {
        let mut edge =
            (0..y.len()).filter(|&i| inliers[i]).fold(0.0, |edge, i| f64::max(edge, side * y[i]));
        // Far out, the error of the estimated direction leaks a little into the others.
        let alone = |s: &&Suspect| s.distance - 1.02 * y[s.row].powi(2) <= ordinary;
        let lone = prepared.suspects.iter().filter(alone).map(|suspect| suspect.row);
        let mut tail: Vec<usize> = lone.filter(|&i| !inliers[i] && side * y[i] > 0.0).collect();
        // A crowd in one tail is a cluster.
        if tail.len() > y.len() / 40 {
            continue;
        }
        tail.sort_by(|&a, &b| y[a].abs().total_cmp(&y[b].abs()));
        for i in tail {
            if y[i].abs() <= MAX_GAP * edge {
                inliers[i] = true;
                edge = edge.max(y[i].abs());
            }
        }
    }
}
