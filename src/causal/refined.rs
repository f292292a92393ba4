//! Our causal graph, for rows already cleared of outliers: a causal order, and then each variable's
//! parents by backward elimination among those before it. Both work on standardised columns.

use ndarray::{Array2, Axis};

use super::Knowledge;
use super::order::causal_order;
use super::pairs::Variables;
use super::parents::Regressions;
use crate::scatter::{Checked, Scatter, Settings};
use crate::serial::Serial;
use crate::table::Sample;
use crate::{Control, Result};

/// The graph is acyclic.
pub fn adjacency(
    sample: Sample<'_>,
    max_parents: usize,
    knowledge: &Knowledge,
    serial: Option<&Serial>,
    control: &Control,
) -> Result<Array2<f64>> {
    let data = Checked::new(sample, control)?;
    let covariance = data.estimate(Scatter::Covariance, None, &Settings::default())?.matrix;
    let scales = covariance.diag().mapv(f64::sqrt);
    let correlation = &covariance / &scales / scales.view().insert_axis(Axis(1));
    let regressions = Regressions { correlation, scales, n: sample.size(), max_parents, serial };
    let mut knowledge = knowledge.clone();
    loop {
        let variables = Variables::new(sample, &data.pilot.spreads.centre);
        let order = causal_order(variables, &regressions.correlation, &knowledge.before, control)?;
        let mut effects = Array2::zeros(covariance.dim());
        let mut is_revised = false;
        for full in regressions.in_order(&order)? {
            control.check()?;
            let child = full.child;
            let (required, forbidden) =
                (knowledge.required.row(child).to_vec(), knowledge.forbidden.row(child).to_vec());
            let mut parents = regressions.parents(&full, &required)?;
            // Where the data needs an edge that is forbidden, it may well run the other way.
            for &(parent, _) in parents.iter().filter(|parent| forbidden[parent.0]) {
                is_revised |=
                    !knowledge.forbidden[(parent, child)] && knowledge.order(child, parent);
            }
            if parents.iter().any(|parent| forbidden[parent.0]) {
                let allowed = full.candidates.iter().copied().filter(|&j| !forbidden[j]);
                let order: Vec<usize> = allowed.chain([child]).collect();
                let full = regressions.in_order(&order)?.pop().expect("the child");
                parents = regressions.parents(&full, &required)?;
            }
            parents.into_iter().for_each(|(parent, effect)| effects[(child, parent)] = effect);
        }
        if !is_revised {
            return Ok(effects);
        }
    }
}
