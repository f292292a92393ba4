//! The cells in which a component's values are counted, and functions tabulated on them.
//!
//! Cells are equally wide within each octave of `1 + |u|`, where `u` is the value less a centre,
//! over a scale. So the bits of a float give its cell, and one grid resolves both the narrow bulk
//! and the long tails of a heartbeat.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

/// Each octave has two to this power of cells.
const RESOLUTION: u32 = 5;
/// Sixteen octaves either way.
pub const CELLS: usize = 32 << RESOLUTION;

/// The cells in units of `u`. A tabulated function is the quadratic spline with one coefficient
/// at each cell's node, so its mean over rows is a weighted sum of those coefficients.
pub struct Cells {
    pub nodes: [f64; CELLS],
    pub widths: [f64; CELLS],
    /// Each node's basis function has the integral `bounds[j + 1] - bounds[j]`.
    pub bounds: [f64; CELLS + 1],
    /// At each cell's left and right edge, the value of the neighbouring node's basis function.
    pub spills: [[f64; 2]; CELLS],
    /// One over the distance from each node to the next.
    nearness: [f64; CELLS],
}

impl Cells {
    /// The length that a node stands for.
    pub fn length(&self, node: usize) -> f64 {
        self.bounds[node + 1] - self.bounds[node]
    }
}

pub static UNIT: LazyLock<Cells> = LazyLock::new(|| {
    let edge = |index: isize| {
        let signed = index - (CELLS / 2) as isize;
        let bits = ((signed.unsigned_abs() as u32) << (23 - RESOLUTION)) + 1f32.to_bits();
        (f64::from(f32::from_bits(bits)) - 1.0).copysign(signed as f64)
    };
    let around = |j: usize| [-1, 0, 1].map(|step| edge(j as isize + step));
    let width = |j: isize| edge(j + 1) - edge(j);
    let spill = |j: isize, step: isize| width(j) / (width(j) + width(j + step));
    Cells {
        spills: std::array::from_fn(|j| [-1, 1].map(|step| spill(j as isize, step))),
        nearness: std::array::from_fn(|j| 2.0 / (width(j as isize) + width(j as isize + 1))),
        nodes: std::array::from_fn(|j| 0.5 * (around(j)[1] + around(j)[2])),
        widths: std::array::from_fn(|j| around(j)[2] - around(j)[1]),
        bounds: std::array::from_fn(|j| around(j).iter().sum::<f64>() / 3.0),
    }
});

/// The functions `terms` at each node, made orthonormal in turn under the standard Gaussian.
pub fn orthonormal_terms<const N: usize>(terms: impl Fn(f64) -> [f64; N]) -> Vec<[f64; N]> {
    let mass = |j: usize| {
        UNIT.length(j) * (-0.5 * UNIT.nodes[j].powi(2)).exp() / std::f64::consts::TAU.sqrt()
    };
    let mut values: Vec<[f64; N]> = UNIT.nodes.iter().map(|&u| terms(u)).collect();
    for (k, earlier) in (0..N).flat_map(|k| (0..=k).map(move |earlier| (k, earlier))) {
        let share: f64 = values.iter().enumerate().map(|(j, v)| mass(j) * v[k] * v[earlier]).sum();
        for v in &mut values {
            v[k] = if earlier < k { v[k] - share * v[earlier] } else { v[k] / share.sqrt() };
        }
    }
    values
}

/// The cell of `u`, and how far across it `u` lies, from zero to one.
#[inline(always)]
pub fn locate(u: f32) -> (u32, f32) {
    let (shift, half) = (23 - RESOLUTION, CELLS as u32 / 2);
    let bits = ((u.abs() + 1.0).to_bits() - 1f32.to_bits()).min((half << shift) - 1);
    let position = if u < 0.0 { (half << shift) - 1 - bits } else { (half << shift) + bits };
    let across = (position & ((1 << shift) - 1)) as i32 as f32 / (1 << shift) as f32;
    (position >> shift, across)
}

/// Where the cells lie among the values of a component of unit variance.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub centre: f64,
    pub scale: f64,
}

impl Default for Grid {
    fn default() -> Self {
        Self { centre: 0.0, scale: 1.0 }
    }
}

impl Grid {
    pub fn node(self, cell: usize) -> f64 {
        self.centre + self.scale * UNIT.nodes[cell]
    }

    pub fn locate(self, y: f64) -> (usize, f64) {
        let (cell, across) = locate(((y - self.centre) / self.scale) as f32);
        (cell as usize, f64::from(across))
    }
}

/// A smooth function of a component's values. Its copies share their tables.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Spline {
    pub grid: Grid,
    /// The spline's coefficients.
    pub values: Arc<[f64]>,
    /// The slope at the left edge of each cell, and its change across the cell.
    pub slopes: Arc<[[f32; 2]]>,
}

impl Spline {
    pub fn new(grid: Grid, values: Vec<f64>) -> Self {
        let (mut edges, factor) = ([0.0; CELLS + 1], 1.0 / grid.scale);
        let rises = values[1..].iter().zip(&values).zip(&UNIT.nearness);
        for (edge, ((after, before), nearness)) in edges[1..].iter_mut().zip(rises) {
            *edge = (after - before) * nearness * factor;
        }
        let slopes = edges.windows(2).map(|e| [e[0] as f32, (e[1] - e[0]) as f32]).collect();
        Self { grid, values: values.into(), slopes }
    }

    pub fn grids(splines: &[&Self]) -> Vec<Grid> {
        splines.iter().map(|spline| spline.grid).collect()
    }

    /// Minus infinity beyond the grid.
    pub fn value(&self, y: f64) -> f64 {
        if (y - self.grid.centre).abs() > self.grid.scale * UNIT.bounds[CELLS] {
            return f64::NEG_INFINITY;
        }
        let (cell, across) = self.grid.locate(y);
        let [left, change] = self.slopes[cell].map(f64::from);
        let rise = left * (across - 0.5) + 0.5 * change * across * across;
        self.values[cell] + self.grid.scale * UNIT.widths[cell] * rise
    }

    pub fn slope(&self, y: f64) -> f64 {
        let (cell, across) = self.grid.locate(y);
        f64::from(self.slopes[cell][0]) + across * f64::from(self.slopes[cell][1])
    }

    /// The slope at a cell's node.
    pub fn middle_slope(&self, cell: usize) -> f64 {
        f64::from(self.slopes[cell][0] + 0.5 * self.slopes[cell][1])
    }

    /// The second derivative.
    pub fn second_derivative(&self, cell: usize) -> f64 {
        f64::from(self.slopes[cell][1]) / (self.grid.scale * UNIT.widths[cell])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_reproduces_a_parabola_across_octaves() {
        let grid = Grid { centre: 0.3, scale: 0.5 };
        let spline = Spline::new(grid, (0..CELLS).map(|j| grid.node(j).powi(2)).collect());
        for y in [-900.0, -3.2, -0.2, 0.299, 0.3, 0.8, 0.81, 40.0f64] {
            let width = grid.scale * UNIT.widths[grid.locate(y).0];
            assert!((spline.value(y) - y * y).abs() < width * width, "{y}");
            assert!((spline.slope(y) - 2.0 * y).abs() < width, "{y}");
        }
    }
}
