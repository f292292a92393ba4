//! The iteration of one M-estimator, a pass at a time.

use ndarray::{Array2, Axis};

use super::location::BEST_RATE;
use super::quasi_newton::{Move, QuasiNewton};
use super::remote::Ask;
use super::{Checked, Estimate, Pairs, Weight, robust_location};
use crate::kernel::Precision;
use crate::linalg::{
    Cholesky, axpy, dot, gram, invert_lower, mul_lower, row, row_mut, squared_lengths, whiten,
};
use crate::table::Sample;
use crate::{Error, Result};

/// A scatter is singular once a variance is this many times the variance left in that column
/// given the others.
pub const MAX_INFLATION: f64 = 1e14;
/// Differences from which the scale and curvature are guessed.
const N_PROBES: usize = 256;
/// Single precision steers the iteration down to this residual, or more for over 300 columns. Where
/// passes are cheap only double precision may end it, unless the tolerance is as loose as `ROUGH_TOL`.
const SINGLE_FLOOR: f64 = 1e-6;
pub const ROUGH_TOL: f64 = 1e-3;
/// Rounding may be what holds the iteration up, once a small residual keeps this share of itself
/// in a pass, or after this many passes.
const STALL: f64 = 0.7;
const MAX_SINGLE_PASSES: usize = 30;

/// How dear a pass is, which decides how surely the last one must confirm convergence.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Cost {
    #[default]
    Cheap,
    /// Single precision may end the iteration, down to its floor.
    Moderate,
    /// As `Moderate`, and no pass confirms the last step. Its residual is predicted, and the true one may be
    /// ten times that.
    Dear,
}

/// The cost of a pass, the tolerance, and the most passes.
pub type Limits = (Cost, f64, usize);

/// The passes over one set of pairs.
#[derive(Default)]
struct Run {
    cost: Cost,
    tol: f64,
    max_iter: usize,
    n_iter: usize,
    /// The latest residual, and whether its pass was precise enough to end the run.
    residual: f64,
    is_trusted: bool,
    is_double: bool,
    /// The root before the last onward move.
    previous: Array2<f64>,
}

pub struct Solver<'a> {
    data: &'a Checked<'a>,
    weight: Weight,
    /// A few raw differences of rows.
    probes: Array2<f64>,
    /// The Cholesky root of the current scatter.
    root: Array2<f64>,
    steps: QuasiNewton,
    run: Run,
}

impl<'a> Solver<'a> {
    /// Starts from the shape of `start`, at the scale that suits the probes.
    pub fn new(
        data: &'a Checked<'a>,
        weight: Weight,
        start: &Array2<f64>,
        order: &[usize],
    ) -> Result<Self> {
        let (sample, p) = (data.sample, start.nrows());
        let mut probes = Array2::zeros((N_PROBES.min(order.len() - 1), p));
        for (i, pair) in order.windows(2).take(N_PROBES).enumerate() {
            row_mut(&mut probes, i).copy_from_slice(&sample.row(pair[0]));
            axpy(row_mut(&mut probes, i), -1.0, &sample.row(pair[1]));
        }
        let factor = Cholesky::new(start.view());
        let mut root =
            factor.map_err(|pivot| Error::NotPositiveDefinite { name: "init", pivot })?.root;
        // First match the data's own scale, so that the scale of `start` never matters.
        let log_ratios = (0..p).map(|j| data.pilot.matrix[(j, j)].ln() - start[(j, j)].ln());
        root *= (0.5 * log_ratios.sum::<f64>() / p as f64).exp();
        let steps = QuasiNewton::new(order.len(), p, weight.is_scale_free());
        let mut solver = Self { data, weight, probes, root, steps, run: Run::default() };
        if !weight.is_scale_free() {
            let distances = solver.probe(&invert_lower(&solver.root));
            let share = 1.0 / distances.len() as f64;
            let distances: Vec<_> = distances.into_iter().map(|d| (d, share)).collect();
            solver.root *= weight.solve_scale(&distances, p, 14).clamp(1e-2, 1e2).sqrt();
        }
        Ok(solver)
    }

    /// Returns the residual at the final root.
    pub fn iterate(&mut self, pairs: &Pairs<'_>, limits: Limits) -> Result<f64> {
        self.begin(limits);
        while !self.is_done() {
            let Ask { whitener, weight, precision } = self.ask()?;
            let (mean, elasticity) = rayon::join(
                || pairs.mean(&whitener, weight, precision, self.data.control),
                || self.elasticity(&whitener),
            );
            self.advance(mean?, elasticity)?;
        }
        Ok(self.run.residual)
    }

    pub fn begin(&mut self, (cost, tol, max_iter): Limits) {
        self.steps.change_function();
        let (previous, residual) = (self.root.clone(), f64::INFINITY);
        self.run = Run { cost, tol, max_iter, previous, residual, ..Run::default() };
    }

    pub fn is_done(&self) -> bool {
        self.run.residual <= self.run.tol && self.run.is_trusted
            || self.run.n_iter >= self.run.max_iter
    }

    /// What the next pass is to compute. An error, if the iterates show that no solution exists.
    pub fn ask(&mut self) -> Result<Ask> {
        self.run.is_double |= self.run.n_iter + 1 >= self.run.max_iter.min(MAX_SINGLE_PASSES);
        let precision = if self.run.is_double { Precision::Double } else { Precision::Single };
        let whitener = invert_lower(&self.root);
        self.check_existence(&whitener)?;
        Ok(Ask { whitener, weight: self.weight, precision })
    }

    pub fn elasticity(&self, whitener: &Array2<f64>) -> f64 {
        match self.weight.is_scale_free() {
            true => 0.0,
            false => self.weight.elasticity(&self.probe(whitener)),
        }
    }

    /// Takes the `mean` that the pass gave, and steps on unless that ends the run.
    pub fn advance(&mut self, mut mean: Array2<f64>, elasticity: f64) -> Result<()> {
        self.data.control.check()?;
        let of_row =
            |i: usize| row(&mean, i).iter().enumerate().map(move |(j, v)| v - f64::from(i == j));
        let residual = (0..mean.nrows()).flat_map(of_row).map(|v| v * v).sum::<f64>().sqrt();
        let run = &mut self.run;
        let last = std::mem::replace(&mut run.residual, residual);
        let is_cheap = run.cost == Cost::Cheap;
        let floor = SINGLE_FLOOR * (mean.nrows() as f64 / 300.0).max(1.0);
        run.n_iter += 1;
        run.is_trusted = run.is_double || run.tol >= if is_cheap { ROUGH_TOL } else { floor };
        if self.is_done() {
            return Ok(());
        }
        let (run, rate) =
            (&mut self.run, if last.is_finite() { (residual / last).min(1.0) } else { 1.0 });
        let has_stalled = residual < ROUGH_TOL && residual > STALL * last;
        let is_near = residual * rate <= run.tol.max(floor);
        let was_double = run.is_double;
        run.is_double |= !run.is_trusted && (has_stalled || is_near) || !is_cheap && has_stalled;

        // A direction with no spread at all still has to shrink in finite steps.
        let ridge = 1e-13 * mean.diag().sum().max(1e-3);
        let factor = Cholesky::new(mean.view()).or_else(|_| {
            mean.diag_mut().mapv_inplace(|v| v + ridge);
            Cholesky::new(mean.view()).or(Err(Error::Numerical("The scatter iteration")))
        })?;
        let multiplier = match self.steps.next(&mean, factor, elasticity) {
            Move::Onward(multiplier) => {
                run.previous.assign(&self.root);
                let guess = residual * rate.max(BEST_RATE);
                if run.cost == Cost::Dear && run.is_trusted && guess <= run.tol {
                    run.residual = guess;
                }
                multiplier
            }
            Move::Retry(multiplier) => multiplier,
        };
        self.root = mul_lower(&run.previous, &multiplier);
        // The change in rounding says nothing of the curvature.
        if run.is_double != was_double && residual < ROUGH_TOL {
            self.steps.change_function();
        }
        Ok(())
    }

    pub fn estimate(&self, n_partners: Option<usize>) -> Estimate {
        let (mut root, Run { n_iter, residual, tol, .. }) = (self.root.clone(), &self.run);
        if self.weight.is_scale_free() {
            root /= (root.diag().mapv(f64::ln).sum() / root.nrows() as f64).exp();
        }
        let (matrix, converged) = (gram(root.t()), residual <= tol);
        Estimate { matrix, n_iter: *n_iter, converged, residual: *residual, n_partners }
    }

    /// The kernel's rounding grows with the rows' distances from the centre, and the medians of
    /// correlated columns can lie far outside the data.
    pub fn bulk_centre(&self, order: &[usize]) -> Vec<f64> {
        let medians = &self.data.pilot.spreads.centre;
        let few = self.data.sample.centred(order.iter().take(N_PROBES).copied(), medians);
        let scatter = gram(self.root.t());
        match robust_location(Sample::new(few.view()), None, scatter.view(), 0.2, self.data.control)
        {
            Ok(shift) => medians.iter().zip(shift).map(|(median, shift)| median + shift).collect(),
            Err(_) => medians.clone(),
        }
    }

    /// The squared distances of the probes.
    fn probe(&self, whitener: &Array2<f64>) -> Vec<f64> {
        squared_lengths(&whiten(self.probes.view(), whitener)).collect()
    }

    /// Where no solution exists the iterates run off to a singular matrix. This tells how.
    fn check_existence(&self, whitener: &Array2<f64>) -> Result<()> {
        let p = whitener.nrows();
        let precisions = whitener.mapv(|v| v * v).sum_axis(Axis(0));
        let worst_columns = |ratio: &dyn Fn(usize) -> f64| {
            let worst = (0..p).map(ratio).fold(0.0, f64::max);
            (worst > MAX_INFLATION)
                .then(|| (0..p).filter(|&j| ratio(j) > 1e-6 * worst).collect::<Vec<_>>())
        };
        let variance = |j: usize| dot(row(&self.root, j), row(&self.root, j));
        let squared_spread = |j: usize| self.data.pilot.spreads.spread[j].powi(2);
        let scatter = self.weight.name;
        if let Some(columns) = worst_columns(&|j| precisions[j] * squared_spread(j)) {
            if p > 1 && (0..p).all(|j| variance(j) < 1e-6 * squared_spread(j)) {
                return Err(Error::Implosion { scatter });
            }
            return Err(Error::Collapse { scatter, columns });
        }
        match worst_columns(&|j| precisions[j] * variance(j)) {
            Some(columns) => Err(Error::Explosion { scatter, columns }),
            None => Ok(()),
        }
    }
}
