//! Dependence between rows: in time, within groups, and between copies.
//!
//! It multiplies the variance of a mean of products `a b` by `1 + Σ ρₐ ρ_b / n`, summed over all pairs of two rows
//! (Bartlett 1935), which we call an inflation. Pairs are pooled by their lag: in the table, or within their group.
//! No lag is left out, since the errors in the `ρ` of two independent series cancel in that sum.

mod arrangement;
mod autocorrelation;
mod blocks;
mod copies;
mod persistence;
mod series;
mod sorting;
mod unevenness;

use std::borrow::Cow;
use std::collections::HashMap;

use ndarray::Array2;

pub use self::arrangement::Arrangement;
pub use self::autocorrelation::Sequences;
use self::blocks::{BLOCK_MEMORIES, MIN_BLOCKS, blocks};
pub use self::copies::originals;
pub use self::persistence::NEGLIGIBLE;
use self::persistence::{Persistence, far_lag, whitened};
pub use self::series::{Series, test_inflation};
use self::sorting::{centre, is_sorted};
use crate::table::Sample;
use crate::{Control, Result};

/// The consecutive rows that it takes to allow for dependence.
pub const STRETCH: usize = 30_000;
/// A stretch holds at least so many of a long period.
const PERIODS: usize = 16;
/// A period is sought in at most so many rows, so that the transform takes little memory.
const MAX_REACH: usize = 1 << 22;
/// Fewer rows show no dependence.
const MIN_ROWS: usize = 8;

#[derive(Default)]
pub struct Dependence {
    /// Each order in which the rows depend on each other. Of their inflations, the largest holds.
    pub series: Vec<Series>,
    /// The inflation that is due to copies, which the `series` leave out.
    pub copies: f64,
    /// Whether the rows depend on each other in the order of the table. That is not allowed for if it is no time.
    pub is_serial: bool,
    /// Whether the first series is that of the groups.
    has_groups: bool,
}

impl Dependence {
    /// Among these `rows`.
    pub fn new(
        sample: Sample<'_>,
        rows: &[usize],
        arrangement: &Arrangement,
        control: &Control,
    ) -> Result<Self> {
        let mut own = Self { copies: arrangement.design_effect(rows), ..Self::default() };
        let mut rows = Cow::from(rows);
        if !arrangement.places.is_empty() {
            rows.to_mut().sort_unstable_by_key(|&i| arrangement.places[i]);
        }
        let table = Table { sample, rows: arrangement.distinct(&rows), arrangement, control };
        if table.rows.len() < MIN_ROWS {
            return Ok(own);
        }
        own.series.extend(table.in_groups()?);
        own.has_groups = !own.series.is_empty();
        let (is_serial, reach) = table.glance()?;
        own.is_serial = is_serial;
        if is_serial && arrangement.time_series != Some(false) {
            own.series.push(table.series(table.middle(reach.max(STRETCH)))?);
            if table.rows.len() > reach.max(STRETCH) {
                let mut thinned = table.series(table.thinned(STRETCH))?;
                thinned.weight = table.rows.len() as f64 / thinned.rows.len() as f64;
                own.series.push(thinned);
            }
        }
        Ok(own)
    }

    /// Of a table of which these rows are a random sample, in order, of one in so many. `near` is that of a
    /// stretch of its consecutive rows.
    pub fn of_table(mut self, weight: f64, near: Self) -> Self {
        self.series.iter_mut().for_each(|series| series.weight *= weight);
        Self {
            series: near.series.into_iter().chain(self.series).collect(),
            copies: 1.0 + weight * (self.copies - 1.0),
            is_serial: self.is_serial || near.is_serial,
            has_groups: false,
        }
    }

    /// Whether the rows depend on each other in a way that is not allowed for.
    pub fn is_ignored(&self) -> bool {
        self.is_serial && self.series.is_empty()
    }

    /// Whether anything is to be allowed for.
    pub fn matters(&self) -> bool {
        !self.series.is_empty() || self.copies >= NEGLIGIBLE
    }

    /// For each of the `n` rows, the number of the block with which it is to be resampled. Nothing, if each can go
    /// alone. Groups are kept whole, unless they are fewer than the `least`.
    pub fn blocks(&self, n: usize, arrangement: &Arrangement, least: usize) -> Vec<usize> {
        let rows = arrangement.distinct(&Vec::from_iter(0..n));
        let of_distinct = match &self.series[..] {
            _ if self.has_groups => {
                let groups = Vec::from_iter(rows.iter().map(|&i| arrangement.groups[i]));
                blocks(&groups, f64::INFINITY, least)
            }
            all @ [near, ..] => {
                let period = near.sequences.period(&near.pooled);
                let memory = all.iter().map(|own| own.of_table(own.memory)).fold(1.0, f64::max);
                let strands = Vec::from_iter(rows.iter().map(|&i| arrangement.place(i) % period));
                blocks(&strands, BLOCK_MEMORIES * memory, MIN_BLOCKS)
            }
            _ if rows.len() < n => (0..rows.len()).collect(),
            _ => return Vec::new(),
        };
        let originals = rows.iter().map(|&i| arrangement.original(i));
        let of_original: HashMap<_, _> = originals.zip(of_distinct).collect();
        (0..n).map(|i| of_original[&arrangement.original(i)]).collect()
    }
}

/// Distinct rows, in the order of their places.
struct Table<'a> {
    sample: Sample<'a>,
    rows: Vec<usize>,
    arrangement: &'a Arrangement,
    control: &'a Control,
}

impl Table<'_> {
    /// Whether the rows depend on each other in their order, and how many consecutive ones it takes to show that.
    ///
    /// It looks at a few from the middle, and then at as many from all over the table.
    fn glance(&self) -> Result<(bool, usize)> {
        let (few, place) = (2048.max(20 * self.sample.n_columns()), |i| self.arrangement.place(i));
        let is_long = self.rows.len() > 2 * few;
        let is_serial = |(rows, sequences): (Vec<usize>, Sequences)| {
            let (values, persistence) = self.look(&rows, &sequences)?;
            let is_time = self.arrangement.time_series == Some(true);
            Ok(persistence.is_evident
                && (is_time || !is_sorted(values, &persistence, &sequences, self.control)?))
        };
        let near = || {
            let lag =
                is_long.then(|| far_lag(self.sample, self.central(MAX_REACH), place)).flatten();
            let reach = if is_long { few.max(PERIODS * lag.unwrap_or(0)) } else { self.rows.len() };
            is_serial(self.middle(reach)).map(|is_serial| (is_serial, reach))
        };
        let far = || Ok(is_long && is_serial(self.thinned(few))?);
        // Large copies keep all threads busy by themselves, and two at once would take too much memory.
        let (near, far): (Result<_>, Result<_>) = match few * self.sample.n_columns() < 1 << 20 {
            true => rayon::join(near, far),
            false => (near(), far()),
        };
        let (is_serial, reach) = near?;
        Ok((is_serial || far?, reach))
    }

    fn central(&self, limit: usize) -> &[usize] {
        &self.rows[self.rows.len().saturating_sub(limit) / 2..][..self.rows.len().min(limit)]
    }

    fn middle(&self, limit: usize) -> (Vec<usize>, Sequences) {
        let rows = self.central(limit);
        (rows.to_vec(), Sequences::new([rows.iter().map(|&i| self.arrangement.place(i))]))
    }

    fn thinned(&self, limit: usize) -> (Vec<usize>, Sequences) {
        let rows =
            Vec::from_iter(self.rows.iter().copied().step_by(self.rows.len().div_ceil(limit)));
        let sequences = Sequences::consecutive(rows.len());
        (rows, sequences)
    }

    fn series(&self, (rows, sequences): (Vec<usize>, Sequences)) -> Result<Series> {
        let (values, persistence) = self.look(&rows, &sequences)?;
        Ok(Series::new((rows, values), sequences, persistence, false))
    }

    /// Unless no group has two rows.
    fn in_groups(&self) -> Result<Option<Series>> {
        let groups = &self.arrangement.groups;
        if groups.is_empty() {
            return Ok(None);
        }
        let mut rows = self.rows.clone();
        rows.sort_by_key(|&i| groups[i]);
        let members = rows.chunk_by(|&a, &b| groups[a] == groups[b]);
        let sequences = Sequences::new(members.map(|own| 0..own.len()));
        if sequences.counts().len() == 1 {
            return Ok(None);
        }
        let (values, persistence) = self.look(&rows, &sequences)?;
        Ok(Some(Series::new((rows, values), sequences, persistence, true)))
    }

    fn look(&self, rows: &[usize], sequences: &Sequences) -> Result<(Array2<f64>, Persistence)> {
        let mut values = self.sample.gather(rows);
        centre(&mut values.view_mut());
        let persistence = Persistence::new(&whitened(values.view()), sequences, self.control)?;
        Ok((values, persistence))
    }
}
