//! The weighted mean of `v v'` over differences `v` of rows: one pass of an M-estimator.

mod across;
mod direct;
mod part;

use std::ops::Range;

use ndarray::Array2;

pub use self::across::{ACROSS_PARTNERS, sum_across};
use super::Weight;
use crate::kernel::{Falloff, Isa, Precision};
use crate::parallel::reduce_blocks;
use crate::table::Sample;
use crate::{Control, Result};

/// First rows per task: a multiple of every kernel's block height.
const STRIP_ROWS: usize = 96;
/// First rows per part when each row has few partners, so that a part stays in cache.
const BAND_ROWS: usize = 8 * STRIP_ROWS;

/// How many partners each row gets.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Partners {
    /// All pairs for small samples, a few partners for large ones.
    Auto,
    All,
    Count(usize),
}

impl Partners {
    pub const AUTO_MAX_ROWS: usize = 5000;
    pub const AUTO_COUNT: usize = 24;

    /// The count for `n` rows, or `None` where that comes to all pairs.
    pub fn resolve(self, n: usize) -> Option<usize> {
        match self {
            Self::Auto if n > Self::AUTO_MAX_ROWS => Some(Self::AUTO_COUNT),
            Self::Count(count) if count < n / 2 => Some(count),
            _ => None,
        }
    }
}

/// What changes from one sum over the pairs to the next.
#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub whitener: &'a Array2<f64>,
    pub weight: Falloff,
    pub precision: Precision,
}

/// Returns [`Pairs::sum_part`] of each part, given the centre.
pub type Delegate<'a> =
    dyn Fn(&[Range<usize>], &[f64], Pass<'_>) -> Result<Vec<Array2<f64>>> + Sync + 'a;

/// A set of pairs of rows.
pub struct Pairs<'a> {
    sample: Sample<'a>,
    /// The rows in a random order, each paired cyclically with so many of the next.
    band: Option<(&'a [usize], usize)>,
    /// Rows before this one are paired only with rows from it on.
    first_partner: usize,
    centre: &'a [f64],
    /// The number of pairs, repeats included.
    mass: f64,
    isa: Isa,
    delegate: Option<&'a Delegate<'a>>,
}

impl<'a> Pairs<'a> {
    /// `centre` should lie among the bulk of the rows. It affects speed and rounding only.
    pub fn all(sample: Sample<'a>, centre: &'a [f64]) -> Self {
        let mass = 0.5 * sample.size() * (sample.size() - 1.0);
        Self {
            sample,
            band: None,
            first_partner: 0,
            centre,
            mass,
            isa: Isa::best(),
            delegate: None,
        }
    }

    /// Incomplete symmetrization (Dümbgen and Nordhausen 2024) of the rows in `order`.
    pub fn band(
        sample: Sample<'a>,
        centre: &'a [f64],
        order: &'a [usize],
        partners: usize,
    ) -> Self {
        let n = order.len();
        let count = |position: usize| sample.weight(order[position % n]);
        let mut mass = (n * partners) as f64;
        if sample.has_weights() {
            let mut window: f64 = (0..partners).map(count).sum();
            mass = 0.0;
            for position in 0..n {
                window += count(position + partners) - count(position);
                mass += count(position) * window;
            }
        }
        Self {
            sample,
            band: Some((order, partners)),
            first_partner: 0,
            centre,
            mass,
            isa: Isa::best(),
            delegate: None,
        }
    }

    pub fn with_isa(self, isa: Isa) -> Self {
        Self { isa, ..self }
    }

    /// Has the parts of a sum over all pairs computed by `delegate`, if there are several.
    pub fn with_delegate(self, delegate: Option<&'a Delegate<'a>>) -> Self {
        Self { delegate, ..self }
    }

    /// The sum over all these pairs in double precision, and their total weight.
    pub fn weighted_sum(
        &self,
        whitener: &Array2<f64>,
        weight: Falloff,
        control: &Control,
    ) -> Result<(Array2<f64>, f64)> {
        let pass = Pass { whitener, weight, precision: Precision::Double };
        let of_part = |part| self.sum_and_weight(part, pass, control);
        let n = self.sample.n_rows();
        let block = self.band.map_or(n, |(_, partners)| BAND_ROWS.max(4 * partners));
        reduce_blocks(0..n, block, &of_part, &|a, b| (a.0 + b.0, a.1 + b.1))
    }

    /// The mean of `u(|v|²) v v'` over the whitened differences `v`.
    pub fn mean(
        &self,
        whitener: &Array2<f64>,
        weight: Weight,
        precision: Precision,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let (falloff, stretch) = weight.falloff.with_exact_floor();
        let pass = Pass { whitener: &(whitener * stretch), weight: falloff, precision };
        let of_part = |part| self.sum_part(part, pass, control);
        let zero = || Array2::zeros(whitener.dim());
        let sum = if let Some((order, partners)) = self.band {
            reduce_blocks(0..order.len(), BAND_ROWS.max(4 * partners), &of_part, &|a, b| a + b)?
        } else {
            let parts = equal_parts(self.sample.n_rows(), whitener.nrows());
            match self.delegate.filter(|_| parts.len() > 1) {
                Some(delegate) => {
                    let sums = delegate(&parts, self.centre, pass)?;
                    control.add_pairs(self.mass as u64);
                    sums.into_iter().fold(zero(), |sum, part| sum + part)
                }
                None => parts.into_iter().try_fold(zero(), |sum, part| Ok(sum + of_part(part)?))?,
            }
        };
        Ok(weight.mean(sum, self.mass))
    }
}

/// Ranges of first rows with equally many pairs. Each part whitens all later rows, so there are
/// few enough for that to cost little.
fn equal_parts(n: usize, p: usize) -> Vec<Range<usize>> {
    let count = ((n * n / 2) >> 25).min(n / (100 * p)).clamp(1, 256);
    let start = |part: usize| n - (n as f64 * (1.0 - part as f64 / count as f64).sqrt()) as usize;
    (0..count).map(|part| start(part)..start(part + 1)).collect()
}

fn add_optional(a: Option<Array2<f64>>, b: Option<Array2<f64>>) -> Option<Array2<f64>> {
    a.into_iter().chain(b).reduce(|a, b| a + b)
}
