//! One component on its own columns, given others. This needs no matrix over all columns.

use ndarray::{Array2, Axis};

use super::ascent::{Convergence, JointFit, ROUGH};
use crate::data::rows::Whitened;
use crate::density::Histogram;
use crate::ics::Limits;
use crate::infer::Estimate;
use crate::init::MAX_OVERLAP;
use crate::linalg::{Orthonormal, axpy, dot, mul};
use crate::model::{Columns, Component, Rows};
use crate::select::{ForwardSelection, ebic_penalty};
use crate::table::{Sample, Whitening};
use crate::{Control, Result};

/// Fits one component, given others that are held fixed.
pub struct Conditional<'a> {
    columns: &'a Columns,
    /// The values of the others.
    others: Orthonormal,
    control: &'a Control,
}

impl<'a> Conditional<'a> {
    pub fn new<'b>(
        columns: &'a Columns,
        others: impl IntoIterator<Item = &'b Component>,
        control: &'a Control,
    ) -> Self {
        Self { columns, others: columns.basis(others), control }
    }

    pub fn add(&mut self, component: &Component) {
        self.others.add(self.columns.values_of(component));
    }

    /// The part of `y` outside the others.
    pub fn new_part(&self, y: &[f64]) -> Vec<f64> {
        self.others.new_part(y.to_vec())
    }

    pub fn is_new(&self, component: &Component) -> bool {
        self.others.overlap(&self.columns.values_of(component)) < MAX_OVERLAP
    }

    /// Takes the component to its maximum, and gives it its errors.
    pub fn finish(
        &self,
        estimate: &mut Estimate,
        limits: Limits,
        axes: Option<&Array2<f64>>,
    ) -> Result<Convergence> {
        let axes = axes.map(|axes| axes.select(Axis(0), &estimate.component.support));
        let convergence;
        (estimate.component, (convergence, estimate.errors)) =
            self.on_support(&estimate.component, |mut joint| {
                let convergence = joint.ascend(limits)?;
                let mut errors =
                    joint.errors(&[estimate.inflation], self.penalty(), axes.as_ref())?;
                Ok((joint.components().remove(0), (convergence, errors.remove(0))))
            })?;
        Ok(convergence)
    }

    /// Fits a component near `start`, on so many columns or else on those that are worth their price.
    pub fn settle(&self, start: &Component, count: Option<usize>) -> Result<Component> {
        let (columns, n) = (self.columns, self.columns.n_rows());
        let mut component = self.pruned(start.clone(), count)?;
        let mut forward = ForwardSelection::new(columns.n_columns());
        let size = component.support.len();
        for &j in &component.support {
            forward.add(j, columns.all_covariances(columns.column(j)));
        }
        while component.support.len() < count.unwrap_or(n / 4) {
            let (scores, variance) = self.scores(&component);
            let mut scores = columns.all_covariances(&scores);
            forward.regress_out(&mut scores);
            let Some((j, gain)) = forward.best(&scores) else { break };
            // Far from the maximum the score test understates the gain, so the refit decides.
            if count.is_none() && n as f64 * gain < 0.5 * self.penalty() * variance {
                break;
            }
            let (mut larger, position) =
                (component.clone(), component.support.partition_point(|&i| i < j));
            larger.support.insert(position, j);
            larger.loadings.insert(position, 1e-6 / columns.scales[j]);
            let fit = |mut joint: JointFit<'_>| {
                joint.ascend(ROUGH).map(|_| (joint.components().remove(0), ()))
            };
            let (larger, ()) = self.on_support(&larger, fit)?;
            if count.is_none() && self.merit(&larger) <= self.merit(&component) {
                break;
            }
            forward.add(j, columns.all_covariances(columns.column(j)));
            component = larger;
        }
        if count.is_some() || component.support.len() == size {
            return Ok(component);
        }
        // Newcomers may have made earlier columns redundant.
        self.pruned(component, None)
    }

    /// Fits and removes loadings in turn, down to `count` or else until all are worth their price.
    fn pruned(&self, mut component: Component, count: Option<usize>) -> Result<Component> {
        loop {
            let size = component.support.len();
            (component, ()) = self.on_support(&component, |mut joint| {
                joint.ascend(ROUGH)?;
                Ok((joint.pruned(count, self.penalty())?, ()))
            })?;
            if component.support.len() == size {
                return Ok(component);
            }
        }
    }

    /// Each row's pull on the component, and the variance of that pull.
    fn scores(&self, component: &Component) -> (Vec<f64>, f64) {
        let (density, y) = (&component.density, self.columns.values_of(component));
        let information = density.information(&Histogram::of_values(&y, density.log.grid));
        let mut scores: Vec<f64> = y.iter().map(|&y| density.score(y, &information)).collect();
        let rest = self.others.new_part(y.clone());
        axpy(&mut scores, y.len() as f64 / dot(&rest, &rest).max(1e-12), &rest);
        axpy(&mut scores, -1.0, &y);
        (scores, information.variance)
    }

    /// Runs `work` on a joint fit that has just this component, and just its columns.
    fn on_support<T>(
        &self,
        component: &Component,
        work: impl FnOnce(JointFit<'_>) -> Result<(Component, T)>,
    ) -> Result<(Component, T)> {
        let (support, n, control) = (&component.support, self.columns.n_rows(), self.control);
        let (values, all) = (self.columns.table(support), Vec::from_iter(0..n));
        let sample = Sample::new(values.view());
        let whitening =
            Whitening::of_rows(sample, &all, control).map_err(|error| error.renumbered(support))?;
        let data = Whitened::new(sample, &all, &whitening, control)?;
        let others = Array2::from_shape_fn((self.others.0.len(), n), |(j, i)| self.others.0[j][i]);
        let covariances = mul(others.view(), values.view()) / (n as f64).sqrt();
        let fixed = mul(covariances.view(), whitening.whitener.t());
        let rows = Rows { fixed: Some(&fixed), ..Rows::new(&whitening, &data, control) };
        let local = Component { support: (0..support.len()).collect(), ..component.clone() };
        let (fitted, outcome) = work(JointFit::new(rows, &[local])?)?;
        Ok((fitted.renumbered(|j| support[j]), outcome))
    }

    fn penalty(&self) -> f64 {
        ebic_penalty(self.columns.n_rows(), self.columns.n_columns())
    }

    /// What a correlation with the others takes from twice the log-likelihood.
    pub fn separation(&self, component: &Component) -> f64 {
        let overlap = self.others.overlap(&self.columns.values_of(component));
        self.columns.n_rows() as f64 * (-overlap.min(1.0 - 1e-12)).ln_1p()
    }

    fn merit(&self, component: &Component) -> f64 {
        let size = component.support.len() as f64;
        component.density.statistic + self.separation(component) - self.penalty() * size
    }
}
