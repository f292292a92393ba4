//! The joint maximum-likelihood fit of any number of components, each on its own support.
//!
//! Steps of preconditioned L-BFGS in the directions (Ablin, Cardoso and Gramfort 2018) alternate with new fits of
//! the densities. The ascent ends once the Newton decrement `√(n ∇L' H⁻¹ ∇L)` of every component, which is its
//! distance from the maximum in standard errors, is within the tolerance.

use ndarray::Array2;
use rayon::prelude::*;

use super::goal::{Convergence, Goal, Residual};
use super::span::Span;
use crate::density::{Density, Inflation, Shape};
use crate::linalg::{Lbfgs, Secant, dot, normalise_rows, row, row_mut, squared_lengths};
use crate::model::{
    Component, Hessian, Objective, Point, Refit, SamplingCovariance, conjugate_gradients,
};
use crate::{Error, Result};

/// The most steps between two fits of the densities.
const ROUND: usize = 12;
/// The steps that L-BFGS keeps.
const MEMORY: usize = 6;
/// In radians, the longest step that is taken without a look at the likelihood.
const MAX_LEAP: f64 = 0.1;
/// What single precision can resolve in a direction, or in a component's log-likelihood per row.
const RESOLUTION: f64 = 4.0 * f32::EPSILON as f64;

/// What is known of the components that an ascent starts from.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// Their densities are yet to be fitted to these rows.
    Cold,
    /// The densities are fitted already.
    Warm,
    /// The densities are final, and only the directions are to move.
    Settled,
    /// They were fitted to a sample of these rows, so Newton steps are likely to reach this tolerance.
    Near(f64),
}

pub struct JointFit<'a> {
    pub objective: &'a dyn Objective,
    pub point: Point,
    pub densities: Vec<Density>,
    /// Of the last ascent.
    pub convergence: Convergence,
    spans: Vec<Span>,
    is_settled: bool,
}

impl<'a> JointFit<'a> {
    pub fn maximise(
        objective: &'a dyn Objective,
        components: &[Component],
        start: Start,
        goal: Goal,
    ) -> Result<Self> {
        Self::new(objective, components, start)?.ascend(goal)
    }

    pub fn new(
        objective: &'a dyn Objective,
        components: &[Component],
        start: Start,
    ) -> Result<Self> {
        let mut directions = Component::directions(components, objective.whitening());
        normalise_rows(&mut directions);
        let mut densities =
            Vec::from_iter(components.iter().map(|c| c.density.with_loadings(c.support.len())));
        if start == Start::Cold {
            densities = objective.refit(&directions, &densities, None, Density::refit)?;
        }
        let spans =
            components.par_iter().map(|c| Span::new(objective.whitening(), &c.support)).collect();
        let point = objective.evaluate(directions, &densities)?.ok_or(Error::SEPARATION)?;
        let (convergence, is_settled) = (Convergence::default(), start == Start::Settled);
        let joint = Self { objective, point, densities, convergence, spans, is_settled };
        if let Start::Near(tol) = start { joint.newton_steps(tol) } else { Ok(joint) }
    }

    /// Each pass tries both new densities and a full Newton step, for as long as that converges fast toward `tol`.
    fn newton_steps(mut self, tol: f64) -> Result<Self> {
        let mut residual = self.residual(&self.hessian()).largest;
        loop {
            let step = self.restricted_newton(&self.hessian(), &self.gradient());
            if !squared_lengths(&step).all(|square| square < MAX_LEAP * MAX_LEAP) {
                break;
            }
            let (mut directions, densities) =
                (&self.point.directions + &step, self.refitted(Density::refit)?);
            normalise_rows(&mut directions);
            let Some(point) = self.objective.evaluate(directions, &densities)? else { break };
            let next = Self { point, densities, spans: self.spans.clone(), ..self };
            match next.residual(&next.hessian()).largest {
                left if left <= tol => return Ok(next),
                left if left <= 0.5 * residual => (self, residual) = (next, left),
                _ => break,
            }
        }
        self.refit(Density::refit).map(|()| self)
    }

    /// Of the supports.
    pub fn sizes(&self) -> Vec<usize> {
        self.spans.iter().map(|span| span.support.len()).collect()
    }

    pub fn covariance(&self, inflations: &[Inflation]) -> Result<SamplingCovariance> {
        self.objective.covariance(&self.point, &self.densities, &self.sizes(), inflations)
    }

    pub fn components(&self) -> Vec<Component> {
        let loadings = self.objective.whitening().loadings(self.point.directions.view());
        let parts = self.spans.iter().zip(&self.densities).zip(loadings.rows());
        parts
            .map(|((span, density), all)| Component::on(&span.support, |j| all[j], density))
            .collect()
    }

    /// Alternates between the directions and the densities, until neither moves the other.
    pub fn ascend(mut self, goal: Goal) -> Result<Self> {
        self.convergence = self.alternate(goal)?;
        // A fitted density that is not the one maximised need only follow at the end.
        let is_behind = |density: &Density| density.shape() == Some(Shape::Hyperbolic);
        if self.convergence.n_iter > 0 && self.densities.iter().any(is_behind) {
            self.refit(Density::refit)?;
        }
        Ok(self)
    }

    fn alternate(&mut self, goal: Goal) -> Result<Convergence> {
        let (mut memory, mut n_iter) = (Lbfgs::new(MEMORY), 0);
        let (mut history, mut settled) = (Vec::<(f64, f64)>::new(), self.is_settled);
        let size = self.sizes().into_iter().max().unwrap_or(1);
        let state = |n_iter: usize, residual: Residual| goal.state(n_iter, residual, size);
        loop {
            let hessian = self.hessian();
            let mut residual = self.residual(&hessian);
            if !state(n_iter, residual).falls_short || n_iter >= goal.max_iter {
                return Ok(state(n_iter, residual));
            }
            // A slow drift of the densities, well within the sampling error, is not followed.
            if let [.., (before, earlier), (_, latest)] = history[..] {
                settled =
                    residual.largest > 0.25 * before && earlier + latest < self.spans.len() as f64;
            }
            let (first, height) = (residual.largest, self.point.likelihood);
            // New densities will add to the residual again.
            let goes_on = |n_iter: usize, residual: Residual| match settled {
                true => state(n_iter, residual).falls_short,
                false => {
                    residual.largest > 0.1 * first && state(n_iter, residual.times(2.0)).falls_short
                }
            };
            let last = if settled { goal.max_iter } else { goal.max_iter.min(n_iter + ROUND) };
            while goes_on(n_iter, residual) && n_iter < last {
                n_iter += 1;
                if !self.step(&hessian, &mut memory)? && !memory.clear() {
                    break;
                }
                residual = self.residual(&hessian);
            }
            if settled {
                return Ok(state(n_iter, residual));
            }
            history.push((
                first,
                self.objective.whitening().n_rows * (self.point.likelihood - height),
            ));
            self.refit(Density::refit_maximised)?;
        }
    }

    /// Where one Newton step would lead, were no loading held at zero.
    pub fn unrestricted(&self) -> Array2<f64> {
        &self.point.directions + &self.newton(&self.hessian(), &self.point.gradient)
    }

    fn refitted(&self, fit: Refit) -> Result<Vec<Density>> {
        let Point { directions, histograms, .. } = &self.point;
        self.objective.refit(directions, &self.densities, Some(histograms), fit)
    }

    fn refit(&mut self, fit: Refit) -> Result<()> {
        self.densities = self.refitted(fit)?;
        let directions = self.point.directions.clone();
        self.point =
            self.objective.evaluate(directions, &self.densities)?.ok_or(Error::SEPARATION)?;
        Ok(())
    }

    fn hessian(&self) -> Hessian {
        self.objective.hessian(&self.point, &self.densities)
    }

    fn newton(&self, hessian: &Hessian, gradient: &Array2<f64>) -> Array2<f64> {
        hessian.solve(gradient, &self.point.directions, &self.point.duals)
    }

    /// Keeps the part of each row that is within its component's support.
    fn restricted(&self, mut change: Array2<f64>) -> Array2<f64> {
        self.spans.iter().enumerate().for_each(|(i, span)| span.project(row_mut(&mut change, i)));
        change
    }

    fn gradient(&self) -> Array2<f64> {
        self.restricted(self.point.gradient.clone())
    }

    /// The Newton step within the supports, for a `gradient` that is within them.
    fn restricted_newton(&self, hessian: &Hessian, gradient: &Array2<f64>) -> Array2<f64> {
        let guess = |gradient: &Array2<f64>| self.restricted(self.newton(hessian, gradient));
        let p = self.objective.whitening().mean.len();
        if self.sizes().iter().all(|&size| size == p) {
            return guess(gradient);
        }
        let Point { directions, duals, .. } = &self.point;
        let times = |step: &Array2<f64>| self.restricted(hessian.times(step, directions, duals));
        // Filters make some turns far stiffer than others. Without any, this is to cost no more than a pass.
        let affordable = self.objective.whitening().n_rows as usize / (8 * self.spans.len());
        let most = if Density::have_lags(&self.densities) { 50 } else { affordable.clamp(1, 50) };
        conjugate_gradients(gradient, times, guess, most)
    }

    fn residual(&self, hessian: &Hessian) -> Residual {
        let gradient = self.gradient();
        let step = self.restricted_newton(hessian, &gradient);
        let of_component = |(i, greatest): (usize, &f64)| {
            let decrement = dot(row(&step, i), row(&gradient, i)).abs().sqrt();
            (decrement - RESOLUTION * greatest.sqrt()).max(0.0)
        };
        let all = Vec::from_iter(hessian.greatest.iter().enumerate().map(of_component));
        Residual::of(&all).times(self.objective.whitening().n_rows.sqrt())
    }

    /// One quasi-Newton step, unless none along its line raises the likelihood.
    fn step(&mut self, hessian: &Hessian, memory: &mut Lbfgs) -> Result<bool> {
        let gradient = self.gradient();
        let matrix = |values| Array2::from_shape_vec(gradient.dim(), values).expect("whole rows");
        let flat = |matrix: Array2<f64>| matrix.into_flat().to_vec();
        let newton = |rest| flat(self.restricted_newton(hessian, &matrix(rest)));
        let mut step = matrix(memory.step(&flat(gradient.clone()), newton));
        // No component turns by over 35 degrees at once.
        let longest = squared_lengths(&step).fold(0.0, f64::max);
        step *= (0.7 / longest.sqrt()).min(1.0);
        // A filter amplifies rounding as it does white noise.
        let amplified: f64 =
            self.densities.iter().map(|d| d.filter.variance_of_noise().sqrt()).sum();
        for _ in 0..10 {
            let (mut directions, slope) =
                (&self.point.directions + &step, (&step * &gradient).sum());
            normalise_rows(&mut directions);
            let mut cut = 0.1;
            if let Some(point) = self.objective.evaluate(directions, &self.densities)? {
                let (rise, after) =
                    (point.likelihood - self.point.likelihood, (&step * &point.gradient).sum());
                // Near the maximum the rise is lost in rounding, and the slopes measure it better.
                let lost = rise.abs() < RESOLUTION * amplified;
                let rise = if lost { 0.5 * (slope + after) } else { rise };
                if rise > 0.0 {
                    let fall = gradient - self.restricted(point.gradient.clone());
                    let secant = Secant::new(flat(step), flat(fall));
                    if secant.product > 0.0 {
                        memory.learn(secant);
                    }
                    self.point = point;
                    return Ok(true);
                }
                cut = (0.5 * slope / (slope - rise)).max(cut);
            }
            step *= cut;
        }
        Ok(false)
    }
}
