//! Values that a column has never had.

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

    /// The p-value of the row's value, if that is not a known one.
    pub fn p_value(&self, row: &[f64]) -> Option<f64> {
        self.departure(row)?;
        let is_between =
            (self.levels[0]..self.levels[self.levels.len() - 1]).contains(&row[self.column]);
        Some(if is_between { self.p_values.0 } else { self.p_values.1 })
    }
}
