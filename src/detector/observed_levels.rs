//! Values that a column has never had.

use super::levels::Tally;
use crate::table::Sample;

/// The values that a column is known to take.
pub struct ObservedLevels {
    pub column: usize,
    /// Increasing.
    pub levels: Vec<f64>,
    pub tolerance: f64,
    /// The chance that an ordinary row has a value that is not known: between the levels, and past them.
    pub p_values: (f64, f64),
}

impl ObservedLevels {
    /// How far a value that is not known lies from the nearest level.
    pub fn departure(&self, row: &[f64]) -> Option<f64> {
        let (x, levels) = (row[self.column], &self.levels);
        let after = levels.partition_point(|&level| level < x);
        let near = &levels[after.saturating_sub(1)..levels.len().min(after + 1)];
        let shift = near.iter().map(|level| x - level).min_by(|a, b| a.abs().total_cmp(&b.abs()));
        shift.filter(|shift| shift.abs() > self.tolerance)
    }

    /// The chance of the row's value, if that is not a known one.
    pub fn p_value(&self, row: &[f64]) -> Option<f64> {
        self.departure(row)?;
        let is_between =
            (self.levels[0]..self.levels[self.levels.len() - 1]).contains(&row[self.column]);
        Some(if is_between { self.p_values.0 } else { self.p_values.1 })
    }

    /// One for each column that has few values. A column with rare values may hold more that have not been
    /// seen. The chance of one between its levels is the share of rows whose value would be unknown if they
    /// were new. Counts often reach past their range, so the chance there is the share of such rows in any
    /// column.
    pub fn all(
        table: Sample<'_>,
        tallies: &[Tally],
        is_series: bool,
        least_tolerance: f64,
    ) -> Vec<Self> {
        let share = |count: usize| (count + 1) as f64 / (table.n_rows() + 1) as f64;
        let (mut all, mut is_novel) = (Vec::new(), vec![false; table.n_rows()]);
        for tally in tallies.iter().filter(|tally| tally.is_few() || tally.is_closed()) {
            let by_stretch = is_series.then(|| tally.by_stretch(table));
            let tally = by_stretch.as_ref().unwrap_or(tally);
            let mut observed = tally.observed(2);
            if observed.levels.len() == 1 {
                observed.tolerance = observed.tolerance.max(least_tolerance);
            }
            if !tally.is_closed() {
                let frequent = tally.observed(3);
                let rows = 0..table.n_rows();
                let novel =
                    Vec::from_iter(rows.filter(|&i| frequent.departure(table.row(i)).is_some()));
                novel.iter().for_each(|&i| is_novel[i] = true);
                observed.p_values.0 = share(novel.len());
            }
            all.push(observed);
        }
        let anywhere = share(is_novel.iter().filter(|&&novel| novel).count());
        all.iter_mut()
            .filter(|observed| observed.p_values.0 > 0.0)
            .for_each(|observed| observed.p_values.1 = anywhere);
        all
    }
}
