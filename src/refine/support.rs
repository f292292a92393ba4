//! Choosing a component's support: backward elimination by Wald tests, forward selection by
//! score tests.

use ndarray::Array2;

use super::columns::{Columns, mean_product};
use super::component::Component;
use super::density::Density;
use super::others::Others;
use crate::ics::Limits;
use crate::linalg::{Cholesky, axpy, row, row_mut};
use crate::{Control, Error, Result};

/// Fits that only decide a support need no more than this.
pub const ROUGH: Limits = Limits { tol: 0.1, max_iter: 25 };
/// A column with less variance than this outside the support adds nothing to it.
const MIN_NOVELTY: f64 = 1e-11;

/// What a column must add to twice the log-likelihood: the extended BIC's price.
pub fn threshold(n: usize, p: usize) -> f64 {
    (n as f64).ln() + 2.0 * (p as f64).ln()
}

/// Removes coefficients one at a time, each time the one whose loss is least once the others have
/// adjusted, for as long as `goes(size, loss)` holds. `precision` is the inverse of the columns'
/// second moments, and the loss is in units of mean square. Returns the positions kept.
pub fn eliminate(
    coefficients: &mut [f64],
    mut precision: Array2<f64>,
    goes: impl Fn(usize, f64) -> bool,
) -> Vec<usize> {
    let mut kept: Vec<usize> = (0..coefficients.len()).collect();
    loop {
        let losses = kept
            .iter()
            .map(|&j| coefficients[j].powi(2) / precision[(j, j)].max(f64::MIN_POSITIVE));
        let cheapest = losses.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        let Some((position, _)) = cheapest.filter(|&(_, loss)| goes(kept.len(), loss)) else {
            return kept;
        };
        let j = kept.remove(position);
        let pivot = row(&precision, j).to_vec();
        let share = std::mem::take(&mut coefficients[j]) / pivot[j];
        for &i in &kept {
            coefficients[i] -= share * pivot[i];
            axpy(row_mut(&mut precision, i), -pivot[i] / pivot[j], &pivot);
        }
    }
}

/// The columns' parts outside a growing support. No `p` by `p` matrix is formed.
struct Novelty<'a> {
    columns: &'a Columns,
    /// The covariances of every column with an orthonormal basis of the support.
    basis: Vec<Vec<f64>>,
    /// The variance of each column outside the support.
    variances: Vec<f64>,
}

impl<'a> Novelty<'a> {
    fn new(columns: &'a Columns, support: &[usize]) -> Self {
        let mut novelty =
            Self { columns, basis: Vec::new(), variances: vec![1.0; columns.n_columns()] };
        support.iter().for_each(|&j| novelty.add(j));
        novelty
    }

    fn add(&mut self, j: usize) {
        let mut new = self.columns.covariances(0..self.variances.len(), self.columns.column(j));
        for earlier in &self.basis {
            axpy(&mut new, -earlier[j], earlier);
        }
        let scale = 1.0 / new[j].max(MIN_NOVELTY).sqrt();
        for (value, variance) in new.iter_mut().zip(&mut self.variances) {
            *value *= scale;
            *variance -= *value * *value;
        }
        self.variances[j] = 0.0;
        self.basis.push(new);
    }

    /// The column that best explains `target`, which is uncorrelated with the support, and the
    /// mean square it explains.
    fn best(&self, target: &[f64]) -> Option<(usize, f64)> {
        let open = (0..self.variances.len()).filter(|&j| self.variances[j] > MIN_NOVELTY);
        let gains = open
            .map(|j| (j, mean_product(self.columns.column(j), target).powi(2) / self.variances[j]));
        gains.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

pub struct Selector<'a> {
    pub columns: &'a Columns,
    /// The size of the support, unless the data is to choose it.
    pub count: Option<usize>,
    pub others: &'a Others<'a>,
    pub control: &'a Control,
}

impl Selector<'_> {
    /// The statistic less the price of the support.
    pub fn merit(&self, component: &Component) -> f64 {
        component.statistic(self.others) - self.price() * component.support.len() as f64
    }

    fn price(&self) -> f64 {
        threshold(self.columns.n_rows(), self.columns.n_columns())
    }

    fn largest_support(&self) -> usize {
        self.count.unwrap_or(self.columns.n_columns().min(self.columns.n_rows() / 4).max(1))
    }

    /// Prunes `start`, grows it, and prunes again whatever the newcomers made redundant.
    pub fn select(&self, start: Component) -> Result<Component> {
        let pruned = self.prune(start)?;
        let size = pruned.support.len();
        let grown = self.grow(pruned)?;
        if grown.support.len() > size { self.prune(grown) } else { Ok(grown) }
    }

    pub fn fit(&self, mut component: Component, limits: Limits) -> Result<Component> {
        component.ascend(
            self.columns,
            &component.precision(self.columns)?,
            self.others,
            limits,
            self.control,
        )?;
        Ok(component)
    }

    fn prune(&self, mut component: Component) -> Result<Component> {
        loop {
            let least = self.price() * component.noise() / self.columns.n_rows() as f64;
            let goes = |size: usize, loss: f64| match self.count {
                Some(count) => size > count,
                None => size > 1 && loss < least * (1.0 - loss),
            };
            let mut loadings = component.loadings.clone();
            let kept = eliminate(&mut loadings, component.precision(self.columns)?, goes);
            if kept.len() == loadings.len() {
                return Ok(component);
            }
            let (support, loadings) =
                kept.iter().map(|&i| (component.support[i], loadings[i])).unzip();
            let smaller = Component::new(self.columns, support, loadings, &component.density);
            component = self.fit(Component { n_iter: component.n_iter, ..smaller }, ROUGH)?;
        }
    }

    fn grow(&self, mut component: Component) -> Result<Component> {
        if component.support.len() >= self.largest_support() {
            return Ok(component);
        }
        let mut novelty = Novelty::new(self.columns, &component.support);
        while component.support.len() < self.largest_support() {
            let score = component.score(self.others);
            let Some((j, gain)) = novelty.best(&score.slopes) else { break };
            // Far from the maximum the score test understates the gain, so the refit decides.
            let promising =
                self.columns.n_rows() as f64 * gain > 0.5 * self.price() * score.variance;
            if self.count.is_none() && !promising {
                break;
            }
            let mut larger = component.clone();
            larger.support.push(j);
            larger.loadings.push(0.0);
            // At least one step, so that the newcomer's loading is not zero.
            let larger = self.fit(self.fit(larger, Limits { tol: 0.0, max_iter: 1 })?, ROUGH)?;
            if self.count.is_none() && self.merit(&larger) <= self.merit(&component) {
                break;
            }
            novelty.add(j);
            component = larger;
        }
        Ok(component)
    }

    /// A sparse regression of `target` on the columns, for directions with no maximum of their
    /// own. It correlates with `target`, so it lies outside any span that `target` is orthogonal to.
    pub fn approximate(&self, target: &[f64]) -> Result<Component> {
        let mut novelty = Novelty::new(self.columns, &[]);
        let (mut support, mut loadings, mut rest) = (Vec::new(), Vec::new(), target.to_vec());
        let close = 0.01 * mean_product(target, target);
        while support.len() < self.largest_support()
            && (self.count.is_some() || mean_product(&rest, &rest) > close)
        {
            self.control.check()?;
            let Some((j, _)) = novelty.best(&rest) else { break };
            novelty.add(j);
            support.push(j);
            // The basis, read at the support, is the Cholesky root of its correlations.
            let entry =
                |(a, b): (usize, usize)| if b <= a { novelty.basis[b][support[a]] } else { 0.0 };
            let factor =
                Cholesky { root: Array2::from_shape_fn((support.len(), support.len()), entry) };
            loadings = factor.solve(&self.columns.covariances(support.iter().copied(), target));
            rest = target.to_vec();
            axpy(&mut rest, -1.0, &self.columns.combine(&support, &loadings));
        }
        if support.is_empty() {
            return Err(Error::Numerical("The search for another component"));
        }
        Ok(Component::new(self.columns, support, loadings, &Density::default()))
    }
}
