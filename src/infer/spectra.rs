//! Tests of autoregressions: whether one is more than white noise, and whether its spectrum singles it out.

use ndarray::{Array2, Axis, concatenate};

use super::Test;
use super::inflation::in_series;
use super::rows::TestRows;
use super::scale::Spherical;
use crate::Result;
use crate::autoregression::Filter;
use crate::data::rows::InMemory;
use crate::density::{Density, Inflation, null_level};
use crate::dependence::{Dependence, NEGLIGIBLE};
use crate::init::SPARE;
use crate::linalg::{gram, mul, orthogonal_complement, symmetric_eigen};
use crate::model::{Autoregressive, Component, Objective};
use crate::statistics::chi2_upper_quantile;
use crate::table::searched_rows;

/// What each dimension can add to the statistic of a direction that is chosen for its autocorrelation, and what chance
/// adds once in a thousand. The first is twice what the largest eigenvalue of one lag's correlations reaches.
const NULL_BOUND: (f64, f64) = (4.0, 11.0);
/// Spectra that are nearer than this tell sources apart less well than a clearly non-Gaussian shape does.
pub const SIMILAR: f64 = 1.0;

/// A component is significant if its innovations are not noise, or else if its spectrum identifies it. The
/// `dependence` is among the rows of the `series`.
pub fn tests(
    components: &[Component],
    series: &Autoregressive<'_>,
    dependence: &Dependence,
) -> Result<Vec<Test>> {
    let (whitening, p) = (series.whitening(), series.whitening().mean.len());
    // A rotation is known from the cells of two components, so imputed cells stand in for about twice their share
    // of its information. That much is lacking, and the draws add as much noise.
    let lacking = (2.0 * series.imputed_share).min(0.9);
    let directions = Component::directions(components, whitening);
    let of_component = |i: usize, y: &[f32]| {
        let density = &components[i].density;
        let (e, mut most) = (
            density.filter.innovations(y, &series.runs),
            Inflation { scale: 0.0, ..Inflation::default() },
        );
        for own in &dependence.series {
            let positions = Vec::from_iter(
                own.rows.iter().map(|row| series.rows.partition_point(|other| other < row)),
            );
            let [y, e] = [y, &e].map(|all| Vec::from_iter(positions.iter().map(|&t| all[t])));
            most =
                most.max(in_series(own, density, &y, (density.filter.order() > 0).then_some(&e)));
        }
        let mut inflation = if dependence.series.is_empty() { Inflation::default() } else { most }
            .times(dependence.copies);
        inflation.direction *= (1.0 + lacking) / (1.0 - lacking);
        inflation
    };
    let inflations = series.map(&directions, of_component)?;
    let evidence = |i: usize, density: &Density| {
        let (size, among) = search_size(&components[i], components, p);
        let inflation = Some(inflations[i].test).filter(|&own| own >= NEGLIGIBLE).unwrap_or(1.0);
        density.statistic / inflation - null_level(size, among, whitening.n_rows / inflation)
    };
    let test = |i: usize| Test {
        is_significant: evidence(i, &components[i].density) > 0.0,
        inflation: inflations[i],
    };
    let mut tests = Vec::from_iter((0..components.len()).map(test));

    if let Some(spherical) = innovations(components, &tests, series)? {
        let open =
            (0..tests.len()).filter(|&i| tests[i].is_significant && spherical.shares[i]).collect();
        for (i, density) in spherical.statistics(open, |_, e| Density::of_values(e), evidence) {
            tests[i].is_significant = evidence(i, &density) > 0.0;
        }
    }
    let gaussian = Vec::from_iter((0..tests.len()).filter(|&i| !tests[i].is_significant));
    if !gaussian.is_empty() {
        let densities = Vec::from_iter(gaussian.iter().map(|&i| &components[i].density));
        let next = autocorrelated(series, components)?.1;
        for (&i, passes) in
            gaussian.iter().zip(are_identifiable(&densities, &next, whitening.n_rows, p))
        {
            tests[i].is_significant = passes;
        }
    }
    Ok(tests)
}

/// Of the components, and of the white noise outside them. Nothing, if some of those are the same.
fn innovations(
    components: &[Component],
    tests: &[Test],
    series: &Autoregressive<'_>,
) -> Result<Option<Spherical>> {
    let (directions, white) =
        (Component::directions(components, series.whitening()), Filter::default());
    let all = concatenate![Axis(0), directions, orthogonal_complement(&directions)?];
    let filter = |i: usize| components.get(i).map_or(&white, |own| &own.density.filter);
    let table = series.innovations(&all, filter, searched_rows(all.nrows()))?;
    let unknown = Density::default();
    let units = Vec::from_iter(
        (0..all.nrows().min(components.len() + SPARE))
            .map(|i| Component::on(&[i], |_| 1.0, &unknown)),
    );
    let rows = TestRows::new(&InMemory::new(table, None, series.control()));
    Ok(rows.ok().map(|rows| {
        Spherical::new(&rows, &units, |i| tests.get(i).is_none_or(|own| !own.is_significant))
    }))
}

pub fn null_bound(dimension: usize) -> f64 {
    NULL_BOUND.0 * dimension as f64 + NULL_BOUND.1
}

/// Whether the past predicts a component better than it does any direction of white noise, in `n` rows and so
/// many dimensions.
pub fn is_autocorrelated(filter: &Filter, n: f64, dimension: usize) -> bool {
    let penalty = n.ln() * filter.order().saturating_sub(1) as f64;
    2.0 * n * filter.gain - penalty > null_bound(dimension)
}

/// The autocorrelated directions outside those `known`, and the filter of the next best.
///
/// The sources are eigenvectors of each lag's correlations (Molgedey and Schuster 1994), and so of the sum of their
/// squares.
pub fn autocorrelated(
    series: &Autoregressive<'_>,
    known: &[Component],
) -> Result<(Vec<Component>, Filter)> {
    let (whitening, correlations) = (series.whitening(), &series.correlations);
    if known.len() >= whitening.mean.len() || correlations.is_empty() {
        return Ok(Default::default());
    }
    let outside = orthogonal_complement(&Component::directions(known, whitening))?;
    let mut squares = Array2::zeros([outside.nrows(); 2]);
    for lag in correlations {
        series.control().check()?;
        squares += &gram(mul(mul(outside.view(), lag.view()).view(), outside.t()).view());
    }
    let directions = mul(symmetric_eigen(squares.view())?.vectors.view(), outside.view());
    let mut all = series.components(&directions)?;
    all.sort_by(|a, b| b.density.filter.gain.total_cmp(&a.density.filter.gain));
    // Each that passes leaves one dimension less for chance.
    let passes = |(c, left): &(&Component, usize)| {
        is_autocorrelated(&c.density.filter, whitening.n_rows, *left)
    };
    let count = all.iter().zip((1..=all.len()).rev()).take_while(passes).count();
    let next = all.drain(count..).next().map(|component| component.density.filter);
    Ok((all, next.unwrap_or_default()))
}

/// A component's spectrum holds it among the directions of similar spectra, which may be far fewer than the `p`
/// columns. This counts them. All outside the `components` are white.
pub fn count_similar(own: &Component, components: &[Component], p: usize) -> usize {
    let is_similar = |filter: &Filter| own.density.filter.distance(filter) < SIMILAR;
    let n_white =
        if is_similar(&Filter::default()) { p.saturating_sub(components.len()) } else { 0 };
    (n_white + components.iter().filter(|c| is_similar(&c.density.filter)).count()).max(1)
}

/// The search that could have given one of these components its shape by chance: for so many loadings, out of
/// so many.
pub fn search_size(own: &Component, components: &[Component], p: usize) -> (usize, usize) {
    let m = count_similar(own, components, p);
    if own.density.evidence(m, m) > own.evidence(p) { (m, m) } else { (own.support.len(), p) }
}

/// For each of these Gaussian components, whether its spectrum singles it out in `n` rows of `p` columns. It
/// must differ from white noise, from each other one and from the `next` direction outside the fit, since
/// any mixture with those would fit as well.
fn are_identifiable(gaussian: &[&Density], next: &Filter, n: f64, p: usize) -> Vec<bool> {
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
