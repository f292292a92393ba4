//! The search over all columns at once, for data with many more rows than columns.

use ndarray::{Array2, Axis};

use super::find::Finds;
use super::joint::{Joint, Rows};
use super::label::shortlist;
use super::{Component, MAX_OVERLAP, ROUGH, Request, SPARE};
use crate::Result;
use crate::ica::{Density, Whitened, pursue, scout};
use crate::ics::Limits;
use crate::linalg::{Orthonormal, orthonormalise};
use crate::select::threshold;
use crate::serial::Serial;

/// Two thirds of the negentropy of a Laplace source.
const WEAK: f64 = 0.05;

/// Pursues the directions `starts`, and then fits and prunes those that may be sources.
pub fn search(
    rows: Rows<'_>,
    data: &Whitened,
    starts: Array2<f64>,
    request: &Request,
    serial: Option<&Serial>,
) -> Result<Finds> {
    let (k, p) = (request.counts.len(), starts.ncols());
    let pursued = by_negentropy(rows, &pursue(data, starts, rows.control)?)?;
    let n_strong = pursued.iter().filter(|c| c.is_significant(p)).count();
    let n_tried = if n_strong < k { n_strong + SPARE.max(n_strong) } else { n_strong };
    let (mut found, mut others) =
        confirm(rows, &pursued[..n_tried.min(pursued.len())], n_strong, request, serial)?;

    // Then it looks again outside the strong ones, for as long as that improves on the others. A
    // source that the pursuit missed is weak, so it cannot displace a strong one.
    let is_strong = |c: &Component| c.is_strong(p) && c.density.negentropy > WEAK;
    let worth =
        |found: &[Component]| found.iter().take(k).map(|c| c.density.statistic).sum::<f64>();
    while !found.get(k - 1).is_some_and(is_strong) && found.len() + 1 < p {
        let (mut tried, weak): (Vec<_>, Vec<_>) = found.iter().cloned().partition(is_strong);
        let directions = |components: &[Component]| {
            rows.frame.directions(Component::matrix(components, p).view())
        };
        let known =
            if tried.is_empty() { directions(&tried) } else { orthonormalise(directions(&tried))? };
        let scouts = scout(data, rows.frame, &known, rows.control)?;
        let mut distinct = Orthonormal(known.rows().into_iter().map(|row| row.to_vec()).collect());
        let chosen = distinct.add_new(&scouts, SPARE.max(tried.len()), MAX_OVERLAP);
        tried.extend(by_negentropy(rows, &scouts.select(Axis(0), &chosen))?);
        let still_new = distinct.add_new(&directions(&weak), p, MAX_OVERLAP);
        tried.extend(still_new.into_iter().map(|index| weak[index].clone()));
        let (more, doubtful) = confirm(rows, &tried, 0, request, serial)?;
        others.extend(doubtful);
        if worth(&more) < worth(&found) + threshold(rows.frame.n_rows as usize, p) {
            break;
        }
        found = more;
    }
    others.sort_by(|a, b| b.evidence(p).total_cmp(&a.evidence(p)));
    others.extend(pursued);
    Ok(Finds { found, others })
}

fn by_negentropy(rows: Rows<'_>, directions: &Array2<f64>) -> Result<Vec<Component>> {
    let (loadings, all) =
        (rows.frame.loadings(directions.view()), Vec::from_iter(0..directions.ncols()));
    let densities = Density::of_directions(rows.data, directions, rows.control)?;
    let pairs = loadings.rows().into_iter().zip(&densities);
    let mut components: Vec<_> =
        pairs.map(|(b, density)| Component::on(&all, |j| b[j], density)).collect();
    Component::sort(&mut components);
    Ok(components)
}

/// Fits these components jointly, chooses their supports, and parts the significant from the others.
fn confirm(
    rows: Rows<'_>,
    tried: &[Component],
    n_strong: usize,
    request: &Request,
    serial: Option<&Serial>,
) -> Result<(Vec<Component>, Vec<Component>)> {
    let p = rows.frame.mean.len();
    let mut joint = Joint::new(rows, tried)?;
    // Over all columns a long climb would fit the noise, but many sources need one.
    joint.ascend(Limits { max_iter: 10.max(3 * n_strong), ..ROUGH })?;
    let mut found = joint.components();
    Component::sort(&mut found);
    shortlist(&mut found, request.counts.len() + SPARE, p, serial);
    let price = threshold(rows.frame.n_rows as usize, p);
    found = Joint::new(rows, &found)?.select(&request.counts, price)?.components();
    Component::sort(&mut found);
    Ok(found.into_iter().partition(|component| component.is_significant(p)))
}
