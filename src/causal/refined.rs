//! Our causal graph, for rows already cleared of outliers: a causal order, and then each variable's
//! parents by backward elimination among those before it. Both work on standardised columns.

use ndarray::{Array1, Array2, Axis};

use super::Knowledge;
use super::order::causal_order;
use crate::linalg::{Cholesky, dot};
use crate::refine::{eliminate, threshold};
use crate::scatter::{Checked, Sample, Scatter, Settings};
use crate::serial::{Memory, Serial};
use crate::{Control, Error, Result};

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
        let order = causal_order(sample, &data.pilot.spreads.centre, &knowledge.before, control)?;
        let mut effects = Array2::zeros(covariance.dim());
        let mut is_revised = false;
        for (position, &child) in order.iter().enumerate() {
            control.check()?;
            let (earlier, forbidden) =
                (&order[..position], knowledge.forbidden.row(child).to_vec());
            let mut parents = regressions.parents(child, earlier, &knowledge)?;
            // Where the data needs an edge that is forbidden, it may well run the other way.
            for &(parent, _) in parents.iter().filter(|parent| forbidden[parent.0]) {
                is_revised |=
                    !knowledge.forbidden[(parent, child)] && knowledge.order(child, parent);
            }
            if parents.iter().any(|parent| forbidden[parent.0]) {
                let allowed: Vec<usize> =
                    earlier.iter().copied().filter(|&j| !forbidden[j]).collect();
                parents = regressions.parents(child, &allowed, &knowledge)?;
            }
            parents.into_iter().for_each(|(parent, effect)| effects[(child, parent)] = effect);
        }
        if !is_revised {
            return Ok(effects);
        }
    }
}

struct Regressions<'a> {
    correlation: Array2<f64>,
    scales: Array1<f64>,
    n: f64,
    max_parents: usize,
    serial: Option<&'a Serial>,
}

impl Regressions<'_> {
    /// Those of the `candidates` that are worth their price, with their effects.
    fn parents(
        &self,
        child: usize,
        candidates: &[usize],
        knowledge: &Knowledge,
    ) -> Result<Vec<(usize, f64)>> {
        let size = candidates.len();
        if size == 0 {
            return Ok(Vec::new());
        }
        let among = Array2::from_shape_fn((size, size), |(a, b)| {
            self.correlation[(candidates[a], candidates[b])]
        });
        let factor = Cholesky::new(among.view())
            .map_err(|_| Error::DependentColumns(candidates.to_vec()))?;
        let with_child: Vec<f64> =
            candidates.iter().map(|&j| self.correlation[(child, j)]).collect();
        let mut coefficients = factor.solve(&with_child);
        let effect = |a: usize, coefficients: &[f64]| {
            (candidates[a], coefficients[a] * self.scales[child] / self.scales[candidates[a]])
        };

        let mut noise = (1.0 - dot(&coefficients, &with_child)) / (self.n - size as f64 - 1.0);
        if let Some(serial) = self.serial {
            let error =
                serial.series((0..size).map(|a| effect(a, &coefficients)).chain([(child, -1.0)]));
            noise *= serial.memory_outside(&error).times(&Memory::of(error)).inflation();
        }
        let price = noise * threshold(self.n as usize, self.scales.len());
        let fixed: Vec<usize> =
            (0..size).filter(|&a| knowledge.required[(child, candidates[a])]).collect();
        let goes = |size, loss| size > self.max_parents || loss < price;
        let kept = eliminate(&mut coefficients, &mut factor.inverse(), &fixed, goes);
        Ok(kept.into_iter().map(|a| effect(a, &coefficients)).collect())
    }
}
