//! What kind of values a column has: few, mostly one, or many.

use rayon::prelude::*;

use super::MAX_DEFECTIVE;
use super::null::sorted;
use super::observed_levels::ObservedLevels;
use crate::random::some_rows;
use crate::statistics::median;
use crate::table::{Sample, TIE};

/// A column with at most this many values has levels.
const FEW: usize = 10;
/// A level needs this many rows to be a group of its own.
const MIN_GROUP: usize = 5;
/// A column whose rarest value has this many rows has shown all of them, if they are at most `MANY`.
const MIN_CLOSED: usize = 10;
const MANY: usize = 100;
/// A series shows a value once in each of so many stretches.
const N_STRETCHES: usize = 20;

/// The ranks after which decreasing counts fall tenfold, among the first few.
pub fn falls(counts: &[usize]) -> Vec<usize> {
    (1..=MANY.min(counts.len() / 2)).filter(|&k| counts[k - 1] >= 10 * counts[k]).collect()
}

/// Bounds on a column.
#[derive(Clone)]
pub struct Span {
    pub column: usize,
    pub low: f64,
    pub high: f64,
}

/// The rows that lie within some spans.
#[derive(Clone)]
pub struct Group {
    pub spans: Vec<Span>,
    pub share: f64,
}

impl Group {
    /// One, zero, or NaN if a cell is missing.
    pub fn indicator(&self, row: &[f64]) -> f64 {
        let within = |span: &Span| match row[span.column] {
            x if x.is_nan() => x,
            x => f64::from(span.low <= x && x <= span.high),
        };
        self.spans.iter().map(within).product()
    }
}

/// A column's increasing values with their counts. Of a column with many, those in some of the rows.
pub struct Tally {
    column: usize,
    counts: Vec<(f64, usize)>,
    total: usize,
    /// Whether its values are names, and so levels although there are more than a few.
    pub is_code: bool,
}

impl Tally {
    pub fn all(sample: Sample<'_>) -> Vec<Self> {
        let rows = Vec::from_iter(0..sample.n_rows());
        let some = some_rows(rows.len(), 2000, 0);
        let of_column = |column| match Self::new(sample, &some, column) {
            tally if tally.counts.len() > 2 * MANY && 4 * tally.most() < tally.total => tally,
            _ => Self::new(sample, &rows, column),
        };
        (0..sample.n_columns()).into_par_iter().map(of_column).collect()
    }

    fn new(sample: Sample<'_>, rows: &[usize], column: usize) -> Self {
        Self::of_values(rows.iter().map(|&i| sample.cell(i, column)), column)
    }

    fn of_values(cells: impl Iterator<Item = f64>, column: usize) -> Self {
        let values = sorted(cells.filter(|x| !x.is_nan()).collect());
        let runs = values.chunk_by(|a, b| b - a <= TIE * b.abs());
        let counts = runs.map(|run| (run[0], run.len())).collect();
        Self { column, counts, total: values.len(), is_code: false }
    }

    /// With the number of stretches that show each value, as a series repeats what it has just had.
    pub fn by_stretch(&self, sample: Sample<'_>) -> Self {
        let rows = Vec::from_iter(0..sample.n_rows());
        let stretches = rows.chunks(rows.len().div_ceil(N_STRETCHES));
        let shown = stretches.flat_map(|rows| Self::new(sample, rows, self.column).counts);
        Self::of_values(shown.map(|level| level.0), self.column)
    }

    fn most(&self) -> usize {
        self.counts.iter().map(|level| level.1).max().unwrap_or(0)
    }

    /// The most frequent value, or NaN if it has just a few rows.
    pub fn frequent_mode(&self) -> f64 {
        if self.most() < MIN_GROUP { f64::NAN } else { self.mode() }
    }

    fn mode(&self) -> f64 {
        let most = self.most();
        self.counts.iter().find(|level| level.1 == most).map_or(f64::NAN, |level| level.0)
    }

    /// Whether the column has few values. A few stragglers, such as a long table brings, do not change that.
    pub fn is_few(&self) -> bool {
        let most = FEW.min(self.total / MIN_GROUP).max(2);
        let stragglers = || self.decreasing().iter().skip(most).sum::<usize>();
        self.is_code || (self.counts.len() <= 2 * most && 1000 * stragglers() <= self.total)
    }

    fn decreasing(&self) -> Vec<usize> {
        let mut counts = Vec::from_iter(self.counts.iter().map(|level| level.1));
        counts.sort_unstable_by(|a, b| b.cmp(a));
        counts
    }

    /// The values that could be groups, if it has too many for that unless it is a code. Codes are
    /// whole numbers, or evenly spaced once they have been scaled.
    pub fn as_code(&self) -> Option<Vec<f64>> {
        if self.is_few() || self.counts.len() > MANY.min(self.total / MIN_CLOSED) {
            return None;
        }
        let (step, gaps) = (self.step(), self.counts.windows(2).map(|pair| pair[1].0 - pair[0].0));
        let is_even =
            2 * gaps.filter(|gap| (gap / step - 1.0).abs() < 1e-3).count() > self.counts.len();
        let is_code = is_even || self.counts.iter().all(|level| level.0.fract() == 0.0);
        is_code.then(|| self.observed(MIN_GROUP).levels).filter(|levels| levels.len() >= FEW / 2)
    }

    /// Whether every value is frequent, so that the column can be taken to have no others.
    pub fn is_closed(&self) -> bool {
        let are_frequent = self.counts.iter().all(|level| level.1 >= MIN_CLOSED);
        self.counts.len() == 1 || (self.counts.len() <= MANY && are_frequent)
    }

    /// Whether it is too lumpy for a robust covariance, which would shrink onto one value.
    pub fn has_levels(&self) -> bool {
        self.is_few() || self.most() as f64 > MAX_DEFECTIVE * self.total.max(3 * MIN_GROUP) as f64
    }

    /// The step to which it is rounded, or zero if few values are equal.
    pub fn step(&self) -> f64 {
        let mut gaps = Vec::from_iter(self.counts.windows(2).map(|pair| pair[1].0 - pair[0].0));
        if gaps.is_empty() || 2 * self.counts.len() > self.total { 0.0 } else { median(&mut gaps) }
    }

    /// The levels of a column that has them. Other values in it are strays.
    pub fn levels(&self) -> ObservedLevels {
        let counts = self.decreasing();
        let n_frequent = falls(&counts).into_iter().rfind(|&k| k <= FEW).unwrap_or(1);
        self.observed(if self.is_few() { MIN_GROUP } else { counts[n_frequent - 1] })
    }

    /// Whether it has one level amid many other values, as amounts that are mostly zero do.
    pub fn is_inflated(&self) -> bool {
        !self.is_few() && self.levels().levels.len() == 1
    }

    /// Its levels, if it has several amid many other values.
    pub fn amid_strays(&self) -> Option<ObservedLevels> {
        (self.has_levels() && !self.is_few() && !self.is_inflated()).then(|| self.levels())
    }

    /// The groups that other columns may depend on. In a column of few values, a rare one goes with
    /// the nearest level. Strays go with the most frequent one, unless they are too many to be defects.
    pub fn groups(&self) -> Vec<Group> {
        let (levels, mode) = (self.levels().levels, self.mode());
        let group = |k: usize| {
            let margin = |other: Option<&f64>| match self.is_few() {
                true => other.map_or(f64::INFINITY, |other| 0.5 * (other - levels[k]).abs()),
                false => self.tolerance(&levels[k..=k]),
            };
            let low = levels[k] - margin(k.checked_sub(1).map(|k| &levels[k]));
            let high = levels[k] + margin(levels.get(k + 1));
            let within = self.counts.iter().filter(|level| low <= level.0 && level.0 <= high);
            let share = within.map(|level| level.1).sum::<usize>() as f64 / self.total as f64;
            Group { spans: vec![Span { column: self.column, low, high }], share }
        };
        let is_wanted = |(level, group): &(&f64, Group)| match levels.len() {
            1 => 1.0 - group.share > MAX_DEFECTIVE,
            _ => **level != mode,
        };
        levels.iter().zip((0..levels.len()).map(group)).filter(is_wanted).map(|x| x.1).collect()
    }

    /// The values that have so many rows, or else the most frequent.
    pub fn observed(&self, least: usize) -> ObservedLevels {
        let least = least.min(self.most());
        let levels = Vec::from_iter(self.counts.iter().filter(|x| x.1 >= least).map(|x| x.0));
        ObservedLevels {
            column: self.column,
            tolerance: self.tolerance(&levels),
            levels,
            p_values: (0.0, 0.0),
        }
    }

    /// The known values of each column that has few values. A column with rare values may hold more that have not been
    /// seen. The chance of one between its levels is the share of rows whose value would be unknown if they
    /// were new. Counts often reach past their range, so the chance there is the share of such rows in any
    /// column.
    pub fn observed_levels(
        table: Sample<'_>,
        tallies: &[Self],
        is_series: bool,
        least_tolerance: f64,
    ) -> Vec<ObservedLevels> {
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
                    Vec::from_iter(rows.filter(|&i| frequent.departure(&table.row(i)).is_some()));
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

    /// Levels may have passed through text, and a lone one through single precision.
    fn tolerance(&self, levels: &[f64]) -> f64 {
        let gaps = levels.windows(2).map(|pair| 1e-3 * (pair[1] - pair[0]));
        let size = levels.first().map_or(0.0, |level| level.abs());
        gaps.reduce(f64::min).unwrap_or(f64::from(f32::EPSILON) * size)
    }
}
