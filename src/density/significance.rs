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
/// In a joint climb, directions of noise share what there is to gain. On average, each gains 1.2 to 1.6 for each of
/// the others, at any number of rows.
const JOINT_PER_RIVAL: f64 = 1.75;
/// The chance that Gaussian directions pass, unsearched.
const LEVEL: f64 = 1e-3;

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
    static UNSEARCHED: LazyLock<f64> = LazyLock::new(|| chi2_upper_quantile(LEVEL, TILTS - 3));
    *UNSEARCHED + search_cost(size, p, n_rows)
}

/// How the directions of noise came about, which says how far from Gaussian they are on average.
#[derive(Clone, Copy)]
pub enum Bar {
    /// At most, if each was sought and fitted with no regard to the others.
    Free,
    /// At most, if they were kept uncorrelated and climbed a smooth contrast together.
    Joint,
    /// The same, but as is usual.
    Usual,
}

impl Bar {
    /// For the mean statistic of so many, each of which was sought among so many `rivals` in so many rows.
    fn height(self, count: usize, rivals: usize, n_rows: f64) -> f64 {
        let unsearched = || chi2_upper_quantile(LEVEL, (TILTS - 3) * count) / count as f64;
        match self {
            Self::Free => unsearched() + search_cost(rivals, rivals, n_rows),
            Self::Joint => unsearched() + JOINT_PER_RIVAL * (rivals + 1) as f64,
            Self::Usual => (TILTS - 3) as f64 + JOINT_PER_RIVAL * rivals as f64,
        }
    }
}

/// How many of these `statistics` are those of sources among `p` directions. They decrease, and each comes with the
/// independent rows that it is worth.
///
/// Weak sources are evidence for each other. A search gains by chance only where it can turn a component at little
/// loss, so a stronger component is only in part a rival. Directions of noise are therefore as weak, on average, as
/// their own number allows. The largest group of the weakest components that stays under the `bar` is taken for noise.
pub fn count_sources(statistics: &[(f64, f64)], p: usize, bar: Bar) -> usize {
    let is_noise = |&first: &usize| {
        let (sources, rest) = statistics.split_at(first);
        let mean = (rest.iter().map(|own| own.0).sum::<f64>() / rest.len() as f64).max(1.0);
        let partly = sources.iter().map(|own| (2.0 * mean / (mean + own.0)).powi(2)).sum::<f64>();
        mean < bar.height(rest.len(), p.min(p - first + partly.round() as usize), rest[0].1)
    };
    let most = statistics.len().min(p);
    (0..most).find(is_noise).unwrap_or(most)
}

/// What the other components say of one.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Standing {
    #[default]
    Alone,
    /// It is a source for the number of others like it, however weak it is.
    Vouched,
    /// It has not been found significant, but is fitted all the same. Weak sources hold each other in place.
    Guest,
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
