//! The fitted components, with what describes them on the inliers.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::Request;
use crate::data::rows::{Local, Source};
use crate::density::Density;
use crate::ics::fix_signs;
use crate::infer::Estimate;
use crate::init::complement;
use crate::linalg::{mul, ranked};
use crate::model::{Columns, Component};
use crate::random::at_most;
use crate::solve::Convergence;
use crate::table::{Gaussian, Whitening, searched_rows};
use crate::{Control, Result};

#[derive(Default)]
pub struct Fitted {
    /// The components of the joint fit.
    pub found: Vec<Estimate>,
    pub rest: Vec<Component>,
    pub convergence: Convergence,
    /// The mean and the frame of the rows fitted. A wide table has no frame.
    pub location: Vec<f64>,
    pub whitening: Option<Whitening>,
}

impl Fitted {
    /// Leaves out those that are not wanted, or adds those still owed from the `candidates`.
    pub fn complete(
        &mut self,
        columns: &Columns,
        candidates: &[Component],
        request: &Request,
        control: &Control,
    ) -> Result<()> {
        self.found.retain(|estimate| estimate.is_significant || !request.only_significant);
        let found = Vec::from_iter(self.found.iter().map(|estimate| estimate.component.clone()));
        self.rest = complement(columns, &found, candidates, request.owed(found.len()), control)?;
        Ok(())
    }
}

/// Components by decreasing negentropy, in the original units, one per row of each matrix.
pub struct Refined {
    pub n_inliers: f64,
    pub location: Array1<f64>,
    /// Of the columns, on the inliers.
    pub variances: Array1<f64>,
    pub components: Array2<f64>,
    pub standard_errors: Array2<f64>,
    /// The covariance of each component with each column, on the inliers.
    pub covariances: Array2<f64>,
    pub negentropy: Vec<f64>,
    /// The fourth moment over three.
    pub kurtosis: Vec<f64>,
    pub significant: Vec<bool>,
    /// For each column, whether a loading on it is worth its price, serial dependence allowed for.
    pub firm: Vec<bool>,
    /// The covariance and FOBI scatters of the inliers, unless the data is too wide.
    pub scatters: Option<[Array2<f64>; 2]>,
    pub convergence: Convergence,
}

impl Refined {
    /// The Gaussian model of the inliers, by which an outlier's cells are blamed. A wide table has none.
    pub fn cell_model(&self) -> Option<Gaussian> {
        Gaussian::new(self.location.to_vec(), self.scatters.as_ref()?[0].view()).ok()
    }

    /// `near` are some of the rows of `source`. With `axes`, standard errors are on the columns of those.
    pub(super) fn new(
        source: &dyn Source,
        near: &Local<'_>,
        Fitted { found, mut rest, convergence, location, whitening }: Fitted,
        axes: Option<&Array2<f64>>,
    ) -> Result<Self> {
        let (sample, rows, p, whitening) =
            (near.sample, &near.rows, location.len(), whitening.as_ref());
        if !rest.is_empty() {
            let few = sample.centred(at_most(rows, searched_rows(p), 0).into_iter(), &location);
            let values = mul(Component::matrix(&rest, p).view(), few.t());
            let fit = |(index, component): (usize, &mut Component)| {
                component.density = Density::of_values(crate::linalg::row(&values, index));
            };
            rest.par_iter_mut().enumerate().for_each(fit);
        }
        let rest = rest.into_iter().map(|component| Estimate::noise(component, axes));
        let estimate = Vec::from_iter(found.into_iter().chain(rest));
        let (mut all, mut firm) = (Vec::new(), vec![false; p]);
        let mut errors = Array2::zeros((estimate.len(), axes.map_or(p, Array2::ncols)));
        for (index, Estimate { component, errors: own, .. }) in estimate.iter().enumerate() {
            all.push(component.clone());
            for (a, &error) in own.standard.iter().enumerate() {
                errors[(index, if axes.is_some() { a } else { component.support[a] })] = error;
            }
            own.firm.iter().for_each(|&position| firm[component.support[position]] = true);
        }

        let order = ranked(all.iter().map(|component| component.density.gain()));
        let components = Component::matrix(&all, p).select(Axis(0), &order);
        let mut components = components.as_standard_layout().into_owned();
        fix_signs(&mut components);
        let sums = source.describe(&location, &components, whitening)?;
        let n = whitening.map_or(rows.len() as f64, |whitening| whitening.n_rows);
        let scatters = whitening.map(|whitening| {
            let fobi = mul(mul(whitening.root.view(), sums.fobi.view()).view(), whitening.root.t());
            let correction = n / (n - 1.0);
            [
                &whitening.covariance * correction,
                (&fobi + &fobi.t()) / (2.0 * correction * n * (p as f64 + 2.0)),
            ]
        });
        Ok(Self {
            n_inliers: n,
            location: location.into(),
            variances: sums.squares / n,
            components,
            standard_errors: errors.select(Axis(0), &order),
            covariances: sums.products / n,
            negentropy: order.iter().map(|&index| all[index].density.gain().max(0.0)).collect(),
            kurtosis: (sums.fourth_powers / (3.0 * n)).to_vec(),
            significant: order.iter().map(|&index| estimate[index].is_significant).collect(),
            firm,
            scatters,
            convergence,
        })
    }
}
