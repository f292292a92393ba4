//! Our causal graph, for rows already cleared of outliers: a causal order, and then each variable's
//! parents by backward elimination among those before it. Both work on standardised columns.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::Knowledge;
use super::order::causal_order;
use super::pairs::Variables;
use super::parents::Regressions;
use crate::data::rows::InMemory;
use crate::density::Density;
use crate::dependence::{Arrangement, Dependence};
use crate::infer::{Spherical, TestRows};
use crate::linalg::row;
use crate::model::Component;
use crate::random::some_rows;
use crate::scatter::{Checked, Scatter, Settings};
use crate::table::{Sample, searched_rows};
use crate::{Control, Result};

/// And a point near the mean.
fn regressions<'a>(
    sample: Sample<'_>,
    max_parents: usize,
    inflations: &'a [f64],
    control: &Control,
) -> Result<(Regressions<'a>, Vec<f64>)> {
    let data = Checked::new(sample, control)?;
    let covariance = data.estimate(Scatter::Covariance, None, &Settings::default())?.matrix;
    let scales = covariance.diag().mapv(f64::sqrt);
    let correlation = &covariance / &scales / scales.view().insert_axis(Axis(1));
    let regressions =
        Regressions { correlation, scales, n: sample.size(), max_parents, inflations };
    Ok((regressions, data.pilot.spreads.centre.clone()))
}

/// For each variable, the factor by which dependent rows and any shared scale multiply the variance of an effect
/// on it. That is the inflation of its error, in the order that all rows give, times any other direction.
pub fn inflations(
    sample: Sample<'_>,
    knowledge: &Knowledge,
    arrangement: &Arrangement,
    control: &Control,
) -> Result<Vec<f64>> {
    let (all, p) = (Vec::from_iter(0..sample.n_rows()), sample.n_columns());
    let dependence = Dependence::new(sample, &all, arrangement, control)?;
    let (regressions, centre) = regressions(sample, p, &[], control)?;
    let variables = Variables::new(sample, &centre);
    let order = causal_order(variables, &regressions.correlation, &knowledge.before, control)?;
    let mut loadings = Array2::zeros((p, p));
    for full in regressions.in_order(&order)? {
        loadings.row_mut(full.child).assign(&(full.error(p) / &regressions.scales));
    }
    let mut inflations = vec![1.0; p];
    for series in &dependence.series {
        let errors = series.of(&loadings);
        inflations.par_iter_mut().enumerate().for_each(|(j, most)| {
            let own = series.sequences.autocorrelation(row(&errors, j));
            *most = series.of_products(&own, row(&errors, j), &own).max(*most);
        });
    }
    let errors = (0..p).map(|j| Component::of_nonzero(row(&loadings, j), &Density::default()));
    let rows = sample.rows(&some_rows(sample.n_rows(), searched_rows(p), 0));
    let spherical = Spherical::new(
        &TestRows::new(&InMemory::new(rows, None, control))?,
        &Vec::from_iter(errors),
        |_| false,
    );
    Ok((0..p).map(|j| inflations[j] * dependence.copies * spherical.of_products(j)).collect())
}

/// The graph is acyclic.
pub fn adjacency(
    sample: Sample<'_>,
    max_parents: usize,
    knowledge: &Knowledge,
    inflations: &[f64],
    control: &Control,
) -> Result<Array2<f64>> {
    let (regressions, centre) = regressions(sample, max_parents, inflations, control)?;
    let mut knowledge = knowledge.clone();
    loop {
        let variables = Variables::new(sample, &centre);
        let order = causal_order(variables, &regressions.correlation, &knowledge.before, control)?;
        let mut effects = Array2::zeros(regressions.correlation.dim());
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
