//! The one solver for `S = mean of u(v' S⁻¹ v) v v'` over differences `v` of rows.

use ndarray::{Array2, Axis};

use super::elsewhere::Panel;
use super::quasi_newton::{Move, QuasiNewton};
use super::start::shape_of_rows;
use super::{ACROSS_PARTNERS, Checked, Estimate, Pairs, Partners, Weight, robust_location};
use crate::kernel::Precision;
use crate::linalg::{Cholesky, axpy, dot, gram, invert_lower, mul, row, row_mut, whiten_into};
use crate::random::{generator, permutation};
use crate::table::Sample;
use crate::{Error, Result};

/// A scatter is singular once a variance is this many times the variance left in that column
/// given the others.
pub const MAX_INFLATION: f64 = 1e14;
/// Differences from which the scale and curvature are guessed.
const N_PROBES: usize = 256;
/// The start comes from this many partners for each of at most so many rows.
const START_PARTNERS: usize = 16;
const START_ROWS: usize = 8192;
const START_TOL: f64 = 0.03;
const START_MAX_ITER: usize = 60;
/// Single precision steers the iteration down to this residual. Only double precision may end it,
/// unless the tolerance is as loose as `ROUGH_TOL`.
const SINGLE_FLOOR: f64 = 1e-6;
const ROUGH_TOL: f64 = 1e-3;
/// Rounding may be what holds the iteration up, once a small residual keeps this share of itself
/// in a pass, or after this many passes.
const STALL: f64 = 0.7;
const MAX_SINGLE_PASSES: usize = 30;
/// No step is assumed to leave less than this share of the residual.
const BEST_RATE: f64 = 0.1;

#[derive(Debug, Clone)]
pub struct Settings {
    pub tol: f64,
    pub max_iter: usize,
    pub partners: Partners,
    /// Decides which rows are partners.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tol: 1e-9, max_iter: 500, partners: Partners::Auto, seed: 0 }
    }
}

pub fn solve(
    data: &Checked<'_>,
    weight: Weight,
    start: Option<&Array2<f64>>,
    settings: &Settings,
) -> Result<Estimate> {
    let (sample, centre) = (data.sample, &data.pilot.spreads.centre);
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let order = permutation(n, &mut generator(settings.seed, 0));
    let mut n_partners = settings.partners.resolve(n);
    let by_rows = (start.is_none() && n < 10 * p).then(|| shape_of_rows(data)).transpose()?;
    let start = start.or(by_rows.as_ref());
    let mut solver = Solver::new(data, weight, start.unwrap_or(&data.pilot.matrix), &order)?;

    // A pass costs about `3 p` per row before any pair, so cheap passes pay only if n ≫ p.
    let start_rows = n.min(START_ROWS.max(20 * p));
    let full_cost = n * (n_partners.unwrap_or(n / 2) + p);
    if 3 * start_rows * (3 * START_PARTNERS + p) < full_cost {
        let few = Pairs::band(sample, centre, &order[..start_rows], START_PARTNERS);
        let mut attempt = Solver::new(data, weight, start.unwrap_or(&data.pilot.matrix), &order)?;
        // Few pairs can lack a solution that all pairs have. That attempt is then dropped.
        if attempt.iterate_on(&few, START_TOL, START_MAX_ITER).is_ok_and(|(_, r)| r <= START_TOL) {
            solver = attempt;
        }
    }

    let centre = &solver.bulk_centre(&order);
    let pairs = match n_partners {
        Some(partners) => Pairs::band(sample, centre, &order, partners),
        None => Pairs::all(sample, centre).with_delegate(data.delegate),
    };
    let (n_iter, residual) = match data.elsewhere {
        None => solver.iterate_on(&pairs, settings.tol, settings.max_iter)?,
        Some(rows) => {
            solver.iterate_on(&pairs, ROUGH_TOL, START_MAX_ITER)?;
            n_partners = Some(ACROSS_PARTNERS);
            let panel = Panel::new(rows, sample, &order, centre);
            let mean =
                |whitener: &_, precision| panel.mean(whitener, weight, precision, data.control);
            solver.iterate(&mean, Cost::Dear, settings.tol, settings.max_iter)?
        }
    };
    let mut root = solver.root;
    if weight.is_scale_free() {
        root /= (root.diag().mapv(f64::ln).sum() / p as f64).exp();
    }
    Ok(Estimate {
        matrix: gram(root.t()),
        n_iter,
        converged: residual <= settings.tol,
        residual,
        n_partners,
    })
}

/// Of a pass. Where it is dear, single precision may end the iteration down to its floor, and the
/// residual after a last step is extrapolated.
#[derive(Clone, Copy, PartialEq)]
enum Cost {
    Cheap,
    Dear,
}

type Mean<'a> = &'a (dyn Fn(&Array2<f64>, Precision) -> Result<Array2<f64>> + Sync);

struct Solver<'a> {
    data: &'a Checked<'a>,
    weight: Weight,
    /// A few raw differences of rows.
    probes: Array2<f64>,
    /// The Cholesky root of the current scatter.
    root: Array2<f64>,
    steps: QuasiNewton,
}

impl<'a> Solver<'a> {
    /// Starts from the shape of `start`, at the scale that suits the probes.
    fn new(
        data: &'a Checked<'a>,
        weight: Weight,
        start: &Array2<f64>,
        order: &[usize],
    ) -> Result<Self> {
        let (sample, p) = (data.sample, start.nrows());
        let mut probes = Array2::zeros((N_PROBES.min(order.len() - 1), p));
        for (i, pair) in order.windows(2).take(N_PROBES).enumerate() {
            row_mut(&mut probes, i).copy_from_slice(sample.row(pair[0]));
            axpy(row_mut(&mut probes, i), -1.0, sample.row(pair[1]));
        }
        let factor = Cholesky::new(start.view());
        let mut root =
            factor.map_err(|pivot| Error::NotPositiveDefinite { name: "init", pivot })?.root;
        // First match the data's own scale, so that the scale of `start` never matters.
        let log_ratios = (0..p).map(|j| data.pilot.matrix[(j, j)].ln() - start[(j, j)].ln());
        root *= (0.5 * log_ratios.sum::<f64>() / p as f64).exp();
        let steps = QuasiNewton::new(p, weight.is_scale_free());
        let mut solver = Self { data, weight, probes, root, steps };
        if !weight.is_scale_free() {
            let distances = solver.probe(&invert_lower(&solver.root));
            let share = 1.0 / distances.len() as f64;
            let distances: Vec<_> = distances.into_iter().map(|d| (d, share)).collect();
            solver.root *= weight.solve_scale(&distances, p, 14).clamp(1e-2, 1e2).sqrt();
        }
        Ok(solver)
    }

    fn iterate_on(&mut self, pairs: &Pairs<'_>, tol: f64, max_iter: usize) -> Result<(usize, f64)> {
        let (weight, control) = (self.weight, self.data.control);
        let mean = |whitener: &_, precision| pairs.mean(whitener, weight, precision, control);
        self.iterate(&mean, Cost::Cheap, tol, max_iter)
    }

    /// Returns the number of passes and the residual at the final root.
    fn iterate(
        &mut self,
        mean: Mean<'_>,
        cost: Cost,
        tol: f64,
        max_iter: usize,
    ) -> Result<(usize, f64)> {
        self.steps.change_function();
        let mut previous = self.root.clone();
        let (mut n_iter, mut last) = (0, f64::INFINITY);
        let mut precision = Precision::Single;
        let rough = if cost == Cost::Dear { SINGLE_FLOOR } else { ROUGH_TOL };
        loop {
            if n_iter + 1 >= max_iter.min(MAX_SINGLE_PASSES) {
                precision = Precision::Double;
            }
            let whitener = invert_lower(&self.root);
            self.check_existence(&whitener)?;
            let elasticity = || match self.weight.is_scale_free() {
                true => 0.0,
                false => self.weight.elasticity(&self.probe(&whitener)),
            };
            let (mean, elasticity) = rayon::join(|| mean(&whitener, precision), elasticity);
            let mut mean = mean?;
            self.data.control.check()?;
            n_iter += 1;
            let of_row = |i: usize| {
                row(&mean, i).iter().enumerate().map(move |(j, v)| v - f64::from(i == j))
            };
            let deviations = (0..mean.nrows()).flat_map(of_row);
            let residual = deviations.map(|v| v * v).sum::<f64>().sqrt();
            let trusted = precision == Precision::Double || tol >= rough;
            if (residual <= tol && trusted) || n_iter >= max_iter {
                return Ok((n_iter, residual));
            }
            let rate = if last.is_finite() { (residual / last).min(1.0) } else { 1.0 };
            let (expected, guess) = (residual * rate, residual * rate.max(BEST_RATE));
            let stalled = residual < ROUGH_TOL && residual > STALL * last;
            let is_due = stalled || expected <= tol.max(SINGLE_FLOOR);
            if !trusted && is_due || cost == Cost::Dear && stalled {
                precision = Precision::Double;
            }
            last = residual;
            // A direction with no spread at all still has to shrink in finite steps.
            let ridge = 1e-13 * mean.diag().sum().max(1e-3);
            let factor = Cholesky::new(mean.view()).or_else(|_| {
                mean.diag_mut().mapv_inplace(|v| v + ridge);
                Cholesky::new(mean.view()).or(Err(Error::Numerical("The scatter iteration")))
            })?;
            match self.steps.next(&mean, factor, elasticity) {
                Move::Retry(multiplier) => self.root = mul(previous.view(), multiplier.view()),
                Move::Onward(multiplier) => {
                    previous.assign(&self.root);
                    self.root = mul(previous.view(), multiplier.view());
                    if cost == Cost::Dear && trusted && guess <= tol {
                        return Ok((n_iter, guess));
                    }
                }
            }
        }
    }

    /// The kernel's rounding grows with the rows' distances from the centre, and the medians of
    /// correlated columns can lie far outside the data.
    fn bulk_centre(&self, order: &[usize]) -> Vec<f64> {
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
        let mut v = Array2::zeros(self.probes.dim());
        whiten_into(v.view_mut(), self.probes.view(), whitener);
        (0..v.nrows()).map(|i| dot(row(&v, i), row(&v, i))).collect()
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
