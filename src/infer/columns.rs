//! The test of a component of several columns against those columns apart.
//!
//! A sum of independent columns is nearer to Gaussian than they are, by the entropy power inequality. But a search
//! finds some whose tails happen to meet. So the component's likelihood is compared with that of its columns as
//! independent sources, and only what it adds to that pays for the search.

use std::collections::HashSet;

use ndarray::aview1;

use super::rows::TestRows;
use crate::density::{Density, TILTS, null_level, search_cost};
use crate::linalg::{Cholesky, Orthonormal, ranked, row};
use crate::model::Component;
use crate::solve::REPEAT;

/// Of a component's columns, so many of the heaviest can give it their shape.
const N_LEADING: usize = 4;
/// The mean statistic of a Gaussian column.
const BY_CHANCE: f64 = (TILTS - 3) as f64;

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
        match is_open.then(|| explaining_column(rows, components, i, p)).flatten() {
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

fn explaining_column(
    rows: &TestRows,
    components: &[Component],
    i: usize,
    p: usize,
) -> Option<Component> {
    let component @ Component { support, loadings, .. } = &components[i];
    let ((scales, correlation), n, size) =
        (rows.correlation(support), rows.n_rows() as f64, support.len() as f64);
    // Twice the log-likelihood that their correlations add, less what chance would.
    let log_volume = Cholesky::new(correlation.as_standard_layout().view()).ok()?.log_determinant();
    let of_correlations = (-n * log_volume - 0.5 * size * (size - 1.0)).max(0.0);
    // Any of the components could have been joined to any other.
    let cost = search_cost(support.len(), p, n) + 4.0 * (components.len() as f64).ln();
    if of_correlations > cost + N_LEADING as f64 * component.density.statistic.max(0.0) {
        return None;
    }

    let weights = (&scales * &aview1(loadings)).pow2();
    let mut leading = ranked(weights.iter().copied());
    leading.truncate(N_LEADING);
    let column =
        |&a: &usize| Component::on(&[support[a]], |_| 1.0 / scales[a], &Density::default());
    let mut all = Vec::from_iter(leading.iter().map(column).chain([component.clone()]));
    let values = rows.values(&all);
    (0..all.len()).for_each(|i| all[i].density = Density::of_values(row(&values, i)));
    let own = all.pop()?.density.statistic - BY_CHANCE;
    // A column with less than an even share of the weight counts for so much less.
    let gain = |(column, a): (&Component, usize)| {
        (column.density.statistic - BY_CHANCE).max(0.0)
            * (size * weights[a] / weights.sum()).min(1.0)
    };
    let gains = Vec::from_iter(all.iter().zip(leading).map(gain));
    let apart: f64 = gains.iter().sum();
    // Other mixtures of the same columns are part of the same explanation.
    let is_partner = |&(j, other): &(usize, &Component)| j != i && other.support == *support;
    let partners = components.iter().enumerate().filter(is_partner);
    let own = own
        + partners
            .map(|(_, other)| other.density.statistic_on(rows.n_rows()) - BY_CHANCE)
            .sum::<f64>();
    let is_explained =
        apart + BY_CHANCE > null_level(1, 1, n) && own + of_correlations - apart < cost;
    is_explained.then(|| all.swap_remove(ranked(gains)[0]))
}
