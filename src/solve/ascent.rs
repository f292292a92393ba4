//! The joint maximum-likelihood fit of any number of components, each on its own support.

use ndarray::Array2;
use rayon::prelude::*;

use super::span::Span;
use crate::density::{Density, Shape};
use crate::ics::Limits;
use crate::linalg::{dot, normalise_rows, row, row_mut};
use crate::model::{Component, Hessian, History, Point, Refit, Rows, conjugate_gradients};
use crate::{Error, Result};

/// Fits that only decide a support or a start need no more than this.
pub const ROUGH: Limits = Limits { tol: 0.3, max_iter: 30 };
/// The most steps between two fits of the densities.
const ROUND: usize = 12;
/// In radians, the longest step that is taken without a look at the likelihood.
const MAX_LEAP: f64 = 0.1;
/// What single precision can resolve in a direction, or in a component's log-likelihood per row.
const RESOLUTION: f64 = 4.0 * f32::EPSILON as f64;

pub struct JointFit<'a> {
    pub rows: Rows<'a>,
    pub point: Point,
    pub spans: Vec<Span>,
    pub densities: Vec<Density>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Convergence {
    pub n_iter: usize,
    /// The largest distance of a component from its maximum, in standard errors.
    pub residual: f64,
}

impl<'a> JointFit<'a> {
    /// First fits the densities to these rows.
    pub fn new(rows: Rows<'a>, components: &[Component]) -> Result<Self> {
        let (directions, densities) = rows.parts(components);
        let grids = Vec::from_iter(densities.iter().map(|density| density.log.grid));
        let histograms = match rows.series {
            Some(_) => Vec::new(),
            None => rows.data.histograms(directions.view(), &grids, rows.control)?,
        };
        let densities = rows.refit(&directions, &densities, &histograms, Density::refit)?;
        Self::at(rows, components, (directions, densities))
    }

    /// For components whose densities are fitted to these rows already.
    pub fn as_given(rows: Rows<'a>, components: &[Component]) -> Result<Self> {
        Self::at(rows, components, rows.parts(components))
    }

    /// As `new`, for components that are near their maximum, where passes are dear. Each pass tries both new
    /// densities and a Newton step, for as long as that converges fast toward `tol`.
    pub fn near(rows: Rows<'a>, components: &[Component], tol: f64) -> Result<Self> {
        let mut joint = Self::as_given(rows, components)?;
        let mut residual = joint.residual(&joint.hessian());
        while let Some(next) = joint.leap()? {
            let left = next.residual(&next.hessian());
            if left <= tol {
                return Ok(next);
            } else if left <= 0.5 * residual {
                (joint, residual) = (next, left);
            } else {
                break;
            }
        }
        joint.refit(Density::refit)?;
        Ok(joint)
    }

    fn leap(&self) -> Result<Option<Self>> {
        let gradient = self.restricted(self.point.gradient.clone());
        let step = self.restricted_newton(&self.hessian(), &gradient);
        if !step.rows().into_iter().all(|row| row.dot(&row) < MAX_LEAP * MAX_LEAP) {
            return Ok(None);
        }
        let (mut directions, densities) =
            (&self.point.directions + &step, self.refitted(Density::refit)?);
        normalise_rows(&mut directions);
        let point = self.rows.evaluate(directions, &densities)?;
        Ok(point.map(|point| Self { rows: self.rows, point, spans: self.spans.clone(), densities }))
    }

    fn at(
        rows: Rows<'a>,
        components: &[Component],
        (directions, densities): (Array2<f64>, Vec<Density>),
    ) -> Result<Self> {
        let spans = components.par_iter().map(|c| Span::new(rows.whitening, &c.support)).collect();
        let point = rows.evaluate(directions, &densities)?.ok_or(Error::SEPARATION)?;
        Ok(Self { rows, point, spans, densities })
    }

    pub fn components(&self) -> Vec<Component> {
        let loadings = self.rows.whitening.loadings(self.point.directions.view());
        let parts = self.spans.iter().zip(&self.densities).zip(loadings.rows());
        parts
            .map(|((span, density), all)| Component::on(&span.support, |j| all[j], density))
            .collect()
    }

    /// Alternates between the directions and the densities, until neither moves the other.
    pub fn ascend(&mut self, limits: Limits) -> Result<Convergence> {
        let convergence = self.climb(limits)?;
        // A fitted density that is not climbed need only follow at the end.
        let is_behind = |density: &Density| density.shape() == Some(Shape::Hyperbolic);
        if convergence.n_iter > 0 && self.densities.iter().any(is_behind) {
            self.refit(Density::refit)?;
        }
        Ok(convergence)
    }

    fn climb(&mut self, limits: Limits) -> Result<Convergence> {
        let (mut memory, mut n_iter) = (History::new(), 0);
        let (mut history, mut settled) = (Vec::<(f64, f64)>::new(), false);
        loop {
            let hessian = self.hessian();
            let mut residual = self.residual(&hessian);
            if residual <= limits.tol || n_iter >= limits.max_iter {
                return Ok(Convergence { n_iter, residual });
            }
            // A slow drift of the densities, well within the sampling error, is not followed.
            let likelihood = self.rows.whitening.n_rows * self.point.likelihood;
            if let [.., (before, reached), _] = history[..] {
                settled =
                    residual > 0.25 * before && likelihood - reached < self.spans.len() as f64;
            }
            history.push((residual, likelihood));
            let (goal, last) = match settled {
                true => (limits.tol, limits.max_iter),
                false => {
                    ((0.1 * residual).max(0.5 * limits.tol), limits.max_iter.min(n_iter + ROUND))
                }
            };
            while residual > goal && n_iter < last {
                n_iter += 1;
                if !self.step(&hessian, &mut memory)? && !memory.clear() {
                    break;
                }
                residual = self.residual(&hessian);
            }
            if settled {
                return Ok(Convergence { n_iter, residual });
            }
            self.refit(Density::refit_maximised)?;
        }
    }

    /// Where one Newton step would lead, were no loading held at zero.
    pub fn unrestricted(&self) -> Array2<f64> {
        &self.point.directions + &self.newton(&self.hessian(), &self.point.gradient)
    }

    fn refitted(&self, fit: Refit) -> Result<Vec<Density>> {
        self.rows.refit(&self.point.directions, &self.densities, &self.point.histograms, fit)
    }

    fn refit(&mut self, fit: Refit) -> Result<()> {
        self.densities = self.refitted(fit)?;
        let directions = self.point.directions.clone();
        self.point = self.rows.evaluate(directions, &self.densities)?.ok_or(Error::SEPARATION)?;
        Ok(())
    }

    fn hessian(&self) -> Hessian {
        Hessian::new(&self.densities, &self.point.histograms)
    }

    fn newton(&self, hessian: &Hessian, gradient: &Array2<f64>) -> Array2<f64> {
        hessian.solve(gradient, &self.point.directions, &self.point.duals)
    }

    /// Keeps the part of each row that is within its component's support.
    fn restricted(&self, mut change: Array2<f64>) -> Array2<f64> {
        self.spans.iter().enumerate().for_each(|(i, span)| span.project(row_mut(&mut change, i)));
        change
    }

    /// The Newton step within the supports, for a `gradient` that is within them.
    fn restricted_newton(&self, hessian: &Hessian, gradient: &Array2<f64>) -> Array2<f64> {
        let guess = |gradient: &Array2<f64>| self.restricted(self.newton(hessian, gradient));
        // That is near enough, unless filters make some turns far stiffer than others.
        let p = self.rows.whitening.mean.len();
        if self.rows.series.is_none() || self.spans.iter().all(|span| span.support.len() == p) {
            return guess(gradient);
        }
        let Point { directions, duals, .. } = &self.point;
        let times = |step: &Array2<f64>| self.restricted(hessian.times(step, directions, duals));
        conjugate_gradients(gradient, times, guess)
    }

    fn residual(&self, hessian: &Hessian) -> f64 {
        let gradient = self.restricted(self.point.gradient.clone());
        let step = self.restricted_newton(hessian, &gradient);
        let of_component = |(i, greatest): (usize, &f64)| {
            dot(row(&step, i), row(&gradient, i)).abs().sqrt() - RESOLUTION * greatest.sqrt()
        };
        self.rows.whitening.n_rows.sqrt()
            * hessian.greatest.iter().enumerate().map(of_component).fold(0.0, f64::max)
    }

    /// One quasi-Newton step, unless none along its line raises the likelihood.
    fn step(&mut self, hessian: &Hessian, memory: &mut History) -> Result<bool> {
        let gradient = self.restricted(self.point.gradient.clone());
        let mut step = memory.step(&gradient, |gradient| self.restricted_newton(hessian, gradient));
        // No component turns by over 35 degrees at once.
        let longest = step.rows().into_iter().map(|row| row.dot(&row)).fold(0.0, f64::max);
        step *= (0.7 / longest.sqrt()).min(1.0);
        // A filter amplifies rounding as it does white noise.
        let amplified: f64 =
            self.densities.iter().map(|d| d.filter.variance_of_noise().sqrt()).sum();
        for _ in 0..10 {
            let (mut directions, slope) =
                (&self.point.directions + &step, (&step * &gradient).sum());
            normalise_rows(&mut directions);
            let mut cut = 0.1;
            if let Some(point) = self.rows.evaluate(directions, &self.densities)? {
                let (rise, after) =
                    (point.likelihood - self.point.likelihood, (&step * &point.gradient).sum());
                // Near the maximum the rise is lost in rounding, and the slopes measure it better.
                let lost = rise.abs() < RESOLUTION * amplified;
                let rise = if lost { 0.5 * (slope + after) } else { rise };
                if rise > 0.0 {
                    memory.learn(&step, &(gradient - self.restricted(point.gradient.clone())));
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
