//! Rows that occur more than once. A few that are far more frequent than the others are states, such
//! as that of an idle machine, and say nothing of how the other rows spread.

use std::cmp::Reverse;
use std::hash::{DefaultHasher, Hasher};

use rayon::prelude::*;

use super::MAX_DEFECTIVE;
use super::levels::{Tally, falls};
use crate::table::Sample;

pub struct State {
    pub row: Vec<f64>,
    /// Where it first occurs.
    pub first: usize,
    /// Whether it and the states about as frequent are too many rows to be defects.
    pub is_common: bool,
}

pub struct Repeats {
    /// The increasing rows that are left once no state is more frequent than another row.
    pub rows: Vec<usize>,
    /// For each of them, how many are the same.
    pub copies: Vec<usize>,
    pub states: Vec<State>,
}

impl Repeats {
    /// A missing cell counts as its column's most frequent value, if that is frequent.
    pub fn new(table: Sample<'_>, tallies: &[Tally]) -> Self {
        let modes = Vec::from_iter(tallies.iter().map(Tally::frequent_mode));
        let cells = |i: usize| {
            let pairs = modes.iter().enumerate().map(move |(j, &mode)| (table.cell(i, j), mode));
            pairs.map(|(x, mode)| if x.is_nan() { mode } else { x })
        };
        let key = |i: usize| {
            let mut hasher = DefaultHasher::new();
            // Adding zero takes the sign off a zero.
            cells(i).for_each(|x| hasher.write_u64((x + 0.0).to_bits()));
            (hasher.finish(), i)
        };
        let mut keys: Vec<(u64, usize)> = (0..table.n_rows()).into_par_iter().map(key).collect();
        keys.par_sort_unstable();
        let mut sets = Vec::from_iter(keys.chunk_by(|a, b| a.0 == b.0));
        sets.par_sort_unstable_by_key(|set| (Reverse(set.len()), set[0].1));
        let counts = Vec::from_iter(sets.iter().map(|set| set.len()));
        let falls = falls(&counts);
        let (n_leading, n_states) = (*falls.first().unwrap_or(&0), *falls.last().unwrap_or(&0));
        let share = counts[..n_leading].iter().sum::<usize>() as f64 / keys.len() as f64;
        let state = |rank: usize| State {
            row: cells(sets[rank][0].1).collect(),
            first: sets[rank][0].1,
            is_common: rank < n_leading && share > MAX_DEFECTIVE,
        };
        let thinned = sets.iter().map(|set| &set[..set.len().min(counts[n_states])]);
        let mut rows =
            Vec::from_iter(thinned.flat_map(|set| set.iter().map(|key| (key.1, set.len()))));
        rows.par_sort_unstable();
        let (rows, copies) = rows.into_iter().unzip();
        let states = (0..n_states).map(state).filter(|state| !state.row.iter().any(|x| x.is_nan()));
        Self { rows, copies, states: states.collect() }
    }
}
