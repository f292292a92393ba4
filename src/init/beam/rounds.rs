//! The rounds of the search. In each, the most promising candidates gain a column, and half as many go on.

use rayon::prelude::*;

use super::candidate::{Candidate, Turn};
use super::table::{STRIP, Table};
use super::widening::turns;
use super::{distinct, simd};
use crate::model::MAX_OVERLAP;
use crate::{Control, Result};

/// A source that needs more columns than these add has long stood out, and its fit adds the rest.
pub const ROUNDS: usize = 7;
/// The fewest candidates that go on from a round, and the most.
const MIN_WIDTH: usize = 4;
const MAX_WIDTH: usize = 1024;
/// The turns that one candidate may offer, and those that are tried for each place in the next round.
const TURNS: (usize, usize) = (16, 4);
/// The steps of each climb. A candidate that goes on climbs again in every round.
const STEPS: usize = 2;
/// What a free loading adds to `n` times the contrast of Gaussian data.
const NULL_PER_LOADING: f64 = 3.0;

/// The candidates that go on from the first round: a quarter of all pairs of directions, at most. Each
/// costs `n` to climb and `n p` to test, so a large table gets fewer.
pub fn width(table: &Table, n_unknown: usize) -> usize {
    let affordable = (1 << 21) / table.n_columns().max(table.n_rows);
    (n_unknown * n_unknown / 8).min(affordable).clamp(MIN_WIDTH, MAX_WIDTH)
}

/// The best of each round, which the likelihood must choose among: `count` of the `starts`, and fewer of
/// each later round. The best `n_first` of the starts go on.
pub fn run(
    table: &Table,
    starts: &[Vec<usize>],
    (n_first, width): (usize, usize),
    count: usize,
    control: &Control,
) -> Result<Vec<Candidate>> {
    let mut live = best(table, starts, |start| Candidate::new(table, start, STEPS), control)?;
    let mut finalists = unlike(table, &live, count, control)?;
    live.truncate(n_first);
    for round in 0..ROUNDS {
        let n_next = (width >> round).max(MIN_WIDTH);
        let turns = promising(table, &live, TURNS.1 * n_next, control)?;
        live = best(table, &turns, |(from, turn)| from.turned(table, turn, STEPS), control)?;
        live.truncate(n_next);
        finalists.extend(unlike(table, &live, count / (2 + round).min(4), control)?);
    }
    Ok(finalists)
}

/// The first `count` of the candidates that repeat none before them.
fn unlike(
    table: &Table,
    all: &[Candidate],
    count: usize,
    control: &Control,
) -> Result<Vec<Candidate>> {
    let (mut chosen, mut seen) = (Vec::new(), Vec::new());
    for candidate in all {
        control.check()?;
        if chosen.len() == count {
            break;
        }
        let y = candidate.values(table);
        if simd::overlap(&y, &seen) < MAX_OVERLAP {
            chosen.push(candidate.clone());
            seen.push(y);
        }
    }
    Ok(chosen)
}

/// `n` times the contrast, less what its loadings add by chance.
fn merit(table: &Table, contrast: f64, size: usize) -> f64 {
    table.n_rows as f64 * contrast - NULL_PER_LOADING * size as f64
}

/// The candidates that these items climb to, best first.
fn best<T: Sync>(
    table: &Table,
    items: &[T],
    climb: impl Fn(&T) -> Option<Candidate> + Sync,
    control: &Control,
) -> Result<Vec<Candidate>> {
    let maximised = items.par_iter().map(|item| control.check().map(|()| climb(item)));
    let mut all: Vec<Candidate> = maximised.filter_map(Result::transpose).collect::<Result<_>>()?;
    let merit = |c: &Candidate| merit(table, c.shape.contrast(), c.support.len());
    all.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
    Ok(all)
}

/// The best `count` turns of these candidates that lead to distinct supports.
fn promising<'a>(
    table: &Table,
    live: &'a [Candidate],
    count: usize,
    control: &Control,
) -> Result<Vec<(&'a Candidate, Turn)>> {
    let of_batch = |batch| control.check().map(|()| turns(table, batch, TURNS.0));
    // Large batches make good products, but each thread holds three rows of `p` for each candidate.
    let size = live.len().div_ceil(4).min((1 << 21) / table.n_columns());
    let batches = live.par_chunks(size.clamp(1, STRIP));
    let batches: Vec<_> = batches.map(of_batch).collect::<Result<_>>()?;
    let offers = live.iter().zip(batches.into_iter().flatten());
    let mut all: Vec<_> =
        offers.flat_map(|(from, turns)| turns.into_iter().map(move |turn| (from, turn))).collect();
    let promise =
        |(from, turn): &(&Candidate, Turn)| merit(table, turn.contrast, from.support.len());
    all.sort_by(|a, b| promise(b).total_cmp(&promise(a)));
    let columns = |(from, turn): &(&Candidate, Turn)| [&from.support[..], &[turn.column]].concat();
    Ok(distinct(all, columns).take(count).collect())
}
