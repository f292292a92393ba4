//! Exact linear relations between columns, which no ordinary row breaks.

use crate::statistics::median;
use crate::table::{Relation, Sample, is_single};

/// `offset + Σ coefficient x[j]` over the terms `(j, coefficient)` is zero.
pub struct Rule {
    /// The first is the column that the distances leave out.
    pub terms: Vec<(usize, f64)>,
    pub offset: f64,
    /// The error that is put down to rounding, and the size of the terms beyond which it grows.
    pub tolerance: f64,
    pub size: f64,
}

impl Rule {
    /// In just the columns that take part, so that no other cell can break it or hide a break.
    /// `centre` is a typical row, and `spreads` are the columns'.
    pub fn new(relation: &Relation, sample: Sample<'_>, centre: &[f64], spreads: &[f64]) -> Self {
        let (terms, offset) = (vec![(relation.column, 1.0)], -relation.offset);
        let mut rule = Self { terms, offset, tolerance: 0.0, size: 0.0 };
        for &(j, coefficient) in &relation.terms {
            match relation.involved.contains(&j) {
                true => rule.terms.push((j, -coefficient)),
                false => rule.offset -= coefficient * centre[j],
            }
        }
        let errors = (0..sample.n_rows()).map(|i| rule.error(&sample.row(i)).abs());
        let mut errors = Vec::from_iter(errors.filter(|error| !error.is_nan()));
        let typical = if errors.is_empty() { 0.0 } else { median(&mut errors) };
        let spread = rule.size_of(spreads);
        rule.tolerance = relation.tolerance().max(20.0 * typical) + 1e-5 * spread;
        rule.size = rule.size_of(centre) + 2.0 * spread;
        rule
    }

    fn size_of(&self, row: &[f64]) -> f64 {
        self.terms.iter().map(|&(j, b)| (b * row[j]).abs()).sum()
    }

    pub fn error(&self, row: &[f64]) -> f64 {
        self.offset + self.terms.iter().map(|&(j, b)| b * row[j]).sum::<f64>()
    }

    /// A missing cell breaks nothing. Values that single precision holds may have been rounded to it.
    pub fn is_broken(&self, row: &[f64]) -> bool {
        let rounding = |&(j, coefficient): &(usize, f64)| {
            (coefficient * row[j]).abs()
                * if is_single(row[j]) { f64::from(f32::EPSILON) } else { 1e-12 }
        };
        let tolerance = self.tolerance * (self.size_of(row) / self.size).max(1.0);
        self.error(row).abs() > tolerance + self.terms.iter().map(rounding).sum::<f64>()
    }

    /// Gives a cell its value, if it is the only one that is missing.
    pub fn complete(&self, row: &mut [f64]) {
        let mut missing = self.terms.iter().filter(|term| row[term.0].is_nan());
        if let (Some(&(j, coefficient)), None) = (missing.next(), missing.next()) {
            row[j] = 0.0;
            row[j] = -self.error(row) / coefficient;
        }
    }
}
