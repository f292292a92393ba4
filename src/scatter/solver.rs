//! The one solver for `S = mean of u(v' S⁻¹ v) v v'` over differences `v` of rows.

use ndarray::Array2;

use super::iteration::{Cost, Limits, ROUGH_TOL, Solver};
use super::remote::{Panel, RemoteData};
use super::start::shape_of_rows;
use super::{ACROSS_PARTNERS, Checked, Estimate, Pairs, Partners, Weight};
use crate::Result;
use crate::random::{generator, permutation};

/// The start comes from this many partners for each of at most so many rows.
const START_PARTNERS: usize = 16;
const START_ROWS: usize = 8192;
const START_TOL: f64 = 0.03;
const START_MAX_ITER: usize = 60;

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
    cost: Cost,
) -> Result<Estimate> {
    if let Some(rows) = data.remote {
        return Ok(solve_remote(data, rows, &[weight], start, settings)?.remove(0));
    }
    let order = permutation(data.sample.n_rows(), &mut generator(settings.seed, 0));
    let limits = (cost, settings.tol, settings.max_iter);
    let (solver, _) = solve_here(data, weight, start, &order, settings.partners, limits)?;
    Ok(solver.estimate(settings.partners.resolve(order.len())))
}

/// Each scatter starts from the sample's own, and all share the passes over the `rows`.
pub fn solve_remote(
    data: &Checked<'_>,
    rows: &dyn RemoteData,
    weights: &[Weight],
    start: Option<&Array2<f64>>,
    settings: &Settings,
) -> Result<Vec<Estimate>> {
    let order = permutation(data.sample.n_rows(), &mut generator(settings.seed, 0));
    let (mut solvers, mut start, mut centre) = (Vec::new(), start.cloned(), Vec::new());
    let rough = (Cost::Cheap, ROUGH_TOL, START_MAX_ITER);
    for &weight in weights {
        let mut solver;
        (solver, centre) =
            solve_here(data, weight, start.as_ref(), &order, settings.partners, rough)?;
        start = Some(solver.estimate(None).matrix);
        solver.begin((Cost::Dear, settings.tol, settings.max_iter));
        solvers.push(solver);
    }
    let panel = Panel::new(rows, data.sample, &order, &centre);
    while solvers.iter().any(|solver| !solver.is_done()) {
        let mut open = Vec::from_iter(solvers.iter_mut().filter(|solver| !solver.is_done()));
        let asks = open.iter_mut().map(|solver| solver.ask()).collect::<Result<Vec<_>>>()?;
        let means = panel.means(&asks, data.control)?;
        for ((solver, ask), mean) in open.into_iter().zip(&asks).zip(means) {
            solver.advance(mean, solver.elasticity(&ask.whitener))?;
        }
    }
    Ok(solvers.iter().map(|solver| solver.estimate(Some(ACROSS_PARTNERS))).collect())
}

/// On the sample, to a tolerance in at most so many passes. Also gives a centre within its bulk.
fn solve_here<'a>(
    data: &'a Checked<'a>,
    weight: Weight,
    start: Option<&Array2<f64>>,
    order: &[usize],
    partners: Partners,
    limits: Limits,
) -> Result<(Solver<'a>, Vec<f64>)> {
    let (sample, centre) = (data.sample, &data.pilot.spreads.centre);
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let n_partners = partners.resolve(n);
    let by_rows = (start.is_none() && n < 10 * p).then(|| shape_of_rows(data)).transpose()?;
    let start = start.or(by_rows.as_ref()).unwrap_or(&data.pilot.matrix);
    let mut solver = Solver::new(data, weight, start, order)?;

    // A pass costs about `3 p` per row before any pair, so cheap passes pay only if n ≫ p. They leave an
    // error of about `p` over the root of their number of pairs, which must be less than that of any start.
    let start_rows = n.min(START_ROWS.max(20 * p));
    let full_cost = n * (n_partners.unwrap_or(n / 2) + p);
    if p * p < START_PARTNERS * start_rows && 3 * start_rows * (3 * START_PARTNERS + p) < full_cost
    {
        let few = Pairs::band(sample, centre, &order[..start_rows], START_PARTNERS);
        let mut attempt = Solver::new(data, weight, start, order)?;
        // Few pairs can lack a solution that all pairs have. That attempt is then dropped.
        if attempt
            .iterate(&few, (Cost::Cheap, START_TOL, START_MAX_ITER))
            .is_ok_and(|left| left <= START_TOL)
        {
            solver = attempt;
        }
    }

    let centre = solver.bulk_centre(order);
    let pairs = match n_partners {
        Some(partners) => Pairs::band(sample, &centre, order, partners),
        None => Pairs::all(sample, &centre).with_delegate(data.delegate),
    };
    solver.iterate(&pairs, limits)?;
    Ok((solver, centre))
}
