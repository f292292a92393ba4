//! What the spectra of components say: which remember their past, which are alike, and which stand alone.

use ndarray::{Array2, s};

use crate::Result;
use crate::density::Density;
use crate::linalg::{gram, mul, orthonormalise, symmetric_eigen};
use crate::model::{Component, Rows, Series};
use crate::serial::Filter;
use crate::statistics::chi2_upper_quantile;

/// What each dimension can add to the statistic of a direction that is chosen for its memory, and what chance
/// adds once in a thousand. The first is twice what the largest eigenvalue of one lag's correlations reaches.
const NULL_BOUND: (f64, f64) = (4.0, 11.0);
/// Spectra that are nearer than this tell sources apart less well than a clearly non-Gaussian shape does.
pub const SIMILAR: f64 = 1.0;
/// Fewer components overfit little, and may be worth parting even if they are not significantly apart.
const MIN_BLOCK: usize = 4;

fn null_bound(dimension: usize) -> f64 {
    NULL_BOUND.0 * dimension as f64 + NULL_BOUND.1
}

/// Whether the past predicts a component better than it does any direction of white noise, in `n` rows and so
/// many dimensions.
pub fn is_autocorrelated(filter: &Filter, n: f64, dimension: usize) -> bool {
    let penalty = n.ln() * filter.order().saturating_sub(1) as f64;
    2.0 * n * filter.gain - penalty > null_bound(dimension)
}

/// The directions outside those `known`: those that remember their past, and the filter of the next best.
///
/// The sources are eigenvectors of each lag's `correlations`, and so of the sum of their squares.
pub fn autocorrelated(
    rows: Rows<'_>,
    series: &Series,
    correlations: &[Array2<f64>],
    known: &[Component],
) -> Result<(Vec<Component>, Filter)> {
    let p = rows.whitening.mean.len();
    if known.len() >= p || correlations.is_empty() {
        return Ok(Default::default());
    }
    let outside = outside(&Component::directions(known, rows.whitening))?;
    let mut squares = Array2::zeros([outside.nrows(); 2]);
    for lag in correlations {
        rows.control.check()?;
        squares += &gram(mul(mul(outside.view(), lag.view()).view(), outside.t()).view());
    }
    let directions = mul(symmetric_eigen(squares.view())?.vectors.view(), outside.view());
    let mut all = along(rows, series, &directions)?;
    all.sort_by(|a, b| b.density.filter.gain.total_cmp(&a.density.filter.gain));
    // Each that remembers leaves one dimension less for chance.
    let passes = |(c, left): &(&Component, usize)| {
        is_autocorrelated(&c.density.filter, rows.whitening.n_rows, *left)
    };
    let count = all.iter().zip((1..=all.len()).rev()).take_while(passes).count();
    let next = all.drain(count..).next().map(|component| component.density.filter);
    Ok((all, next.unwrap_or_default()))
}

/// A dense autoregression for each direction.
pub fn along(rows: Rows<'_>, series: &Series, directions: &Array2<f64>) -> Result<Vec<Component>> {
    let unknown = vec![Density::default(); directions.nrows()];
    Ok(Component::along(
        rows.whitening,
        directions,
        &series.refit(directions, &unknown, rows.control)?,
    ))
}

/// An orthonormal basis of all that is orthogonal to these directions.
pub fn outside(directions: &Array2<f64>) -> Result<Array2<f64>> {
    let (k, p) = directions.dim();
    if k == 0 {
        return Ok(Array2::eye(p));
    }
    let projector = gram(orthonormalise(directions.clone())?.view());
    Ok(symmetric_eigen(projector.view())?.vectors.slice(s![k.., ..]).to_owned())
}

/// A component's spectrum holds it among the directions that are alike, which may be far fewer than the `p`
/// columns. This counts them. All outside the `components` are white.
fn count_similar(own: &Component, components: &[Component], p: usize) -> usize {
    let is_similar = |filter: &Filter| own.density.filter.distance(filter) < SIMILAR;
    let n_white =
        if is_similar(&Filter::default()) { p.saturating_sub(components.len()) } else { 0 };
    (n_white + components.iter().filter(|c| is_similar(&c.density.filter)).count()).max(1)
}

/// The search that could have given one of these components its shape by chance: for so many loadings, out of
/// so many.
pub fn freedom(own: &Component, components: &[Component], p: usize) -> (usize, usize) {
    let m = count_similar(own, components, p);
    if own.density.evidence(m, m) > own.evidence(p) { (m, m) } else { (own.support.len(), p) }
}

/// A support that was chosen before is kept only if the source might be lost without it, among the directions
/// that are alike. Lets the others use all columns, and says whether there were any.
pub fn free_supports(components: &mut [Component], p: usize) -> bool {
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
pub fn tie_blocks(components: &mut [Component], n: f64, p: usize) {
    let is_open = |c: &Component| {
        let (size, among) = freedom(c, components, p);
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

/// For each of these Gaussian components, whether its spectrum singles it out in `n` rows of `p` columns. It
/// must differ from white noise, from each other one and from the `next` direction outside the fit, since
/// any mixture with those would fit as well.
pub fn are_identifiable(gaussian: &[&Density], next: &Filter, n: f64, p: usize) -> Vec<bool> {
    let n_tied = gaussian.iter().filter(|density| density.is_tied).count();
    let is_identifiable = |(i, Density { filter: own, .. }): (usize, &&Density)| {
        let differs = |other: &Filter, is_tied: bool| {
            // The likelihood ratio for two spectra against one. Each lag has a size and an angle.
            let dof = 2 * own.order().max(other.order()).max(1);
            let least =
                chi2_upper_quantile(1e-3, dof) + if is_tied { null_bound(n_tied) } else { 0.0 };
            0.25 * n * own.distance(other) > least
        };
        let mut others = gaussian.iter().enumerate().filter(|&(j, _)| j != i);
        is_autocorrelated(own, n, p)
            && differs(next, false)
            && others.all(|(_, other)| differs(&other.filter, other.is_tied))
    };
    gaussian.iter().enumerate().map(is_identifiable).collect()
}
