//! The test of a component against Gaussian noise. A search of Gaussian data also finds directions that look
//! non-Gaussian, so the density's statistic must pass what such a search reaches.

use statrs::function::factorial::ln_binomial;

use super::Density;
use super::family::TILTS;
use super::information::Inflation;
use crate::serial::test_inflation;
use crate::statistics::chi2_upper_quantile;

/// What each free loading can add to the statistic on Gaussian data: in a sparse component, and in
/// one that uses every column. `benches/accuracy.py` measures the resulting false alarm rate.
const NULL_PER_LOADING: (f64, f64) = (4.0, 6.0);
/// With few rows a loading, a search can shape the density itself, and each adds this much more for
/// every loading per row.
const OVERFIT: f64 = 30.0;

impl Density {
    /// By how much the statistic passes what a search of Gaussian data rarely reaches, for a
    /// component that uses `s = size` of `p` columns: `2 n J - χ²₆(0.999) - c (s - 1) - 2 log C(p, s)`, where `c` is
    /// what a free loading can add.
    pub fn evidence(&self, size: usize, p: usize) -> f64 {
        self.evidence_under(1.0, size, p)
    }

    /// The evidence, where so many rows, the `inflation`, are worth one independent row.
    fn evidence_under(&self, inflation: f64, size: usize, p: usize) -> f64 {
        let (statistic, n_rows) = (self.statistic / inflation, self.n_rows / inflation);
        let (sparse, dense) = NULL_PER_LOADING;
        let search = |size: usize| {
            let by_share = (dense - sparse) * (size as f64 / p as f64).powi(4);
            let each = sparse + by_share.max(OVERFIT * size as f64 / n_rows);
            each * (size - 1) as f64 + 2.0 * ln_binomial(p as u64, size as u64)
        };
        statistic - chi2_upper_quantile(1e-3, TILTS - 3) - search(size).min(search(p))
    }

    /// The factor by which serial dependence in the values `y` inflates the statistic.
    pub fn test_inflation(&self, y: Vec<f64>) -> f64 {
        let gains = y.iter().map(|&y| self.log.value(y).max(-1e3) + 0.5 * y * y).collect();
        test_inflation(y, gains)
    }

    /// Whether a component that would be significant in independent rows stays so under this inflation. One of
    /// less than a tenth is within the test's own error, and is ignored.
    pub fn outlasts(&self, Inflation { test, .. }: Inflation, size: usize, p: usize) -> bool {
        test < 1.1 || self.evidence_under(test, size, p) > 0.0
    }
}
