//! Families of log densities that are linear in their coefficients, and their fit to a histogram.

use std::sync::LazyLock;

use super::design_matrix::{DesignMatrix, Node};
use super::grid::{CELLS, UNIT, orthonormal_terms};
use super::histogram::Histogram;
use crate::linalg::{axpy, dot};

/// The Gaussian's tilts, with the constant, the linear and the square term.
pub const TILTS: usize = 9;
/// The distance between the spline's knots in `asinh u`: a third of a scale in the bulk.
pub const KNOT_STEP: f64 = 0.3;

pub struct Family<const WIDTH: usize> {
    nodes: Vec<Node<WIDTH>>,
    /// All those nodes laid out for sums, and then the nodes of the quadrature alone.
    everywhere: DesignMatrix<WIDTH>,
    quadrature: DesignMatrix<WIDTH>,
    /// Each node's share of one imagined row, which keeps the tails of a fit from vanishing.
    imagined: Vec<f64>,
    /// The lower band of the penalty's matrix: `[i][d]` is its entry `(i + d, i)`.
    penalty: Vec<[f64; WIDTH]>,
}

/// The nodes over which a density is integrated, and the length that each stands for. Past seven
/// scales every fourth will do, as both families are smooth there.
static QUADRATURE: LazyLock<Vec<(usize, f64)>> = LazyLock::new(|| {
    let of_group = |first: usize| match UNIT.nodes[first + 1].abs() < 7.0 {
        true => (first..first + 4).map(|j| (j, UNIT.length(j))).collect(),
        false => vec![(first + 1 + first / 4 % 2, UNIT.bounds[first + 4] - UNIT.bounds[first])],
    };
    (0..CELLS).step_by(4).flat_map(of_group).collect()
});

/// A Gaussian tilted by a few smooth functions: `f(u) = φ(u) exp(Σ θₖ gₖ(u))` (Hastie and Tibshirani 2002). With so
/// few coefficients its score has little noise, which makes it the more accurate family for all but spiky or
/// many-peaked sources.
pub static TILTED: LazyLock<Family<TILTS>> = LazyLock::new(|| {
    // Values past six scales are squeezed into the next two, so the tails fall as the cube.
    let squeezed = |u: f64| {
        let excess = (u.abs() - 6.0).max(0.0) / 2.0;
        let stretch = (1.0 + excess * excess).sqrt();
        ((u.abs().min(6.0) + 2.0 * excess / stretch).copysign(u), -3.0 * stretch.ln())
    };
    let tilts = orthonormal_terms(|u| {
        let u = squeezed(u).0;
        let (bell, hyperbola) = ((-0.5 * u * u).exp(), (4.0 + u * u).sqrt());
        [1.0, u, u * u, u * hyperbola, hyperbola, u * bell, bell, u.tanh(), (6.0 * u).cosh().ln()]
    });
    let node = |(j, terms): (usize, [f64; TILTS])| {
        let (u, log_rate) = squeezed(UNIT.nodes[j]);
        let offset = log_rate - 0.5 * (u * u + std::f64::consts::TAU.ln());
        Node { offset, first: 0, terms }
    };
    let nodes = tilts.into_iter().enumerate().map(node).collect();
    // A twentieth of a row's worth, which keeps the fit finite for a discrete source.
    let ridge = |k: usize| std::array::from_fn(|d| if k > 0 && d == 0 { 0.05 } else { 0.0 });
    Family::new(nodes, (0..TILTS).map(ridge).collect())
});

/// A cubic spline in `asinh u` with a penalty on third differences (Eilers and Marx 1996). It fits
/// a narrow bulk with very long tails.
pub static LOG_SPLINE: LazyLock<Family<4>> = LazyLock::new(|| {
    let half = (UNIT.nodes[CELLS - 1].asinh() / KNOT_STEP).ceil();
    let cauchy = |j: usize| 1.0 / (std::f64::consts::PI * (1.0 + UNIT.nodes[j].powi(2)));
    let node = |j: usize| {
        let position = UNIT.nodes[j].asinh() / KNOT_STEP + half;
        let (t, s) = (position.fract(), 1.0 - position.fract());
        let inner = |t: f64| 4.0 - 6.0 * t * t + 3.0 * t * t * t;
        Node {
            offset: cauchy(j).ln(),
            first: position as usize,
            terms: [s * s * s, inner(t), inner(s), t * t * t].map(|term| term / 6.0),
        }
    };
    let (mut penalty, difference) = (vec![[0.0; 4]; 2 * half as usize + 3], [1.0, -3.0, 3.0, -1.0]);
    for (first, a) in (0..penalty.len() - 3).flat_map(|first| (0..4).map(move |a| (first, a))) {
        axpy(&mut penalty[first + a], 0.1 * difference[a], &difference[a..]);
    }
    let imagined = (0..CELLS).map(|j| cauchy(j) * UNIT.length(j)).collect();
    Family { imagined, ..Family::new((0..CELLS).map(node).collect(), penalty) }
});

impl<const WIDTH: usize> Family<WIDTH> {
    fn new(nodes: Vec<Node<WIDTH>>, penalty: Vec<[f64; WIDTH]>) -> Self {
        let quadrature =
            DesignMatrix::new(&Vec::from_iter(QUADRATURE.iter().map(|&(j, _)| nodes[j])));
        let (everywhere, imagined) = (DesignMatrix::new(&nodes), vec![0.0; CELLS]);
        Self { nodes, everywhere, quadrature, imagined, penalty }
    }

    /// The normalised log density of `u` at each node, by penalised maximum likelihood.
    ///
    /// The masses are taken as Poisson counts (Lindsey 1974), and Newton's method runs from `coefficients`.
    pub fn fit(&self, histogram: &Histogram, coefficients: &mut Vec<f64>) -> Vec<f64> {
        let mut masses = self.imagined.clone();
        axpy(&mut masses[histogram.first..], 1.0, &histogram.masses);
        let total: f64 = masses.iter().sum();
        let mut observed = vec![0.0; self.penalty.len()];
        self.everywhere.add_sums(&masses, &mut observed, None);
        let evaluate = |coefficients: Vec<f64>| {
            let mut expected = self.quadrature.logs(&coefficients);
            for (value, (_, length)) in expected.iter_mut().zip(&*QUADRATURE) {
                *value = if *value < -55.0 { 0.0 } else { total * length * value.exp() };
            }
            let penalty_gradient = band_product(&self.penalty, &coefficients);
            let merit = dot(&observed, &coefficients)
                - expected.iter().sum::<f64>()
                - 0.5 * dot(&penalty_gradient, &coefficients);
            Trial { coefficients, expected, penalty_gradient, merit }
        };

        coefficients.resize(observed.len(), 0.0);
        let mut fit = evaluate(std::mem::take(coefficients));
        if fit.merit < -total || fit.merit.is_nan() {
            fit = evaluate(vec![0.0; observed.len()]);
        }
        for _ in 0..100 {
            let (mut sums, mut hessian) = (fit.penalty_gradient.clone(), self.penalty.clone());
            self.quadrature.add_sums(&fit.expected, &mut sums, Some(&mut hessian));
            let mut gradient = observed.clone();
            axpy(&mut gradient, -1.0, &sums);
            let step = band_solve(hessian, gradient.clone());
            let gain = dot(&step, &gradient);
            let mut trials = (0..30).map(|halvings| {
                let mut moved = fit.coefficients.clone();
                axpy(&mut moved, 0.5f64.powi(halvings), &step);
                evaluate(moved)
            });
            let floor = fit.merit - 1e-12 * total;
            let Some(better) = trials.find(|trial| trial.merit >= floor) else { break };
            fit = better;
            // Convergence is quadratic, so the next step would gain about the square of this.
            if gain < 1e-3 {
                break;
            }
        }
        let log_norm = (fit.expected.iter().sum::<f64>() / total).ln();
        *coefficients = fit.coefficients;
        self.everywhere.logs(coefficients).into_iter().map(|log| log - log_norm).collect()
    }

    /// One of the terms at every node, for a family whose terms all overlap.
    pub fn term(&self, index: usize) -> Vec<f64> {
        self.nodes.iter().map(|node| node.terms[index]).collect()
    }
}

struct Trial {
    coefficients: Vec<f64>,
    /// The mass expected at each node of the quadrature.
    expected: Vec<f64>,
    /// The penalty's gradient.
    penalty_gradient: Vec<f64>,
    merit: f64,
}

fn band_product<const WIDTH: usize>(band: &[[f64; WIDTH]], x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; x.len()];
    for (i, band) in band.iter().enumerate() {
        let width = WIDTH.min(x.len() - i);
        product[i] += dot(&band[..width], &x[i..]);
        axpy(&mut product[i + 1..], x[i], &band[1..]);
    }
    product
}

/// Gaussian elimination within the band of a positive definite matrix, which faer does not offer.
fn band_solve<const WIDTH: usize>(mut band: Vec<[f64; WIDTH]>, mut x: Vec<f64>) -> Vec<f64> {
    for i in 0..x.len() {
        let (pivot, value) = (band[i], x[i]);
        for d in 1..WIDTH.min(x.len() - i) {
            axpy(&mut band[i + d], -pivot[d] / pivot[0], &pivot[d..]);
            x[i + d] -= value * pivot[d] / pivot[0];
        }
    }
    for i in (0..x.len()).rev() {
        let width = WIDTH.min(x.len() - i);
        x[i] = (x[i] - dot(&band[i][1..width], &x[i + 1..])) / band[i][0];
    }
    x
}
