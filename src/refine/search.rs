//! The search over all columns at once, for data with many more rows than columns.

use ndarray::Array2;

use super::joint::{Joint, Rows};
use super::support::threshold;
use super::{Component, ROUGH, Request};
use crate::Result;
use crate::ica::{Density, pursue};

pub struct Search {
    /// The significant components, by decreasing negentropy.
    pub found: Vec<Component>,
    /// All the directions pursued, likewise.
    pub pursued: Vec<Component>,
}

/// Pursues the directions `starts`, and then fits and prunes those that may be sources.
pub fn search(rows: Rows<'_>, starts: Array2<f64>, request: &Request) -> Result<Search> {
    let (k, p) = (request.counts.len(), starts.ncols());
    let loadings = rows.frame.loadings(pursue(rows.data, starts, rows.control)?.view());
    let (all, unknown) = (Vec::from_iter(0..p), Density::default());
    let pursued: Vec<Component> = loadings.rows().into_iter().map(|b| Component::on(&all, |j| b[j], &unknown)).collect();
    let mut pursued = Joint::new(rows, &pursued)?.components();
    Component::sort(&mut pursued);

    // A weak source may be significant only once it is sparse, so a few more are always tried.
    let price = threshold(rows.frame.n_rows as usize, p);
    let mut tried = pursued.iter().filter(|c| c.is_significant(p)).count();
    let mut extra = 2;
    loop {
        tried = pursued.len().min(if tried >= k + 2 { tried } else { tried + extra });
        let mut joint = Joint::new(rows, &pursued[..tried])?;
        joint.ascend(ROUGH)?;
        let mut found = joint.components();
        Component::sort(&mut found);
        found.truncate(k + 2);
        if found.len() < tried || request.counts.iter().any(|&count| count != request.counts[0]) {
            joint = Joint::new(rows, &found)?;
        }
        found = joint.select(&request.counts, price)?.components();
        found.retain(|component| component.is_significant(p));
        if found.len() < tried || found.len() >= k || tried == pursued.len() {
            Component::sort(&mut found);
            return Ok(Search { found, pursued });
        }
        extra *= 2;
    }
}
