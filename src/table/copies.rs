//! Columns that are multiples of each other. With more columns than rows all are dependent, and
//! this is the only redundancy that stands out.

use rayon::prelude::*;

use super::{Relation, Sample};
use crate::statistics::{median, order_statistic};

/// Standardised values of copies agree to this, which single precision allows.
const TOLERANCE: f64 = 1e-5;

/// A column in a form that no shift or scale changes, and that no outlier dominates.
struct Profile {
    centre: f64,
    spread: f64,
    values: Vec<f64>,
}

impl Profile {
    fn new(sample: Sample<'_>, rows: &[usize], column: usize) -> Self {
        let mut values: Vec<f64> = rows.iter().map(|&i| sample.cell(i, column)).collect();
        let mut scratch = values.clone();
        let lower = order_statistic(&mut scratch, (rows.len() - 1) / 2);
        let centre = 0.5 * lower + 0.5 * median(&mut scratch);
        scratch = values.iter().map(|v| (v - centre).abs()).filter(|&d| d > 0.0).collect();
        let spread = median(&mut scratch);
        values.iter_mut().for_each(|v| *v = (*v - centre) / (spread + (*v - centre).abs()));
        Self { centre, spread, values }
    }

    /// Copies have the same projection on any vector, up to sign.
    fn key(&self) -> f64 {
        let weight =
            |i: usize| (i.wrapping_mul(i).wrapping_mul(2_654_435_761) % 1009) as f64 / 504.0 - 1.0;
        let terms = self.values.iter().enumerate().map(|(i, v)| v * weight(i));
        terms.sum::<f64>().abs() / self.values.len() as f64
    }
}

/// Each later copy among these `columns`, none of which is constant, in terms of the first.
pub fn copies(sample: Sample<'_>, rows: &[usize], columns: &[usize]) -> Vec<Relation> {
    let profile = |j: usize| Profile::new(sample, rows, j);
    let mut keys: Vec<(f64, usize)> = columns.par_iter().map(|&j| (profile(j).key(), j)).collect();
    keys.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut relations = Vec::new();
    let tolerance = TOLERANCE / (rows.len() as f64).sqrt();
    for run in keys.chunk_by(|a, b| b.0 - a.0 < tolerance).filter(|run| run.len() > 1) {
        let mut columns: Vec<usize> = run.iter().map(|key| key.1).collect();
        columns.sort_unstable();
        let mut originals: Vec<(usize, Profile)> = Vec::new();
        for column in columns {
            let own = profile(column);
            let relation = |(first, original): &(usize, Profile)| {
                let pairs = || own.values.iter().zip(&original.values);
                let fits = |sign: &f64| pairs().all(|(a, b)| (a - sign * b).abs() < TOLERANCE);
                let factor = [1.0, -1.0].into_iter().find(fits)? * own.spread / original.spread;
                Some(Relation {
                    column,
                    offset: own.centre - factor * original.centre,
                    terms: vec![(*first, factor)],
                    involved: vec![*first],
                    slack: TOLERANCE * own.spread,
                })
            };
            match originals.iter().find_map(relation) {
                Some(relation) => relations.push(relation),
                None => originals.push((column, own)),
            }
        }
    }
    relations
}
