//! The test of a component against Gaussian noise. A search of Gaussian data also finds directions that look
//! non-Gaussian, so the density's statistic must pass what such a search reaches.

use std::sync::LazyLock;

use statrs::function::factorial::ln_binomial;

use super::Density;
use super::family::TILTS;
use crate::statistics::chi2_upper_quantile;

/// What each free loading can add to the statistic on Gaussian data: in a sparse component, and in
/// one that uses every column. `benches/accuracy.py` measures the resulting false alarm rate.
const NULL_PER_LOADING: (f64, f64) = (4.0, 6.0);
/// With few rows a loading, a search can shape the density itself, and each adds this much more for
/// every loading per row.
const OVERFIT: f64 = 30.0;
/// However many sources there are, a component is tested as if so many directions were noise.
const MIN_NOISY: usize = 16;

/// What the search for a component with `s = size` of `p` columns can add to its statistic, in so many independent
/// rows: `c (s - 1) + 2 log C(p, s)`, where `c` is what a free loading can add.
pub fn search_cost(size: usize, p: usize, n_rows: f64) -> f64 {
    let (sparse, dense) = NULL_PER_LOADING;
    let search = |size: usize| {
        let by_share = (dense - sparse) * (size as f64 / p as f64).powi(4);
        let each = sparse + by_share.max(OVERFIT * size as f64 / n_rows);
        each * (size - 1) as f64 + 2.0 * ln_binomial(p as u64, size as u64)
    };
    search(size).min(search(p))
}

/// What such a search of Gaussian data rarely reaches: that cost and `χ²₆(0.999)`.
pub fn null_level(size: usize, p: usize, n_rows: f64) -> f64 {
    static UNSEARCHED: LazyLock<f64> = LazyLock::new(|| chi2_upper_quantile(1e-3, TILTS - 3));
    *UNSEARCHED + search_cost(size, p, n_rows)
}

/// How many of `p` directions may be noise, by a step-up procedure (Hochberg 1988). `passes` says whether one of
/// `count` components, given by its rank, is significant in so many directions.
///
/// The more Gaussian directions there are, the higher a search reaches in them by chance. But each component
/// was pursued only outside those before it. If one passes what so few directions allow, it is a source, and
/// so are the stronger ones.
pub fn step_up(count: usize, p: usize, passes: impl Fn(usize, usize) -> bool) -> usize {
    let mut bounds = (0..count.min(p)).map(|rank| (rank, 2 * (p - 1 - rank) + MIN_NOISY));
    bounds.rfind(|&(rank, bound)| bound < p && passes(rank, bound)).map_or(p, |last| last.1)
}

impl Density {
    /// By how much the statistic passes the [`null_level`].
    pub fn evidence(&self, size: usize, p: usize) -> f64 {
        self.statistic - null_level(size, p, self.n_rows)
    }

    /// The statistic on at most so many of the rows.
    pub fn statistic_on(&self, n_rows: usize) -> f64 {
        self.statistic * (n_rows as f64 / self.n_rows).min(1.0)
    }

    /// What each of these values of unit variance adds to the statistic, but for a factor and a constant.
    pub fn gains(&self, y: &[f32]) -> Vec<f64> {
        y.iter().map(|&y| f64::from(y)).map(|y| self.log.value(y).max(-1e3) + 0.5 * y * y).collect()
    }
}
