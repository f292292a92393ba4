//! Refitting components on the rows that are whole on their supports.
//!
//! A filled cell blurs every source that loads on its column, which biases the loadings and hides
//! their true error. Sparse loadings need few columns, so most rows are whole for them.

use std::collections::{BTreeMap, BTreeSet};

use ndarray::Axis;

use super::result::Fitted;
use crate::data::rows::Source;
use crate::ics::Limits;
use crate::init::MAX_OVERLAP;
use crate::model::Rows;
use crate::select::ebic_penalty;
use crate::solve::JointFit;
use crate::table::Whitening;
use crate::{Control, Error, Result};

/// With fewer whole rows for each loading than this, the filled rows are the better guide.
pub const MIN_ROWS: usize = 30;

/// Components with one support are refitted together, and so are all that use most of the columns in use.
pub fn refit_on_complete_cases(
    source: &dyn Source,
    fitted: &mut Fitted,
    limits: Limits,
    control: &Control,
) -> Result<()> {
    let supports = || fitted.found.iter().map(|estimate| &estimate.component.support);
    let in_use = Vec::from_iter(BTreeSet::from_iter(supports().flatten().copied()));
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for (index, own) in supports().enumerate() {
        groups
            .entry(if 3 * own.len() > 2 * in_use.len() { &in_use } else { own }.clone())
            .or_default()
            .push(index);
    }
    for (support, members) in groups {
        let centre: Vec<f64> = support.iter().map(|&j| fitted.location[j]).collect();
        let moments = source.moments(Some(&support), &centre)?;
        if moments.mass < (MIN_ROWS * support.len()) as f64 {
            continue;
        }
        let whitening = match Whitening::new(&moments, &centre) {
            Err(Error::DegenerateInliers(_)) => continue,
            whitening => whitening?,
        };
        let data = source.whiten(Some(&support), &whitening)?;
        let local = |&index: &usize| {
            fitted.found[index].component.renumbered(|j| support.partition_point(|&i| i < j))
        };
        let rows = Rows::new(&whitening, &*data, control);
        let mut joint = JointFit::new(rows, &Vec::from_iter(members.iter().map(local)))?;
        let (before, reached) = (joint.point.directions.clone(), joint.ascend(limits)?);
        // Without the others to hold it off, a component may leave for a stronger source.
        if (before * &joint.point.directions).sum_axis(Axis(1)).iter().any(|c| c * c < MAX_OVERLAP)
        {
            continue;
        }
        fitted.convergence.residual = fitted.convergence.residual.max(reached.residual);
        let inflations = Vec::from_iter(members.iter().map(|&index| fitted.found[index].inflation));
        let penalty = ebic_penalty(whitening.n_rows as usize, fitted.location.len());
        let errors = joint.errors(&inflations, penalty, None)?;
        for ((&index, component), errors) in members.iter().zip(joint.components()).zip(errors) {
            (fitted.found[index].component, fitted.found[index].errors) =
                (component.renumbered(|j| support[j]), errors);
        }
    }
    Ok(())
}
