//! What is known of the rows besides their values: their order, their groups, and which of them are copies.

use std::collections::HashSet;

#[derive(Debug, Clone, Default)]
pub struct Arrangement {
    /// Whether the order of the rows is one of time. Without it, the data decides.
    pub time_series: Option<bool>,
    /// Where each row is in that order. Each of these three is empty if it says nothing.
    pub places: Vec<usize>,
    pub groups: Vec<usize>,
    /// Rows with the same number here are copies of one row.
    pub originals: Vec<usize>,
}

impl Arrangement {
    pub fn place(&self, row: usize) -> usize {
        self.places.get(row).copied().unwrap_or(row)
    }

    pub fn original(&self, row: usize) -> usize {
        self.originals.get(row).copied().unwrap_or(row)
    }

    /// Of a table that is made of these rows. They keep their places, so the others leave gaps.
    pub fn select(&self, rows: &[usize]) -> Self {
        let of = |all: &[usize]| rows.iter().filter_map(|&i| all.get(i).copied()).collect();
        Self {
            time_series: self.time_series,
            places: rows.iter().map(|&i| self.place(i)).collect(),
            groups: of(&self.groups),
            originals: of(&self.originals),
        }
    }

    /// For so many more rows, which are copies of none. There are no places or groups.
    pub fn extend(&mut self, count: usize) {
        if let n @ 1.. = self.originals.len() {
            self.originals.extend(n..n + count);
        }
    }

    /// Without those that are copies of earlier ones.
    pub fn distinct(&self, rows: &[usize]) -> Vec<usize> {
        let (mut rows, mut seen) = (rows.to_vec(), HashSet::new());
        if !self.originals.is_empty() {
            rows.retain(|&i| seen.insert(self.originals[i]));
        }
        rows
    }

    /// The factor by which copies multiply the variance of a mean over these rows: `Σ m² / Σ m`, where a row occurs
    /// `m` times (Kish 1965).
    pub fn design_effect(&self, rows: &[usize]) -> f64 {
        let mut originals = Vec::from_iter(rows.iter().filter_map(|&i| self.originals.get(i)));
        originals.sort_unstable();
        let squares: usize = originals.chunk_by(|a, b| a == b).map(|set| set.len().pow(2)).sum();
        (squares as f64 / rows.len() as f64).max(1.0)
    }
}
