//! The likelihood as a function of one component, on a working set of columns and given the other components.
//!
//! It is the joint likelihood but for a constant, and needs no matrix over all columns.

use ndarray::{Array2, s};

use super::ascent::{JointFit, Start};
use super::goal::{Goal, ROUGH};
use crate::data::rows::InMemory;
use crate::density::Histogram;
use crate::linalg::{Cholesky, Orthonormal, axpy, dot, mul};
use crate::model::{Columns, Component, Independent, Objective};
use crate::select::{ForwardSelection, ebic_penalty};
use crate::{Control, Error, Result};

pub struct Conditional<'a> {
    columns: &'a Columns,
    /// The values of the other components.
    others: Orthonormal,
    control: &'a Control,
}

impl<'a> Conditional<'a> {
    pub fn new<'b>(
        columns: &'a Columns,
        others: impl IntoIterator<Item = &'b Component>,
        control: &'a Control,
    ) -> Self {
        let mut conditional = Self { columns, others: Orthonormal::default(), control };
        others.into_iter().for_each(|component| conditional.add(component));
        conditional
    }

    pub fn add(&mut self, component: &Component) {
        self.others.add(self.columns.values_of(component));
    }

    /// Of `y`, given the others.
    pub fn residual(&self, y: &[f64]) -> Vec<f64> {
        self.others.new_part(y.to_vec())
    }

    /// The share of the component's variance that the others explain.
    pub fn overlap(&self, component: &Component) -> f64 {
        self.others.overlap(&self.columns.values_of(component))
    }

    /// What that takes from twice the log-likelihood.
    pub fn log_volume(&self, component: &Component) -> f64 {
        self.columns.n_rows() as f64 * (-self.overlap(component).min(1.0 - 1e-12)).ln_1p()
    }

    /// Maximises the likelihood on the component's support, and hands that fit to `work`. Its columns are numbered
    /// within the support.
    pub fn maximise<T>(
        &self,
        component: &Component,
        (start, goal): (Start, Goal),
        work: impl FnOnce(JointFit<'_>) -> Result<T>,
    ) -> Result<T> {
        let (support, others) = (&component.support, &self.others.0);
        let rows = self.columns.rows(support, self.control);
        let mut objective =
            Independent::new(&rows, self.control).map_err(|error| error.renumbered(support))?;
        if !others.is_empty() {
            let (m, x) = (others.len(), rows.sample());
            let cell = |(i, j): (usize, usize)| if j < m { others[j][i] } else { x.row(i)[j - m] };
            let both = Array2::from_shape_fn((x.n_rows(), m + support.len()), cell);
            let both = InMemory::new(both, rows.weights.clone(), self.control);
            let (all, origin) = (&both.subset.rows, vec![0.0; m + support.len()]);
            let moments = both.sample().moments_of(all, &origin, self.control)?;
            let covariance = moments.central() / moments.mass;
            let [among, across] =
                [s![..m, ..m], s![..m, m..]].map(|part| covariance.slice(part).to_owned());
            let factor = Cholesky::new(among.view()).or(Err(Error::SEPARATION))?;
            let with_columns = mul(factor.whitener().view(), across.view());
            objective.fixed = Some(mul(with_columns.view(), objective.whitening().whitener.t()));
        }
        let local = Component { support: (0..support.len()).collect(), ..component.clone() };
        work(JointFit::maximise(&objective, &[local], start, goal)?)
    }

    /// A component near `start`, on so many columns or else on those that the extended BIC prefers.
    ///
    /// Elimination within a working set alternates with score tests that enlarge it, as in the working-set methods
    /// for the LASSO (Johnson and Guestrin 2015).
    pub fn select(&self, start: &Component, count: Option<usize>) -> Result<Component> {
        let within = |working: &Component| {
            self.maximise(working, (Start::Cold, ROUGH), |joint| {
                let selected = joint.select(&[count], self.columns.n_columns(), 1.0)?.components();
                Ok(selected[0].renumbered(|j| working.support[j]))
            })
        };
        let mut best = within(start)?;
        while let Some(working) = self.enlarged(&best, count) {
            let next = within(&working)?;
            if next.support == best.support
                || count.is_none() && self.ebic(&next) >= self.ebic(&best)
            {
                break;
            }
            best = next;
        }
        Ok(best)
    }

    /// With the column that the score test favours most, if the `count` or that test asks for one more.
    fn enlarged(&self, component: &Component, count: Option<usize>) -> Option<Component> {
        let (columns, Component { support, density, .. }) = (self.columns, component);
        if support.len() >= count.unwrap_or(columns.n_rows() / 4) {
            return None;
        }
        // Each row's part in the gradient: its score, and that of the determinant.
        let (y, n) = (columns.values_of(component), columns.n_rows() as f64);
        let information = density.information(&Histogram::of_values(&y, density.log.grid));
        let mut scores = Vec::from_iter(y.iter().map(|&y| density.score(y, &information) - y));
        let residual = self.residual(&y);
        axpy(&mut scores, n / dot(&residual, &residual).max(1e-12), &residual);

        let (mut forward, mut gradient) =
            (ForwardSelection::new(columns.n_columns()), columns.all_covariances(&scores));
        support.iter().for_each(|&j| forward.add(j, columns.all_covariances(columns.column(j))));
        forward.regress_out(&mut gradient);
        // Far from the maximum the test understates the gain, so half the penalty will do.
        let passes =
            |gain: f64| count.is_some() || n * gain >= 0.5 * self.penalty() * information.variance;
        let (j, _) = forward.best(&gradient).filter(|best| passes(best.1))?;
        let (mut larger, position) = (component.clone(), support.partition_point(|&i| i < j));
        larger.support.insert(position, j);
        larger.loadings.insert(position, 1e-6 / columns.scales[j]);
        Some(larger)
    }

    fn penalty(&self) -> f64 {
        ebic_penalty(self.columns.n_rows(), self.columns.n_columns())
    }

    fn ebic(&self, component: &Component) -> f64 {
        self.penalty() * component.support.len() as f64
            - component.density.statistic
            - self.log_volume(component)
    }
}
