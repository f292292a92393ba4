//! A component's values, reduced to a mass at each node of a grid.

use std::ops::Range;

use ndarray::aview1;
use serde::{Deserialize, Serialize};

use super::grid::{CELLS, Grid, UNIT};
use crate::linalg::{axpy, dot};

/// A component that is mostly one value has no robust scale, so its grid keeps this share of the
/// mean absolute deviation. That bounds the curvature of its likelihood.
const MIN_SCALE: f64 = 0.05;

/// The masses add up to the number of rows, and those of two sets of rows add up.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Histogram {
    pub grid: Grid,
    /// The node of the first mass.
    pub first: usize,
    pub masses: Vec<f64>,
}

impl Histogram {
    /// From the sums of `1`, `t` and `t²` in the cells from `first` on, where `t` runs from zero to
    /// one across a cell. The mean of any table over the rows is then exact.
    pub fn from_cells(grid: Grid, first: usize, sums: &[[f32; 4]]) -> Self {
        let (start, end) = (first.saturating_sub(1), CELLS.min(first + sums.len() + 1));
        let (mut masses, spills) = (vec![0.0; end - start], &UNIT.spills);
        for (j, sums) in (first..).zip(sums).filter(|(_, sums)| sums[0] > 0.0) {
            let [count, linear, square, _] = sums.map(f64::from);
            let (before, after) = (j.saturating_sub(1), (j + 1).min(CELLS - 1));
            let left = (count - 2.0 * linear + square) * spills[j][0];
            let right = square * spills[j][1];
            masses[before - start] += left.max(0.0);
            masses[j - start] += count - left.max(0.0) - right;
            masses[after - start] += right;
        }
        Self { grid, first: start, masses }
    }

    pub fn nodes(&self) -> Range<usize> {
        self.first..self.first + self.masses.len()
    }

    pub fn total(&self) -> f64 {
        aview1(&self.masses).sum()
    }

    /// Both are on the same grid.
    pub fn merge(self, other: Self) -> Self {
        let (mut low, high) = if self.first <= other.first { (self, other) } else { (other, self) };
        low.masses.resize(low.masses.len().max(high.nodes().end - low.first), 0.0);
        axpy(&mut low.masses[high.first - low.first..], 1.0, &high.masses);
        low
    }

    /// The mean of a function with these coefficients at all the nodes.
    pub fn mean_of(&self, values: &[f64]) -> f64 {
        dot(&self.masses, &values[self.first..]) / self.total()
    }

    /// The mean of a function of the node.
    pub fn mean(&self, of_node: impl Fn(usize) -> f64) -> f64 {
        self.means(|j| [of_node(j)])[0]
    }

    /// The same for several, in one sweep.
    pub fn means<const N: usize>(&self, of_node: impl Fn(usize) -> [f64; N]) -> [f64; N] {
        let (mut sums, total) = ([0.0; N], self.total());
        self.nodes().zip(&self.masses).for_each(|(j, &mass)| axpy(&mut sums, mass, &of_node(j)));
        sums.map(|sum| sum / total)
    }

    /// The mean and the variance of `map(y)`.
    pub fn mean_and_variance(&self, map: impl Fn(f64) -> f64) -> (f64, f64) {
        let mean = self.mean(|j| map(self.grid.node(j)));
        (mean, self.mean(|j| (map(self.grid.node(j)) - mean).powi(2)))
    }

    /// For a component of unit variance, the kurtosis.
    pub fn fourth_moment(&self) -> f64 {
        self.mean(|j| self.grid.node(j).powi(4))
    }

    /// The histogram of `map(y)`, on the grid of its median and robust scale. Where neither has
    /// moved it is unchanged, so a converged fit loses nothing here.
    pub fn recentred(&self, map: impl Fn(f64) -> f64) -> Self {
        let mut reached = f64::NEG_INFINITY;
        let bound = |j: usize| {
            reached = map(self.grid.centre + self.grid.scale * UNIT.bounds[j]).max(reached);
            reached
        };
        let bounds: Vec<f64> = (self.first..=self.nodes().end).map(bound).collect();
        let (mut below, mut total) = (vec![0.0; bounds.len()], 0.0);
        for (below, mass) in below[1..].iter_mut().zip(&self.masses) {
            total += mass;
            *below = total;
        }

        // Averages over ranges of quantiles, which do not jump where the values have a gap.
        let band = |from: f64| {
            let shares = (0..10).map(|step| total * (from + 0.01 * f64::from(step) + 0.005));
            shares.map(broken_line(&below, &bounds)).sum::<f64>() / 10.0
        };
        let (centre, range) = (band(0.45), bounds[self.masses.len()] - bounds[0]);
        let deviation = self.mean(|j| (bounds[j - self.first] - centre).abs());
        let least = (MIN_SCALE * deviation).max(2.0 * range / UNIT.bounds[CELLS]);
        let grid = Grid { centre, scale: (0.5 * (band(0.79) - band(0.11))).max(least) };

        let first = grid.locate(bounds[0]).0.saturating_sub(1);
        let end = CELLS.min(grid.locate(bounds[self.masses.len()]).0 + 2);
        let mut mass_below = broken_line(&bounds, &below);
        let upto = |j: usize| match j {
            _ if j == first => 0.0,
            _ if j == end => total,
            _ => mass_below(grid.centre + grid.scale * UNIT.bounds[j]),
        };
        let upto: Vec<f64> = (first..=end).map(upto).collect();
        Self { grid, first, masses: upto.windows(2).map(|pair| pair[1] - pair[0]).collect() }
    }
}

/// The line through `(xs, ys)`, which is level outside them. Neither `xs` nor its arguments ever decrease.
fn broken_line<'a>(xs: &'a [f64], ys: &'a [f64]) -> impl FnMut(f64) -> f64 + 'a {
    let mut passed = 0;
    move |x| {
        passed += xs[passed..].iter().take_while(|&&knot| knot <= x).count();
        match passed {
            0 => ys[0],
            j if j == xs.len() => ys[j - 1],
            j => ys[j - 1] + (ys[j] - ys[j - 1]) * (x - xs[j - 1]) / (xs[j] - xs[j - 1]),
        }
    }
}
