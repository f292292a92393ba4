//! The standardised and winsorised view of a table.

use serde::{Deserialize, Serialize};

/// A cell `x` of column `j` counts as `(x - centres[j]) * factors[j]`, clamped to `±limit`. A missing cell counts
/// as 0. No product then holds a NaN, a wild value or a large offset, and the zeros of a column all stay equal.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Window {
    pub centres: Vec<f64>,
    pub factors: Vec<f64>,
    pub limit: f64,
}

/// The window of one column.
#[derive(Debug, Clone, Copy)]
pub struct ColumnWindow {
    pub centre: f64,
    pub factor: f64,
    pub limit: f64,
}

impl Window {
    #[inline(always)]
    pub fn column(&self, j: usize) -> ColumnWindow {
        ColumnWindow { centre: self.centres[j], factor: self.factors[j], limit: self.limit }
    }

    /// What a standardised value counts as.
    #[inline(always)]
    pub fn winsorize(z: f64, limit: f64) -> f64 {
        // Each comparison is one vector instruction, which `clamp` and `min` are not.
        let z = if z.is_nan() { 0.0 } else { z };
        let z = if z < limit { z } else { limit };
        if z > -limit { z } else { -limit }
    }
}

impl ColumnWindow {
    #[inline(always)]
    pub fn standardize(self, x: f64) -> f64 {
        (x - self.centre) * self.factor
    }

    /// The entry of `Z`.
    #[inline(always)]
    pub fn at(self, x: f64) -> f64 {
        Window::winsorize(self.standardize(x), self.limit)
    }

    /// Whether the cell is neither missing nor beyond the limit.
    #[inline(always)]
    pub fn holds(self, x: f64) -> bool {
        self.standardize(x).abs() <= self.limit
    }
}
