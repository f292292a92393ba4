//! The density of one standardised component, estimated from its values.
//!
//! The model is a Gaussian tilted by a few smooth functions, fitted by maximum likelihood on a
//! grid. Its log-likelihood over the Gaussian's is the negentropy, the measure of
//! non-Gaussianity; its slope is the score function.

use std::sync::LazyLock;

use ndarray::Array2;

use crate::linalg::{Cholesky, axpy, dot};

const STEP: f64 = 0.0625;
/// The grid spans 8 standard deviations either way. Tails are squeezed into its ends.
const NODES: usize = 257;
/// The binning weights add this to the variance.
const VARIANCE: f64 = 1.0 + STEP * STEP / 4.0;
/// Where the squeezing starts, and the room left for it.
const TAIL: (f64, f64) = (6.0, 1.9);
const TERMS: usize = 8;
/// The tilts beyond location and scale.
pub const DEGREES_OF_FREEDOM: usize = TERMS - 2;
/// A weak prior, in units of one row, that keeps the fit finite for discrete components.
const RIDGE: f64 = 0.05;

type Terms = [f64; TERMS];

struct Grid {
    /// The log probability of each node under the Gaussian.
    log_gaussian: [f64; NODES],
    /// The tilts, orthonormal under the Gaussian.
    terms: [Terms; NODES],
}

static GRID: LazyLock<Grid> = LazyLock::new(|| {
    let at = |node: usize| (node as f64 - (NODES / 2) as f64) * STEP;
    let log_norm = (STEP / (std::f64::consts::TAU * VARIANCE).sqrt()).ln();
    let log_gaussian: [f64; NODES] =
        std::array::from_fn(|i| log_norm - 0.5 * at(i).powi(2) / VARIANCE);
    let mut terms: [Terms; NODES] = std::array::from_fn(|node| {
        let y = at(node);
        let (bell, hyperbola) = ((-0.5 * y * y).exp(), (4.0 + y * y).sqrt());
        let peak = (7.0 * y).cosh().ln();
        [y, y * y, y * hyperbola, hyperbola, y * bell, bell, y.tanh(), peak]
    });
    let mean =
        |f: &dyn Fn(usize) -> f64| (0..NODES).map(|i| log_gaussian[i].exp() * f(i)).sum::<f64>();
    for k in 0..TERMS {
        let centre = mean(&|i| terms[i][k]);
        terms.iter_mut().for_each(|t| t[k] -= centre);
        for earlier in 0..k {
            let share = mean(&|i| terms[i][k] * terms[i][earlier]);
            terms.iter_mut().for_each(|t| t[k] -= share * t[earlier]);
        }
        let scale = mean(&|i| terms[i][k].powi(2)).sqrt();
        terms.iter_mut().for_each(|t| t[k] /= scale);
    }
    Grid { log_gaussian, terms }
});

/// A far value, mapped smoothly onto the grid. The density there falls off as the cube.
#[derive(Clone, Copy)]
struct Tail {
    squeezed: f64,
    /// The derivative of the map, and of its logarithm.
    rate: f64,
    log_rate_slope: f64,
}

impl Tail {
    #[inline]
    fn of(y: f64) -> Option<Self> {
        let (start, room) = TAIL;
        (y.abs() > start).then(|| {
            let excess = (y.abs() - start) / room;
            let stretch = 1.0 + excess * excess;
            Self {
                squeezed: (start + room * excess / stretch.sqrt()).copysign(y),
                rate: 1.0 / (stretch * stretch.sqrt()),
                log_rate_slope: -3.0 * excess.copysign(y) / (room * stretch),
            }
        })
    }
}

/// The node before the nearest one, and the offset from the nearest in steps.
#[inline]
fn locate(y: f64) -> (usize, f64) {
    let position = (y / STEP + (NODES / 2) as f64).clamp(1.0, (NODES - 2) as f64);
    // Adding 2⁵² rounds to a whole number, and leaves that number in the low bits.
    const ROUNDER: f64 = (1u64 << 52) as f64;
    let rounded = position + ROUNDER;
    (usize::from(rounded.to_bits().wrapping_sub(1) as u8), position - (rounded - ROUNDER))
}

/// The mean of each tilt, and the part of the negentropy that no tilt changes. Quadratic spline
/// weights keep both smooth in the values.
fn sufficient_statistics(y: &[f64]) -> (Terms, f64) {
    let mut tails = 0.0;
    let mut sums = [[0.0; 4]; NODES];
    for &value in y {
        let tail = Tail::of(value);
        if let Some(Tail { squeezed, rate, .. }) = tail {
            tails += rate.ln() + 0.5 * (value * value - squeezed * squeezed) / VARIANCE;
        }
        let (node, offset) = locate(tail.map_or(value, |tail| tail.squeezed));
        axpy(&mut sums[node], 1.0, &[1.0, offset, offset * offset, 0.0]);
    }
    let mut masses = [0.0; NODES];
    for (node, [count, first, second, _]) in sums[..NODES - 2].iter().enumerate() {
        let side = 0.125 * count + 0.5 * second;
        masses[node] += side - 0.5 * first;
        masses[node + 1] += 0.75 * count - second;
        masses[node + 2] += side + 0.5 * first;
    }
    let mut means = [0.0; TERMS];
    for (mass, terms) in masses.iter().zip(&GRID.terms) {
        axpy(&mut means, *mass, terms);
    }
    (means.map(|sum| sum / y.len() as f64), tails / y.len() as f64)
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Density {
    tilt: Terms,
    /// Zero for the Gaussian.
    pub negentropy: f64,
}

/// How the log-likelihood responds to turning a component.
pub struct Score {
    /// For each row, the slope of the log density, less its regression on the component.
    pub slopes: Vec<f64>,
    pub variance: f64,
    /// The expected curvature toward an independent direction: the Fisher information less one.
    pub curvature: f64,
}

impl Density {
    /// Fits values of mean zero and variance one by Newton's method, starting from `self`.
    pub fn refit(&self, y: &[f64]) -> Self {
        let (target, tails) = sufficient_statistics(y);
        let ridge = RIDGE / y.len() as f64;
        let evaluate = |tilt: Terms| {
            let (log_norm, probabilities) = normalise(&tilt);
            let negentropy =
                tails + dot(&tilt, &target) - log_norm - 0.5 * ridge * dot(&tilt, &tilt);
            (Self { tilt, negentropy }, probabilities)
        };
        let (mut fit, mut probabilities) = evaluate(self.tilt);
        if fit.negentropy < tails {
            (fit, probabilities) = evaluate([0.0; TERMS]);
        }
        for _ in 0..100 {
            let (mean, information) = moments(&probabilities, ridge);
            let gradient: Terms =
                std::array::from_fn(|k| target[k] - mean[k] - ridge * fit.tilt[k]);
            let Ok(factor) = Cholesky::new(information.view()) else { break };
            let step = factor.solve(&gradient);
            let gain = dot(&step, &gradient);
            let trials = (0..30).map(|halvings| {
                evaluate(std::array::from_fn(|k| fit.tilt[k] + step[k] * 0.5f64.powi(halvings)))
            });
            let mut trials = trials.take(if gain < 1e-13 { 1 } else { 30 });
            let Some(better) = trials.find(|trial| trial.0.negentropy >= fit.negentropy - 1e-14)
            else {
                break;
            };
            (fit, probabilities) = better;
            // Convergence is quadratic, so the next step would gain about the square of this.
            if gain < 1e-8 {
                break;
            }
        }
        fit
    }

    pub fn score(&self, y: &[f64]) -> Score {
        let grid = &*GRID;
        let log_density: [f64; NODES] =
            std::array::from_fn(|i| grid.log_gaussian[i] + dot(&self.tilt, &grid.terms[i]));
        let (mut sum, mut bend) = (0.0, 0.0);
        let slope_at = |&value: &f64| {
            let tail = Tail::of(value);
            let (node, offset) = locate(tail.map_or(value, |tail| tail.squeezed));
            let [before, at, after] = *log_density[node..].first_chunk().expect("an inner node");
            let mut second = after - 2.0 * at + before;
            let mut slope = (0.5 * (after - before) + offset * second) / STEP;
            if let Some(tail) = tail {
                slope = slope * tail.rate + tail.log_rate_slope;
                second *= tail.rate * tail.rate;
            }
            (sum, bend) = (sum + slope, bend + second);
            slope
        };
        let mut slopes: Vec<f64> = y.iter().map(slope_at).collect();
        let n = y.len() as f64;
        let regression = dot(&slopes, y) / n;
        slopes.iter_mut().zip(y).for_each(|(slope, y)| *slope -= sum / n + regression * y);
        let variance = dot(&slopes, &slopes) / n;
        Score { slopes, variance, curvature: regression - bend / (n * STEP * STEP) }
    }
}

/// A quick stand-in for the negentropy, for ranking many directions.
pub fn rough_negentropy(y: &[f64]) -> f64 {
    let (means, _) = sufficient_statistics(y);
    0.5 * dot(&means[2..], &means[2..])
}

/// The log normalising constant and the nodes' probabilities.
fn normalise(tilt: &Terms) -> (f64, [f64; NODES]) {
    let grid = &*GRID;
    let logs: [f64; NODES] =
        std::array::from_fn(|i| grid.log_gaussian[i] + dot(tilt, &grid.terms[i]));
    let top = logs.iter().fold(f64::MIN, |top, &v| if v > top { v } else { top });
    let weights = logs.map(|v| if v - top > -50.0 { (v - top).exp() } else { 0.0 });
    let total: f64 = weights.iter().sum();
    (top + total.ln(), weights.map(|w| w / total))
}

/// The tilts' mean, and their covariance plus the ridge.
fn moments(probabilities: &[f64; NODES], ridge: f64) -> (Terms, Array2<f64>) {
    let (mut mean, mut second) = ([0.0; TERMS], [[0.0; TERMS]; TERMS]);
    for (&probability, terms) in probabilities.iter().zip(&GRID.terms).filter(|(p, _)| **p > 0.0) {
        axpy(&mut mean, probability, terms);
        for (row, term) in second.iter_mut().zip(terms) {
            axpy(row, probability * term, terms);
        }
    }
    let entry =
        |(i, j): (usize, usize)| second[i][j] - mean[i] * mean[j] + ridge * f64::from(i == j);
    (mean, Array2::from_shape_fn((TERMS, TERMS), entry))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::{E, PI, SQRT_2};

    fn quantiles(inverse_cdf: impl Fn(f64) -> f64) -> Vec<f64> {
        (0..20_000).map(|i| inverse_cdf((f64::from(i) + 0.5) / 20_000.0)).collect()
    }

    #[test]
    fn the_logistic_has_its_known_negentropy_and_information() {
        let scale = 3f64.sqrt() / PI;
        let y = quantiles(|u| scale * (u / (1.0 - u)).ln());
        let fit = Density::default().refit(&y);
        let negentropy = 0.5 * (2.0 * PI * E).ln() - scale.ln() - 2.0;
        assert!((fit.negentropy / negentropy - 1.0).abs() < 0.03);
        let score = fit.score(&y);
        assert!((score.curvature / (PI * PI / 9.0 - 1.0) - 1.0).abs() < 0.05);
        assert!((score.variance / score.curvature - 1.0).abs() < 0.05);
    }

    #[test]
    fn laplace_and_uniform_come_close_to_their_negentropy_from_below() {
        let laplace =
            quantiles(|u| -(u - 0.5).signum() * (1.0 - 2.0 * (u - 0.5).abs()).ln() / SQRT_2);
        let uniform = quantiles(|u| (u - 0.5) * 12f64.sqrt());
        for (y, exact) in [(laplace, 0.5 * (PI / E).ln()), (uniform, 0.5 * (PI * E / 6.0).ln())] {
            let share = Density::default().refit(&y).negentropy / exact;
            assert!((0.7..1.0).contains(&share), "{share}");
        }
    }
}
