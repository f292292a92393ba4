//! Densities of fixed shape, which some components climb in place of a fitted one.

use super::grid::{CELLS, Spline};
use super::histogram::Histogram;

/// The hyperbolic bulk ends at so many scales, as a Gaussian's does. From 2 to 6, results hardly change.
const KNEE: f64 = 3.0;
const STEPS: usize = 30;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    /// For innovations that cannot be told from Gaussian. The chance bumps of a fitted density would outweigh
    /// a slight difference between two spectra.
    Gaussian,
    /// Gaussian in the bulk and exponential in the tails, for tables of modules.
    ///
    /// A module is a source that is far out in a few rows, as a regulator is in its genes. A fitted density
    /// gives it a tail that falls as a power, under which its rows cost little wherever they lie. So where
    /// sources compete for directions, the fit gives up small modules for slight gains on all the other rows.
    /// Under an exponential tail, a row costs in proportion to its size.
    Hyperbolic,
    /// A Gaussian tilted by `a log(1 + y² / knee) + b y / (1 + y² / knee)`, which is what the dense search has climbed.
    ///
    /// It is for a component that would not be significant alone. The fit would find more of the chance bumps in a
    /// fitted density than of the source.
    Smooth { knee: f64, factors: [f64; 2] },
}

impl Shape {
    /// The log density with the likeliest centre and scale, on the histogram's grid.
    pub fn fit(self, histogram: &Histogram) -> Spline {
        let grid = histogram.grid;
        if let Self::Smooth { knee, factors: [a, b] } = self {
            let log = |y: f64| {
                let wide = 1.0 + y * y / knee;
                a * wide.ln() + b * y / wide - 0.5 * y * y
            };
            return Spline::new(grid, (0..CELLS).map(|j| log(grid.node(j))).collect());
        }
        let (mut centre, mut scale) = (grid.centre, grid.scale);
        for _ in 0..STEPS {
            let mut sums = [0.0; 3];
            for (j, mass) in histogram.nodes().zip(&histogram.masses).filter(|pair| *pair.1 > 0.0) {
                let y = grid.node(j) - centre;
                let weight = mass / self.stretch(y / scale);
                sums = [sums[0] + weight, sums[1] + weight * y, sums[2] + weight * y * y];
            }
            let before = std::mem::replace(&mut scale, (sums[2] / histogram.total()).sqrt());
            centre += sums[1] / sums[0];
            if (scale / before - 1.0).abs() < 1e-5 {
                break;
            }
        }
        // The hyperbolic's constant is left out, as it is never compared with another density.
        let constant = -scale.ln() - 0.5 * std::f64::consts::TAU.ln();
        let log = |j: usize| {
            let u = (grid.node(j) - centre) / scale;
            constant - u * u / (1.0 + self.stretch(u))
        };
        Spline::new(grid, (0..CELLS).map(log).collect())
    }

    /// The score at `u` is `-u` over this.
    fn stretch(self, u: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Smooth { .. } => 1.0,
            Self::Hyperbolic => (1.0 + (u / KNEE).powi(2)).sqrt(),
        }
    }
}
