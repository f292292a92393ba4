//! What a refined fit is asked for.

use crate::dependence::Arrangement;
use crate::outliers::Options;
use crate::solve::Goal;
use crate::table::Rank;
use crate::{Error, Result};

#[derive(Clone)]
pub struct Request {
    /// For each component, the size of its support, unless the data is to choose it.
    pub counts: Vec<Option<usize>>,
    /// Whether there may be fewer components, as the rank allows.
    pub up_to_rank: bool,
    /// Whether to leave out components that cannot be told from Gaussian noise.
    pub only_significant: bool,
    /// Whether [`Fit::firm`](super::Fit::firm) is to be worked out for dense components too.
    pub counts_columns: bool,
    pub goal: Goal,
    /// Of the principal subspace to work in, if not in the columns.
    pub max_rank: Option<Rank>,
    /// The highest order of a source's autoregression. Above zero, all rows must be at hand.
    pub max_lag: usize,
    /// The rows, in order, that do not follow the one before them in time.
    pub breaks: Vec<usize>,
    pub arrangement: Arrangement,
    pub options: Options,
}

impl Request {
    /// The counts of the components that were asked for and are missing, once so many are found.
    pub fn owed(&self, found: usize) -> &[Option<usize>] {
        if self.only_significant { &[] } else { &self.counts[found..] }
    }

    /// The time of a row. A break counts as one step more.
    pub fn time(&self, row: usize) -> usize {
        row + self.breaks.partition_point(|&start| start <= row)
    }

    /// What can be asked of so many inliers, in so many columns.
    pub fn within(&self, n_inliers: usize, rank: usize) -> Result<Self> {
        if self.counts.len() > rank && !self.up_to_rank {
            return Err(Error::AboveRank { rank, asked: self.counts.len() });
        }
        let counts = self.counts.iter().take(rank).map(|count| count.map(|count| count.min(rank)));
        let request = Self { counts: counts.collect(), ..self.clone() };
        let sizes = request.counts.iter().flatten().copied();
        let needed = 2 + sizes.fold(request.owed(0).len().max(1), usize::max);
        (n_inliers >= needed)
            .then_some(request)
            .ok_or(Error::TooFewInliers { found: n_inliers, needed })
    }
}
