//! The fused pair kernel: weights of all pairs of rows, and their product with the rows.
//!
//! For whitened rows `z`, the squared distance of a pair is `|zᵢ|² + |zⱼ|² - 2 zᵢ·zⱼ`, and
//! `Σ wᵢⱼ (zᵢ - zⱼ)(zᵢ - zⱼ)'` needs only the totals `Σⱼ wᵢⱼ` and the products `Σⱼ wᵢⱼ zⱼ`.
//! That is about `4p` flops a pair, and no `n` by `n` array.

mod block;
mod isa;
mod packed;
mod real;
mod strip;
mod tile;

use std::ops::Range;

pub use isa::{F32_LANES, F64_LANES, Isa};
use ndarray::Array2;
use packed::Packed;
use real::Real;
use serde::{Deserialize, Serialize};
use strip::Strip;

/// The weight of a pair at squared distance `d`. With `x = max(d + offset, floor)`, it is `1 / x`, or
/// `exp(-decay x)` for a positive `decay`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Falloff {
    pub offset: f64,
    pub floor: f64,
    pub decay: f64,
}

impl Falloff {
    pub fn reciprocal(offset: f64, floor: f64) -> Self {
        Self { offset, floor, decay: 0.0 }
    }

    pub fn at(self, d: f64) -> f64 {
        let x = (d + self.offset).max(self.floor);
        if self.decay > 0.0 { (-self.decay * x).exp() } else { 1.0 / x }
    }

    /// Most pairs may be at the floor, and would all share its rounding error. This moves it to a power of two,
    /// and gives the factor on the rows that leaves a sum of `v v' / x` as it was.
    pub fn with_exact_floor(self) -> (Self, f64) {
        if self.decay > 0.0 || !self.floor.is_normal() {
            return (self, 1.0);
        }
        let floor = 2f64.powi(self.floor.log2() as i32);
        let factor = floor / self.floor;
        (Self::reciprocal(factor * self.offset, floor), factor.sqrt())
    }

    fn least_denominator(self) -> f64 {
        self.offset.max(self.floor)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Precision {
    /// Twice as fast, and good to about six digits. Rows too large for it are summed in double.
    Single,
    Double,
}

/// Whitened rows. Row `i` is paired with each row `j` for which `i < j <= i + bandwidth`.
pub struct Rows<'a> {
    pub z: &'a Array2<f64>,
    /// Squared norms.
    pub norms: &'a [f64],
    /// How often each row occurs, unless each occurs once.
    pub counts: Option<&'a [f64]>,
    pub bandwidth: usize,
    /// Rows before this one are not partners.
    pub first_partner: usize,
    pub weight: Falloff,
}

/// The sums over all pairs whose first row lies in one strip of rows.
pub struct StripSums {
    /// `Σⱼ wᵢⱼ zⱼ` for each row of the strip.
    pub products: Array2<f64>,
    /// The total weight of each row, from the strip's first to its last partner.
    pub totals: Vec<f64>,
}

/// Rows made ready for summing.
pub struct Kernel(Storage);

enum Storage {
    Single(Packed<f32>),
    Double(Packed<f64>),
}

impl Kernel {
    pub fn new(rows: &Rows<'_>, precision: Precision) -> Self {
        let fits = |norm: &f64| 4.0 * norm + rows.weight.least_denominator() < f32::LARGEST;
        Self(if precision == Precision::Single && rows.norms.iter().all(fits) {
            Storage::Single(Packed::new(rows))
        } else {
            Storage::Double(Packed::new(rows))
        })
    }

    /// Pairs whose distance would cancel or overflow get no weight. They go to `on_skipped`,
    /// for the caller to sum by direct differences.
    pub fn sum_strip(
        &self,
        isa: Isa,
        strip: Range<usize>,
        on_skipped: &mut dyn FnMut(usize, usize),
    ) -> StripSums {
        match &self.0 {
            Storage::Single(rows) => isa.dispatch(Strip { rows, strip, on_skipped }),
            Storage::Double(rows) => isa.dispatch(Strip { rows, strip, on_skipped }),
        }
    }
}
