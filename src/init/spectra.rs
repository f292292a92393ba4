//! Starts for autoregressions.
//!
//! Directions outside a joint fit are taken for white noise. So every autocorrelated direction joins the fit,
//! whether or not it is wanted in the end.

use super::similar_spectra::search_densely;
use crate::Result;
use crate::infer::{autocorrelated, count_similar, is_autocorrelated, null_bound, search_size};
use crate::model::{Autoregressive, Component, Objective};
use crate::solve::{JointFit, ROUGH, SHORT, Start};

/// Fewer components overfit little, and may be worth parting even if they are not significantly different.
const MIN_BLOCK: usize = 4;

/// A rough fit of all that is not white noise, from these starts. Nothing, if none of it is autocorrelated.
pub fn autoregressions(
    series: &Autoregressive<'_>,
    starts: &[Component],
) -> Result<Option<Vec<Component>>> {
    let (n, p) = (series.whitening().n_rows, series.whitening().mean.len());
    let mut components = starts.to_vec();
    free_supports(&mut components, p);
    components.iter_mut().for_each(|component| component.density.is_tied = false);
    components.extend(autocorrelated(series, &components)?.0);
    if components.is_empty() {
        return Ok(None);
    }
    for round in 0..3 {
        let joint = JointFit::new(series, &components, Start::Cold)?;
        if round == 0
            && !joint.densities.iter().any(|density| is_autocorrelated(&density.filter, n, p))
        {
            return Ok(None);
        }
        components = joint.ascend(SHORT)?.components();
        let more = autocorrelated(series, &components)?.0;
        let is_freed = free_supports(&mut components, p);
        if !search_densely(series, &mut components)? && more.is_empty() && !is_freed {
            break;
        }
        components.extend(more);
    }
    tie_blocks(&mut components, n, p);
    let goal = ROUGH.for_sources(components.len());
    Ok(Some(JointFit::maximise(series, &components, Start::Cold, goal)?.components()))
}

/// A support that was chosen before is kept only if the source might be lost without it, among the directions
/// of similar spectra. Lets the others use all columns, and says whether there were any.
fn free_supports(components: &mut [Component], p: usize) -> bool {
    let is_needless = |c: &Component| {
        let m = count_similar(c, components, p);
        c.support.len() < p && (4 * c.support.len() > m || c.is_strong(m))
    };
    let freed = Vec::from_iter((0..components.len()).filter(|&i| is_needless(&components[i])));
    freed.iter().for_each(|&i| components[i] = components[i].on_all(p));
    !freed.is_empty()
}

/// Gaussian components whose spectra differ by no more than chance are one block, within which no direction
/// is better than another. Gives each such block one filter, so that no fit follows the chance differences.
fn tie_blocks(components: &mut [Component], n: f64, p: usize) {
    let is_open = |c: &Component| {
        let (size, among) = search_size(c, components, p);
        c.density.filter.order() > 0 && c.density.evidence(size, among) <= 0.0
    };
    let mut open = Vec::from_iter((0..components.len()).filter(|&i| is_open(&components[i])));
    loop {
        let around = |&centre: &usize| {
            let own = &components[centre].density.filter;
            let statistic = |&i: &usize| {
                let other = &components[i].density.filter;
                0.5 * n * own.distance(other) - n.ln() * own.order().abs_diff(other.order()) as f64
            };
            let mut near = Vec::from_iter(open.iter().map(|i| (statistic(i), *i)));
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            let size = (1..=near.len()).rfind(|&size| near[size - 1].0 <= null_bound(size));
            near.truncate(size.unwrap_or(0));
            (centre, near)
        };
        // The largest, and of those the tightest.
        let spread = |near: &[(f64, usize)]| near.iter().map(|pair| pair.0.max(0.0)).sum::<f64>();
        let best = open
            .iter()
            .map(around)
            .max_by(|(_, a), (_, b)| a.len().cmp(&b.len()).then(spread(b).total_cmp(&spread(a))));
        let Some((centre, block)) = best.filter(|best| best.1.len() >= MIN_BLOCK) else { return };
        let filter = components[centre].density.filter.clone();
        for (_, i) in block {
            (components[i].density.filter, components[i].density.is_tied) = (filter.clone(), true);
            open.retain(|&j| j != i);
        }
    }
}
