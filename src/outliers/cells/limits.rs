//! Where each column's wrong cells begin.
//!
//! Cells beyond the end of a tail are wrong, or are a source. Wrong cells fall on any rows, so a source is known by
//! its showing in other columns too. One that shows in a single column is as likely as wrong cells there, and then
//! it is taken for a source unless other columns have the same, or it has the shape of a fault.

use std::f64::consts::SQRT_2;

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::blame::CUTOFF;
use super::block::{Block, WINSOR};
use super::predictor::Predictor;
use super::tail::{Excess, Tail, valley};
use crate::outliers::{MAX_SCALE, MIN_GROUP};
use crate::table::{Gaussian, Sample};
use crate::{Control, Result};

/// A column is tied to others if they leave less than this share of its variance.
const TIED: f64 = 0.8;
/// Bursts may fall on one or two columns. What this many have is a fault.
const MANY: f64 = 3.0;

/// The `limits` of a [`CellModel`](super::CellModel). The `predictor` was fitted to the `usual` rows.
pub fn limits(
    tails: &[[Tail; 2]],
    predictor: &Predictor,
    (sample, usual): (Sample<'_>, &Array2<f64>),
    control: &Control,
) -> Result<Vec<[f64; 3]>> {
    let (mut table, p) = (Table::new(sample, predictor, tails, usual), tails.len());
    let common = table.common(control)?;
    let n_coded =
        predictor.codes.iter().filter(|own| own.iter().any(|code| !code.is_nan())).count();
    // A cell that is ordinary in its column is doubted only in a table that has shown itself dirty.
    if common.is_none() && (n_coded as f64) < MANY {
        table.sure.fill(f64::INFINITY);
    }

    let first_gaps = |j: usize| {
        let gap = |tail: &Tail| {
            tail.gaps.iter().position(|own| table.is_stray(j, &table.beyond(j, tail, own.1)))
        };
        control.check().map(|()| tails[j].each_ref().map(gap))
    };
    let firsts: Vec<_> = (0..p).into_par_iter().map(first_gaps).collect::<Result<_>>()?;
    let apart = |j: usize, side: usize| {
        let tail = &tails[j][side];
        firsts[j][side].map_or(&[][..], |gap| &tail.cells[tail.gaps[gap].0..])
    };
    let count = |j: usize| apart(j, 0).len() + apart(j, 1).len();
    let are_many = are_many((0..p).filter(|&j| table.is_tied[j]).map(count));
    let limit = |j: usize, side: usize| {
        let (tail, cells) = (&tails[j][side], apart(j, side));
        let gap = firsts[j][side].and_then(|first| {
            // A burst rises from nothing, though its first step may leave a gap.
            let is_compact = MAX_SCALE * cells[0].size > cells[cells.len() / 2].size;
            let is_wrong = count(j) < MIN_GROUP
                || common.is_some()
                || table.is_tied[j] && is_compact && are_many
                || cells.len() == count(j) && is_slip(cells);
            let skipped = first + usize::from(!is_wrong);
            tail.gaps[skipped..].iter().find(|gap| is_wrong || tail.cells.len() - gap.0 < MIN_GROUP)
        });
        let shared = common.as_ref().filter(|own| own.tails[j][side]);
        gap.map_or(tail.end, |gap| gap.1).min(shared.map_or(f64::INFINITY, |own| own.valley))
    };
    let of_column = |j: usize| {
        let near =
            if common.as_ref().is_some_and(|own| own.has_near) { 0.0 } else { table.sure[j] };
        [limit(j, 0), limit(j, 1), near]
    };
    let mut limits: Vec<[f64; 3]> = (0..p).into_par_iter().map(of_column).collect();
    // Where no wrong cell has been seen near its median, only rows with a far one need be looked at.
    let has_near = |(tails, limits): (&[Tail; 2], &[f64; 3])| {
        (0..2).flat_map(|side| tails[side].beyond(limits[side].max(limits[2]))).any(Excess::is_near)
    };
    if !tails.iter().zip(&limits).any(has_near) {
        limits.iter_mut().for_each(|own| own[2] = f64::INFINITY);
    }
    Ok(limits)
}

/// Whether so many cells in each column lie in [`MANY`], by the effective number.
fn are_many(counts: impl Iterator<Item = usize>) -> bool {
    let (sum, squares) = counts.fold((0, 0), |(a, b), count| (a + count, b + count * count));
    sum > 0 && (sum as f64).powi(2) >= MANY * squares as f64
}

/// Whether cells lie at one place, and are far narrower or wider than their column, as after a slipped decimal point.
/// Those that are about as wide are a subpopulation.
fn is_slip(cells: &[Excess]) -> bool {
    let values = Array1::from_iter(cells.iter().map(|cell| cell.deviations));
    let (place, width) = (values.sum() / values.len() as f64, values.std(1.0));
    MAX_SCALE * width < place.abs() && !(MAX_SCALE.recip()..MAX_SCALE).contains(&width)
}

/// Wrong cells that most columns have.
struct Common {
    /// The size of residual at which they begin, and the tails in which they do.
    valley: f64,
    tails: Vec<[bool; 2]>,
    /// Whether many lie near their medians.
    has_near: bool,
}

struct Table<'a> {
    sample: Sample<'a>,
    predictor: &'a Predictor,
    tails: &'a [[Tail; 2]],
    is_tied: Vec<bool>,
    /// For each column, the size of residual that no wrong cell in another would explain.
    sure: Vec<f64>,
    /// The mean and the deviation of each winsorised column, in so many rows.
    usual: (Array1<f64>, Array1<f64>, f64),
}

impl<'a> Table<'a> {
    fn new(
        sample: Sample<'a>,
        predictor: &'a Predictor,
        tails: &'a [[Tail; 2]],
        usual: &Array2<f64>,
    ) -> Self {
        let (n, p) = (usual.nrows() as f64, usual.ncols());
        let (mut is_tied, mut sure) = (vec![false; p], vec![f64::INFINITY; p]);
        for Block { columns, model: Gaussian { precision, .. } } in predictor.blocks() {
            let (by_chance, diagonal) = (1.0 - columns.len() as f64 / n, precision.diag());
            for (a, &j) in columns.iter().enumerate() {
                is_tied[j] = 1.0 < TIED * by_chance * diagonal[a];
                // The squared partial correlations.
                let mut squares = precision.row(a).pow2() / diagonal / diagonal[a];
                squares[a] = 0.0;
                sure[j] = CUTOFF / (1.0 - squares.fold(0.0, |a: f64, &b| a.max(b))).sqrt();
            }
        }
        let means = usual.sum_axis(Axis(0)) / n;
        let mut squares = Array1::<f64>::zeros(p);
        for row in usual.rows() {
            squares.zip_mut_with(&row, |square, z| *square += z * z / n);
        }
        let deviations = (squares - means.pow2()).mapv(|variance| variance.max(1.0).sqrt());
        Self { sample, predictor, tails, is_tied, sure, usual: (means, deviations, n) }
    }

    /// The cells of a column's tail beyond this size, which are surely that column's own. A source along a weak
    /// direction breaks the ties of several columns at once, and any of those could take the blame.
    fn beyond(&self, column: usize, tail: &Tail, size: f64) -> Vec<Excess> {
        let is_own = |cell: &&Excess| !cell.is_near() || cell.size > self.sure[column];
        tail.beyond(size).iter().filter(is_own).copied().collect()
    }

    /// Whether there are any `cells` of this column, and their rows are like any others, in scale and in each other
    /// column.
    fn is_stray(&self, column: usize, cells: &[Excess]) -> bool {
        let ((means, deviations, n), m) = (&self.usual, cells.len() as f64);
        if m < MANY {
            return !cells.is_empty();
        } else if 2 * cells.iter().filter(|cell| cell.is_wide).count() > cells.len() + 1 {
            return false;
        }
        let mut sums = vec![0.0; means.len()];
        for cell in cells {
            let row = self.sample.row(cell.row);
            let z = self.predictor.standardised(&row);
            for ((sum, z), mean) in sums.iter_mut().zip(z).zip(means) {
                *sum += if z.is_nan() { 0.0 } else { z.clamp(-WINSOR, WINSOR) - mean };
            }
        }
        sums[column] = 0.0;
        // An ordinary value stands out only in rows that predict another, which may be up to a deviation off.
        let n_near = cells.iter().filter(|cell| cell.is_near()).count() as f64;
        let level = n_near + (2.0 * (1e4 * means.len() as f64).ln() * m * (1.0 + m / n)).sqrt();
        sums.iter().zip(deviations).all(|(sum, deviation)| sum.abs() < level * deviation)
    }

    /// The effective number of whitened directions in which so many residuals of each column point.
    fn n_directions(&self, counts: &Array1<f64>) -> f64 {
        let overlaps = self.predictor.blocks().iter().map(|block| {
            let precision = &block.model.precision;
            let weights = counts.select(Axis(0), &block.columns) / precision.diag();
            weights.dot(&precision.pow2().dot(&weights))
        });
        counts.sum().powi(2) / overlaps.sum::<f64>()
    }

    fn common(&self, control: &Control) -> Result<Option<Common>> {
        let Some(valley) = valley(self.tails) else { return Ok(None) };
        // Of each tail, unless it is a source's, the number of cells beyond the valley, and of those the near ones.
        let of_tail = |j: usize, tail: &Tail| {
            let cells = self.beyond(j, tail, valley);
            let counts = [cells.len(), cells.iter().filter(|cell| cell.is_near()).count()];
            (cells.is_empty() || self.is_stray(j, &cells)).then_some(counts)
        };
        let of_column = |(j, both): (usize, &[Tail; 2])| {
            control.check().map(|()| both.each_ref().map(|tail| of_tail(j, tail)))
        };
        let counts: Vec<_> =
            self.tails.par_iter().enumerate().map(of_column).collect::<Result<_>>()?;
        let [all, near] = [0, 1].map(|which| {
            let of_column = |both: &[Option<[usize; 2]>; 2]| {
                both.iter().flatten().map(|own| own[which] as f64).sum()
            };
            Array1::<f64>::from_iter(counts.iter().map(of_column))
        });
        let (p, far, near_share) = (counts.len() as f64, &all - &near, near.sum() / all.sum());
        let (mean, far_mean) = (all.sum() / p, far.sum() / p);
        let n_touched = far.iter().filter(|&&own| own >= (0.25 * far_mean).max(1.0)).count() as f64;
        // Cells that are ordinary by themselves show only in the columns with the closest ties.
        let is_common = n_touched >= MANY.max(-0.6 * (-far_mean).exp_m1() * p)
            && far.sum() >= MIN_GROUP as f64
            || near.sum() >= far.sum().max(MIN_GROUP as f64) && self.n_directions(&near) > MANY;
        // A tail that is dense just short of the valley has none.
        let has_valley = |tail: &Tail| {
            (tail.beyond(valley / SQRT_2).len() - tail.beyond(valley).len()) as f64
                <= 0.5 * mean + MANY
        };
        let tails = self.tails.iter().zip(&counts);
        let tails = tails
            .map(|(both, own)| [0, 1].map(|side| own[side].is_some() && has_valley(&both[side])));
        Ok(is_common.then(|| Common {
            valley,
            tails: tails.collect(),
            has_near: near_share > 0.25,
        }))
    }
}
