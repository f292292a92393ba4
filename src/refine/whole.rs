//! Refitting components on the rows that are whole on their supports.
//!
//! A filled cell blurs every source that loads on its column, which biases the loadings and hides
//! their true error. Sparse loadings need few columns, so most rows are whole for them.

use std::collections::BTreeMap;

use super::Component;
use super::joint::{Joint, Rows};
use super::result::Fitted;
use super::source::Source;
use crate::ics::Limits;
use crate::select::threshold;
use crate::table::Frame;
use crate::{Control, Error, Result};

/// With fewer whole rows for each loading than this, the filled rows are the better guide.
const MIN_ROWS: usize = 30;

/// Components with one support are refitted together.
pub fn refit_on_whole_rows(
    source: &dyn Source,
    fitted: &mut Fitted,
    limits: Limits,
    control: &Control,
) -> Result<()> {
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for (index, labelled) in fitted.found.iter().enumerate() {
        groups.entry(labelled.component.support.clone()).or_default().push(index);
    }
    for (support, members) in groups {
        let centre: Vec<f64> = support.iter().map(|&j| fitted.location[j]).collect();
        let moments = source.moments(Some(&support), &centre)?;
        if moments.mass < (MIN_ROWS * support.len()) as f64 {
            continue;
        }
        let frame = match Frame::new(&moments, &centre) {
            Err(Error::DegenerateInliers(_)) => continue,
            frame => frame?,
        };
        let data = source.whiten(Some(&support), &frame)?;
        let local = |&index: &usize| Component {
            support: (0..support.len()).collect(),
            ..fitted.found[index].component.clone()
        };
        let rows = Rows { frame: &frame, data: &*data, fixed: None, control };
        let mut joint = Joint::new(rows, &Vec::from_iter(members.iter().map(local)))?;
        let reached = joint.ascend(limits)?;
        fitted.convergence.residual = fitted.convergence.residual.max(reached.residual);
        let inflations = Vec::from_iter(members.iter().map(|&index| fitted.found[index].inflation));
        let price = threshold(frame.n_rows as usize, fitted.location.len());
        let results = joint.components().into_iter().zip(joint.errors(&inflations, price)?);
        for (&index, (component, errors)) in members.iter().zip(results) {
            fitted.found[index].component = Component { support: support.clone(), ..component };
            fitted.found[index].errors = errors;
        }
    }
    Ok(())
}
