//! The search over all columns at once, for data with many more rows than columns.

use ndarray::{Array2, Axis};

use super::find::Finds;
use super::judge::Start;
use super::label::shortlist;
use super::{MAX_OVERLAP, Request, SHORT, SPARE};
use crate::ica::{Component, Density, Joint, Rows};
use crate::linalg::{Orthonormal, orthonormalise};
use crate::search::scout;
use crate::select::threshold;
use crate::serial::Serial;
use crate::{Control, Result};

/// Two thirds of the negentropy of a Laplace source.
const WEAK: f64 = 0.05;

/// Prunes the components of the first fit, and parts the significant from the others.
pub fn confirm_and_scout(
    start: &Start,
    request: &Request,
    serial: Option<&Serial>,
    control: &Control,
) -> Result<Finds> {
    let (rows, data) = (start.stage.rows(control), &start.stage.data);
    let (k, p) = (request.counts.len(), rows.frame.mean.len());
    let (mut found, mut others) = confirm(rows, start.fitted.clone(), request, serial)?;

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
        let mut joint = Joint::new(rows, &tried)?;
        joint.ascend(SHORT)?;
        let (more, doubtful) = confirm(rows, joint.components(), request, serial)?;
        others.extend(doubtful);
        if worth(&more) < worth(&found) + threshold(rows.frame.n_rows as usize, p) {
            break;
        }
        found = more;
    }
    others.extend_from_slice(&start.pursued);
    others.sort_by(|a, b| b.evidence(p).total_cmp(&a.evidence(p)));
    Ok(Finds { found, others })
}

pub fn by_negentropy(rows: Rows<'_>, directions: &Array2<f64>) -> Result<Vec<Component>> {
    let densities = Density::of_directions(rows.data, directions, rows.control)?;
    let mut components = Component::along(rows.frame, directions, &densities);
    Component::sort(&mut components);
    Ok(components)
}

/// Chooses the supports of these components, and parts the significant from the others.
fn confirm(
    rows: Rows<'_>,
    mut found: Vec<Component>,
    request: &Request,
    serial: Option<&Serial>,
) -> Result<(Vec<Component>, Vec<Component>)> {
    let p = rows.frame.mean.len();
    Component::sort(&mut found);
    shortlist(&mut found, request.counts.len() + SPARE, p, serial);
    let price = threshold(rows.frame.n_rows as usize, p);
    found = Joint::new(rows, &found)?.select(&request.counts, price)?.components();
    Component::sort(&mut found);
    Ok(found.into_iter().partition(|component| component.is_significant(p)))
}
