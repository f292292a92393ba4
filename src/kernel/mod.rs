//! The fused pair kernel: weights of all pairs of rows, and their product with the rows.
//!
//! For whitened rows `z`, the squared distance of a pair is `|zᵢ|² + |zⱼ|² - 2 zᵢ·zⱼ`, and
//! `Σ wᵢⱼ (zᵢ - zⱼ)(zᵢ - zⱼ)'` needs only the totals `Σⱼ wᵢⱼ` and the products `Σⱼ wᵢⱼ zⱼ`.
//! That is about `4p` flops a pair, and no `n` by `n` array.

mod isa;
mod panels;
mod tile;

use std::ops::Range;

pub use isa::Isa;
use ndarray::Array2;
pub use panels::Panels;

/// Rows are padded to a multiple of this.
pub const ROW_PADDING: usize = 8;

/// The weight `1 / max(d + offset, floor)` of a pair at squared distance `d`.
#[derive(Debug, Clone, Copy)]
pub struct Reciprocal {
    pub offset: f64,
    pub floor: f64,
}

impl Reciprocal {
    pub fn at(self, d: f64) -> f64 {
        1.0 / (d + self.offset).max(self.floor)
    }
}

/// Whitened rows. Row `i` is paired with each row `j` for which `i < j <= i + reach`.
pub struct PairRows<'a> {
    pub z: &'a Panels,
    /// Rows and columns without the padding.
    pub shape: (usize, usize),
    /// Squared norms, one for each padded row.
    pub norms: &'a [f64],
    /// How often each padded row occurs, unless each occurs once.
    pub counts: Option<&'a [f64]>,
    pub reach: usize,
    pub weight: Reciprocal,
}

/// The sums over all pairs whose first row lies in one strip of rows.
pub struct StripSums {
    /// `Σⱼ wᵢⱼ zⱼ` for each row of the strip.
    pub products: Array2<f64>,
    /// The total weight of each row, from the strip's first to its last partner.
    pub totals: Vec<f64>,
}

impl PairRows<'_> {
    /// Sums one strip, which must start at a multiple of [`ROW_PADDING`].
    ///
    /// Pairs whose distance would cancel or overflow get no weight. They go to `on_skipped`,
    /// for the caller to sum by direct differences.
    pub fn sum_strip(
        &self,
        isa: Isa,
        strip: Range<usize>,
        on_skipped: &mut dyn FnMut(usize, usize),
    ) -> StripSums {
        isa.dispatch(tile::Strip { rows: self, strip, on_skipped })
    }
}
