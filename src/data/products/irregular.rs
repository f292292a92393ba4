//! The cells that a window alters: those that are missing, and those beyond its limit.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// In compressed rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Irregular {
    /// Where each row's cells end.
    ends: Vec<usize>,
    pub columns: Vec<u32>,
    /// Standardised, but not clamped. A missing cell is NaN.
    pub values: Vec<f64>,
}

impl Irregular {
    /// Adds a cell to the row that is being listed.
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    pub fn end_row(&mut self) {
        self.ends.push(self.values.len());
    }

    /// The positions of the row's cells.
    pub fn of_row(&self, i: usize) -> Range<usize> {
        i.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[i]
    }

    /// Adds the rows that follow these.
    pub fn append(&mut self, later: Self) {
        let offset = self.values.len();
        self.ends.extend(later.ends.iter().map(|end| end + offset));
        self.columns.extend(later.columns);
        self.values.extend(later.values);
    }

    /// The cells of the columns that have a new index, under that index, and in each row in order of its key.
    pub fn renumbered(&self, indices: &[Option<usize>], keys: &[f64]) -> Self {
        let (mut kept, mut cells) = (Self::default(), Vec::new());
        for i in 0..self.ends.len() {
            cells.extend(
                self.of_row(i)
                    .filter_map(|m| Some((indices[self.columns[m] as usize]?, self.values[m]))),
            );
            cells.sort_unstable_by(|a, b| keys[a.0].total_cmp(&keys[b.0]));
            cells.drain(..).for_each(|(j, value)| kept.push(j, value));
            kept.end_row();
        }
        kept
    }
}
