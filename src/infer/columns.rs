//! The test of a component of several columns against those columns apart.
//!
//! A sum of independent columns is no less Gaussian than the least Gaussian of them, by the entropy power inequality.
//! But a search finds some whose tails happen to meet. So the bar for a component is not the Gaussian but its best
//! column, and only what it adds to that, or to the columns' independence, pays for the search.

use std::collections::HashSet;

use ndarray::Axis;

use super::rows::TestRows;
use crate::density::{Density, search_cost};
use crate::linalg::{Cholesky, Orthonormal, ranked, row};
use crate::model::Component;
use crate::solve::REPEAT;

/// Of a component's columns, so many of the heaviest can give it their shape.
const N_LEADING: usize = 4;

/// The `components`, with each that its columns explain replaced by the best of those, or left out if that is not
/// significant among `p`. Nothing, if all stand.
pub fn apart(rows: &TestRows, components: &[Component], p: usize) -> Option<Vec<Component>> {
    let (mut related, mut kept) =
        (HashSet::<usize>::new(), Vec::from_iter(components.iter().cloned().map(Some)));
    let mut has_changed = false;
    for i in ranked(components.iter().map(|own| own.density.gain())) {
        let support = &components[i].support;
        // A column that is part of a stronger component has its shape from there.
        let is_open = support.len() > 1 && !support.iter().any(|j| related.contains(j));
        match is_open.then(|| explaining_column(rows, &components[i], p)).flatten() {
            Some(column) => {
                (kept[i], has_changed) = (Some(column).filter(|own| own.is_significant(p)), true)
            }
            None if support.len() > 1 => related.extend(support),
            None => {}
        }
    }
    has_changed.then(|| {
        let kept = Vec::from_iter(kept.into_iter().flatten());
        let new = Orthonormal::default().add_new(&rows.values(&kept).mapv(f64::from), p, REPEAT);
        new.into_iter().map(|i| kept[i].clone()).collect()
    })
}

fn explaining_column(rows: &TestRows, component: &Component, p: usize) -> Option<Component> {
    let Component { support, loadings, .. } = component;
    let (covariance, n, size) =
        (rows.covariance(support), rows.n_rows() as f64, support.len() as f64);
    let scales = covariance.diag().sqrt();
    let correlation = &covariance / &scales / scales.view().insert_axis(Axis(1));
    // Twice the log-likelihood that their correlations add, less what chance would.
    let log_volume = Cholesky::new(correlation.as_standard_layout().view()).ok()?.log_determinant();
    let of_correlations = (-n * log_volume - 0.5 * size * (size - 1.0)).max(0.0);

    let weights = (scales.clone() * ndarray::aview1(loadings)).pow2();
    let mut leading = ranked(weights.iter().copied());
    leading.truncate(N_LEADING);
    let column =
        |&a: &usize| Component::on(&[support[a]], |_| 1.0 / scales[a], &Density::default());
    let mut all = Vec::from_iter(leading.iter().map(column).chain([component.clone()]));
    let values = rows.values(&all);
    (0..all.len()).for_each(|i| all[i].density = Density::of_values(row(&values, i)));
    let own = all.pop()?.density.statistic;
    // A column with less than an even share of the weight counts for so much less.
    let bars = all
        .iter()
        .zip(leading)
        .map(|(column, a)| column.density.statistic * (size * weights[a] / weights.sum()).min(1.0));
    let bars = Vec::from_iter(bars);
    let best = ranked(bars.iter().copied())[0];
    let is_explained = all[best].density.evidence(1, 1) > 0.0
        && own - bars[best] + of_correlations < search_cost(support.len(), p, n);
    is_explained.then(|| all.swap_remove(best))
}
