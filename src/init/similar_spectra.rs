//! Searching among components whose spectra are similar.
//!
//! Lags cannot separate such sources, and their own values may be nearly Gaussian. But one filter for all of them
//! leaves the mixing as it is, and gives nearly independent rows. The usual searches run on those.

use ndarray::Array2;

use super::pursuit::{Origin, pursue};
use super::sparse::Candidates;
use crate::data::rows::InMemory;
use crate::infer::SIMILAR;
use crate::linalg::{Cholesky, gram, mul, normalise_rows};
use crate::model::{Autoregressive, Columns, Component, Objective};
use crate::table::searched_rows;
use crate::{Error, Result};

/// Among fewer directions, the dense search misses nothing that the sparse one would find.
const MIN_SPARSE: usize = 10;

/// Replaces each group of similar components by what the dense search finds in it, if that is likelier. Says
/// whether it did for any.
pub fn search_densely(series: &Autoregressive<'_>, components: &mut [Component]) -> Result<bool> {
    let (p, control) = (series.whitening().mean.len(), series.control());
    let is_open = |c: &Component| c.density.filter.order() > 0 && c.support.len() == p;
    let mut open = Vec::from_iter((0..components.len()).rev().filter(|&i| is_open(&components[i])));
    let mut has_any = false;
    while let Some(first) = open.pop() {
        let filter = components[first].density.filter.clone();
        let is_similar = |i: &mut usize| filter.distance(&components[*i].density.filter) < SIMILAR;
        let group = Vec::from_iter(open.extract_if(.., is_similar).chain([first]));
        if group.len() < 2 {
            continue;
        }
        let old = Vec::from_iter(group.iter().map(|&i| components[i].clone()));
        let directions = Component::directions(&old, series.whitening());
        let innovations = series.innovations(&directions, |_| &filter, searched_rows(p))?;
        let table = InMemory::new(innovations, None, control);
        let whitened = match table.whitened() {
            Err(Error::DegenerateInliers(_)) => continue,
            whitened => whitened?,
        };
        let found = pursue(whitened, Origin::Fresh(group.len()), control)?.directions;
        let mut turned = mul(whitened.0.loadings(found.view()).view(), directions.view());
        normalise_rows(&mut turned);
        let new = series.components(&turned)?;
        // Turning noise gains about one for each angle.
        let null_gain =
            (group.len() * (group.len() - 1)) as f64 / (2.0 * series.whitening().n_rows);
        if likelihood(&new, &turned) > likelihood(&old, &directions) + null_gain {
            group.iter().zip(new).for_each(|(&i, component)| components[i] = component);
            has_any = true;
        }
    }
    Ok(has_any)
}

/// The strong `components`, with what the sparse search adds to them on the way to `k`. Nothing, unless
/// many of the others are similar and it adds some.
pub fn search_sparsely(
    series: &Autoregressive<'_>,
    components: &[Component],
    k: usize,
) -> Result<Option<Vec<Component>>> {
    let (whitening, control) = (series.whitening(), series.control());
    let p = whitening.mean.len();
    let (mut found, mut weak): (Vec<_>, Vec<_>) =
        components.iter().cloned().partition(|component| component.is_strong(p));
    weak.sort_by(|a, b| a.density.filter.gain.total_cmp(&b.density.filter.gain));
    let Some(filter) = weak.get(weak.len() / 2).map(|middle| &middle.density.filter) else {
        return Ok(None);
    };
    let n_similar = weak.iter().filter(|c| filter.distance(&c.density.filter) < SIMILAR).count();
    if found.len() >= k || filter.order() == 0 || n_similar < MIN_SPARSE {
        return Ok(None);
    }
    let table = series.innovations(&whitening.root, |_| filter, searched_rows(p))?;
    let (columns, n_strong) = (Columns::new(&InMemory::new(table, None, control))?, found.len());
    // The search takes its components to have unit variance.
    for component in &mut found {
        columns.standardize(component);
    }
    let candidates =
        Candidates { found, ..Candidates::default() }.completed(&columns, k, control)?;
    Ok((candidates.found.len() > n_strong).then_some(candidates.found))
}

/// The mean log-likelihood of a row, over that of white noise.
fn likelihood(components: &[Component], directions: &Array2<f64>) -> f64 {
    let volume = Cholesky::new(gram(directions.t()).view()).map(|factor| factor.log_determinant());
    let gains = components.iter().map(|component| component.density.gain());
    gains.sum::<f64>() + 0.5 * volume.unwrap_or(f64::NEG_INFINITY)
}
