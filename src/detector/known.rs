//! Values that a column has never had.

use super::levels::Tally;
use crate::table::Sample;

/// The values that a column is known to take.
pub struct Known {
    pub column: usize,
    /// Increasing.
    pub levels: Vec<f64>,
    pub tolerance: f64,
    /// That an ordinary row has a value that is not known.
    pub chance: f64,
}

impl Known {
    /// How far a value that is not known lies from the nearest level.
    pub fn departure(&self, row: &[f64]) -> Option<f64> {
        let (x, levels) = (row[self.column], &self.levels);
        let after = levels.partition_point(|&level| level < x);
        let near = &levels[after.saturating_sub(1)..levels.len().min(after + 1)];
        let shift = near.iter().map(|level| x - level).min_by(|a, b| a.abs().total_cmp(&b.abs()));
        shift.filter(|shift| shift.abs() > self.tolerance)
    }

    /// Of those columns that have few values. One that has rare values may hold more, as counts do.
    /// Its chance of that is the share of rows that would show one if they were new (Good 1953).
    pub fn all(sample: Sample<'_>, tallies: &[Tally]) -> Vec<Self> {
        let mut is_novel = vec![false; sample.n_rows()];
        let mut all = Vec::new();
        for tally in tallies.iter().filter(|tally| tally.is_few() || tally.is_closed()) {
            if !tally.is_closed() {
                let frequent = tally.known(3);
                let rows = is_novel.iter_mut().enumerate();
                rows.for_each(|(i, novel)| *novel |= frequent.departure(sample.row(i)).is_some());
            }
            all.push(Self { chance: f64::from(!tally.is_closed()), ..tally.known(2) });
        }
        let n_novel = is_novel.iter().filter(|&&novel| novel).count();
        let chance = (n_novel + 1) as f64 / (sample.n_rows() + 1) as f64;
        all.iter_mut().for_each(|known| known.chance *= chance);
        all
    }
}
