//! The search for flats along which distant rows lie.

use ndarray::{Array2, Axis};

use super::candidates::{Candidate, Distant};
use super::{MIN_ROWS, Population, fitted, squares};
use crate::linalg::{highest, mul, normalise_rows, orthonormalise, ranked, row};
use crate::outliers::{Distance, MIN_GROUP};
use crate::random::at_most;
use crate::table::{Sample, positions};
use crate::{Control, Result};

/// Rows that are compared with each other at once.
pub const POOL: usize = 1000;

/// The populations among the `distant` rows. The `core` are some of the others.
pub fn populations(
    sample: Sample<'_>,
    distance: &Distance,
    (distant, core): (&[usize], &[usize]),
    control: &Control,
) -> Result<Vec<Population>> {
    if distant.len() < MIN_ROWS || core.is_empty() || sample.n_columns() < 2 {
        return Ok(Vec::new());
    }
    let far = distance.whitened(sample, distant);
    let core = distance.whitened(sample, &at_most(core, POOL / 2, 0));
    let rows = Distant { lengths: squares(&far), far, core, distance };
    let mut search = Search { rows, is_open: vec![true; distant.len()], found: Vec::new() };
    for round in 0.. {
        let open = search.open();
        let has_lines = search.take_lines(&at_most(&open, POOL, round), control)?;
        if !(has_lines && open.len() > POOL || search.take_flat(control)?) {
            break;
        }
    }
    // Where most rows have no direction, chance lines up a few.
    let fewest = if 2 * search.open().len() < distant.len() { MIN_ROWS } else { MIN_GROUP };
    let located = |(own, members): (Population, Vec<usize>)| {
        let rows = Vec::from_iter(members.iter().map(|&a| distant[a]));
        let is_apart = own.span[0] * own.span[1] > 0.0;
        Population {
            mean: is_apart.then(|| sample.gather(&rows).mean_axis(Axis(0))).flatten(),
            ..own
        }
    };
    Ok(search.found.into_iter().filter(|own| own.1.len() >= fewest).map(located).collect())
}

struct Search<'a> {
    rows: Distant<'a>,
    /// For each far row, whether it is in no population yet.
    is_open: Vec<bool>,
    /// With their members.
    found: Vec<(Population, Vec<usize>)>,
}

impl Search<'_> {
    /// Tries the line through each row that has more others at a small angle than chance would give.
    fn take_lines(&mut self, pool: &[usize], control: &Control) -> Result<bool> {
        let mut bearings = self.rows.far.select(Axis(0), pool);
        normalise_rows(&mut bearings);
        let alignments = mul(bearings.view(), bearings.t()).mapv_into(|cosine| cosine * cosine);
        let null_level = 1.0 - (pool.len() as f64).powf(-2.0 / (self.rows.far.ncols() - 1) as f64);
        let mut is_tried = vec![[false; 2]; self.is_open.len()];
        // The farthest show a direction best.
        for a in ranked(pool.iter().map(|&probe| self.rows.lengths[probe])) {
            let nearest = highest(row(&alignments, a), MIN_ROWS);
            let is_alone =
                nearest.get(MIN_ROWS - 1).is_none_or(|&b| alignments[(a, b)] < null_level);
            if is_tried[pool[a]] == [true; 2] || is_alone {
                continue;
            }
            control.check()?;
            let company = Vec::from_iter(nearest.into_iter().map(|b| pool[b]));
            let near = self.rows.far.select(Axis(0), &company);
            let line =
                (0..2).try_fold(bearings.select(Axis(0), &[a]), |line, _| fitted(&near, &line));
            let Some(line) = line else { continue };
            let sides = near.dot(&line.row(0)).mapv(f64::signum).sum().abs() as usize;
            let [as_source, as_subpopulation] = is_tried[pool[a]];
            let kinds = [
                !as_source && self.rows.is_ordinary(&company, &line),
                !as_subpopulation && sides == MIN_ROWS,
            ];
            for (kind, drawn) in self.take(line, kinds).into_iter().enumerate() {
                drawn.into_iter().for_each(|b| is_tried[b][kind] = true);
            }
        }
        Ok(pool.iter().any(|&a| !self.is_open[a]))
    }

    /// Tries the flats that fit the open rows best, and first the line through their mean. They have up to five
    /// dimensions, which is enough for the heartbeats in an ECG.
    fn take_flat(&mut self, control: &Control) -> Result<bool> {
        let pool = self.rows.far.select(Axis(0), &at_most(&self.open(), POOL, 0));
        for dimension in 1..=(pool.nrows() / MIN_GROUP).min(pool.ncols() / 2).min(5) {
            control.check()?;
            let starts = Vec::from_iter((0..dimension).map(|a| a * pool.nrows() / dimension));
            let flat = match dimension {
                1 => orthonormalise(squares(&pool).sqrt().recip().dot(&pool).insert_axis(Axis(0)))
                    .ok(),
                _ => orthonormalise(pool.select(Axis(0), &starts))
                    .ok()
                    .and_then(|start| (0..12).try_fold(start, |flat, _| fitted(&pool, &flat))),
            };
            if flat.is_some_and(|flat| {
                self.take(flat, [true, dimension == 1])[0].iter().any(|&a| !self.is_open[a])
            }) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes the population on about this flat, if it may be and is a source's, or else may be and is a subpopulation.
    /// Returns the rows that were drawn to it as either.
    fn take(&mut self, flat: Array2<f64>, may_be: [bool; 2]) -> [Vec<usize>; 2] {
        let kinds: [fn(&_, _, &_) -> Candidate; 2] = [Distant::source, Distant::subpopulation];
        let mut drawn = [Vec::new(), Vec::new()];
        for kind in (0..2).filter(|&kind| may_be[kind]) {
            let (members, population) = kinds[kind](&self.rows, flat.clone(), &self.open()[..]);
            if let Some(population) = population {
                members.iter().for_each(|&a| self.is_open[a] = false);
                self.found.push((population, members.clone()));
                return [members.clone(), members];
            }
            drawn[kind] = members;
        }
        drawn
    }

    fn open(&self) -> Vec<usize> {
        positions(&self.is_open, true)
    }
}
