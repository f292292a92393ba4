//! The search over all columns at once, for data with many more rows than columns.

use ndarray::{Array2, Axis};

use super::beam::MAX_OVERLAP;
use super::pursuit::restarts;
use super::sparse::Candidates;
use crate::density::Density;
use crate::fit::{InitialFit, Request, SHORT, SPARE};
use crate::infer::shortlist;
use crate::linalg::{Orthonormal, orthonormalise, row};
use crate::model::{Component, Rows};
use crate::select::ebic_penalty;
use crate::serial::Serial;
use crate::solve::JointFit;
use crate::{Control, Result};

/// A source with less negentropy than this is weak. It is two thirds of that of a Laplace source.
const WEAK: f64 = 0.05;

/// Prunes the components of the first fit, and parts the significant from the others.
pub fn dense_candidates(
    start: &InitialFit,
    request: &Request,
    serial: Option<&Serial>,
    control: &Control,
) -> Result<Candidates> {
    let (rows, data) = (start.rows_searched.rows(control), &start.rows_searched.data);
    let (k, p) = (request.counts.len(), rows.whitening.mean.len());
    let confirm = |found| confirm(rows, found, start.n_noisy, request, serial);
    let (mut found, mut others) = confirm(start.fitted.clone())?;

    // Then it looks again outside the strong ones, for as long as that improves on the others. A
    // source that the pursuit missed is weak, so it cannot displace a strong one.
    let is_strong = |c: &Component| c.is_strong(p) && c.density.negentropy > WEAK;
    let contrast =
        |found: &[Component]| found.iter().take(k).map(|c| c.density.statistic).sum::<f64>();
    while !found.get(k - 1).is_some_and(is_strong) && found.len() + 1 < p {
        let (mut tried, weak): (Vec<_>, Vec<_>) = found.iter().cloned().partition(is_strong);
        let directions =
            |components: &[Component]| Component::directions(components, rows.whitening);
        let known =
            if tried.is_empty() { directions(&tried) } else { orthonormalise(directions(&tried))? };
        let scouts = restarts(data, rows.whitening, &known, rows.control)?;
        let mut distinct = Orthonormal(known.rows().into_iter().map(|row| row.to_vec()).collect());
        let chosen = distinct.add_new(&scouts, SPARE.max(tried.len()), MAX_OVERLAP);
        let scouts = by_negentropy(rows, &scouts.select(Axis(0), &chosen))?;
        if !has_news(rows, &scouts, &start.fitted) {
            break;
        }
        tried.extend(scouts);
        let still_new = distinct.add_new(&directions(&weak), p, MAX_OVERLAP);
        tried.extend(still_new.into_iter().map(|index| weak[index].clone()));
        let mut joint = JointFit::new(rows, &tried)?;
        joint.ascend(SHORT)?;
        let (more, doubtful) = confirm(joint.components())?;
        others.extend(doubtful);
        if contrast(&more) < contrast(&found) + ebic_penalty(rows.whitening.n_rows as usize, p) {
            break;
        }
        found = more;
    }
    others.extend_from_slice(&start.pursued);
    others.sort_by(|a, b| b.evidence(p).total_cmp(&a.evidence(p)));
    Ok(Candidates { found, others })
}

/// Whether any of the `scouts` lies outside those components of the `first` fit that have at least half its
/// negentropy. The others would only climb to what is known.
fn has_news(rows: Rows<'_>, scouts: &[Component], first: &[Component]) -> bool {
    let mut first = first.to_vec();
    Component::sort(&mut first);
    let [known, new] = [&first, scouts].map(|c| Component::directions(c, rows.whitening));
    let mut better = Orthonormal::default();
    // Both are in order.
    scouts.iter().enumerate().any(|(index, restarts)| {
        let count = first.partition_point(|c| c.density.gain() >= 0.5 * restarts.density.gain());
        (better.0.len()..count).for_each(|i| better.add(row(&known, i).to_vec()));
        better.overlap(row(&new, index)) < MAX_OVERLAP
    })
}

pub fn by_negentropy(rows: Rows<'_>, directions: &Array2<f64>) -> Result<Vec<Component>> {
    let densities = Density::of_directions(rows.data, directions, rows.control)?;
    let mut components = Component::along(rows.whitening, directions, &densities);
    Component::sort(&mut components);
    Ok(components)
}

/// Chooses the supports of these components, and parts the significant from the others.
fn confirm(
    rows: Rows<'_>,
    mut found: Vec<Component>,
    n_noisy: usize,
    request: &Request,
    serial: Option<&Serial>,
) -> Result<(Vec<Component>, Vec<Component>)> {
    let p = rows.whitening.mean.len();
    Component::sort(&mut found);
    shortlist(&mut found, request.counts.len() + SPARE, p, serial);
    let penalty = ebic_penalty(rows.whitening.n_rows as usize, p);
    found = JointFit::new(rows, &found)?.select(&request.counts, penalty)?.components();
    Component::sort(&mut found);
    // The joint fit frees all loadings of noise too. So the lower bar is only for those that passed it in the
    // pursuit.
    let is_vouched = |c: &Component| c.density.passed_step_up && c.is_strong(n_noisy);
    Ok(found.into_iter().partition(|c| c.is_significant(p) || is_vouched(c)))
}
