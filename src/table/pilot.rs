//! A rough, outlier-resistant first look at the data: the rank check, and the solver's start.

use ndarray::Array2;
use rayon::prelude::*;

use super::is_single;
use super::sample::{BLOCK_ROWS, Sample};
use crate::linalg::{Cholesky, symmetric_eigen};
use crate::parallel::reduce_blocks;
use crate::random::generator;
use crate::statistics::{MAD_TO_SD, median};
use crate::{Control, Error, Result};

/// Medians are taken over at most this many rows.
const MAX_PROBED: usize = 512;
/// The fewest values whose medians are worth a task of their own.
const MIN_SHARED: usize = 4096;
/// Keeps squares of values, and of whitened values, far from overflow.
const RANGE: f64 = 1e100;
/// A combination of standardised columns with less variance than this is a dependence.
const MIN_VARIANCE: f64 = 1e-12;
/// The most variance that is ever put down to the rounding of the input.
const MAX_ROUNDING: f64 = 1e-6;

/// Values this close, relatively, differ by the rounding of whatever computed them.
pub const TIE: f64 = 1e-13;

/// The median and a positive robust spread of each column.
#[derive(Debug, Clone, Default)]
pub struct Spreads {
    pub centre: Vec<f64>,
    pub spread: Vec<f64>,
    /// Whether over three quarters of the values are the median.
    pub mostly_constant: Vec<bool>,
}

impl Spreads {
    /// Refuses columns that are constant or out of range. Missing cells are NaN, and are skipped.
    pub fn new(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let probed = probed_rows(sample.n_rows());
        let of_column = |j: usize| {
            let all = || (0..sample.n_rows()).map(|i| sample.row(i)[j]).filter(|v| !v.is_nan());
            let mut values: Vec<f64> = probed.iter().map(|&i| sample.row(i)[j]).collect();
            if values.iter().any(|v| v.is_nan()) {
                values = all().collect();
            }
            let centre = if values.is_empty() { 0.0 } else { median(&mut values) };
            let (tie, n_seen) = (TIE * centre.abs(), values.len());
            let n_tied = values.iter().filter(|&&v| (v - centre).abs() <= tie).count();
            let spread = typical_deviation(values.into_iter(), centre, tie)
                .or_else(|| typical_deviation(all(), centre, tie))
                .or_else(|| typical_deviation(all(), centre, 0.0));
            (centre, (spread.unwrap_or(0.0), 4 * n_tied > 3 * n_seen))
        };
        let columns = (0..sample.n_columns()).into_par_iter();
        let (centre, (spread, mostly_constant)) =
            columns.with_min_len(MIN_SHARED.div_ceil(probed.len().max(1))).map(of_column).unzip();
        let spreads = Self { centre, spread, mostly_constant };
        spreads.check(sample, control)?;
        Ok(spreads)
    }

    /// The spreads as estimates of standard deviations, which they are for Gaussian columns.
    pub fn deviations(&self) -> Vec<f64> {
        self.spread.iter().map(|spread| MAD_TO_SD * spread).collect()
    }

    fn check(&self, sample: Sample<'_>, control: &Control) -> Result<()> {
        let columns = 0..sample.n_columns();
        let constant: Vec<usize> = columns.clone().filter(|&j| self.spread[j] == 0.0).collect();
        if !constant.is_empty() {
            return Err(Error::ConstantColumns(constant));
        }
        let keep_larger =
            |top: &mut f64, value: f64| *top = if value > *top { value } else { *top };
        let farthest = reduce_blocks(
            0..sample.n_rows(),
            8 * BLOCK_ROWS,
            &|rows| {
                let mut farthest = vec![0.0; sample.n_columns()];
                for i in rows {
                    for ((top, x), c) in farthest.iter_mut().zip(sample.row(i)).zip(&self.centre) {
                        keep_larger(top, (x - c).abs());
                    }
                }
                control.check().map(|()| farthest)
            },
            &|mut a, b| {
                a.iter_mut().zip(b).for_each(|(top, value)| keep_larger(top, value));
                a
            },
        )?;
        let in_range = |j: usize| {
            (1.0 / RANGE..=RANGE).contains(&self.spread[j])
                && farthest[j] <= RANGE * self.spread[j].min(1e40)
        };
        let outside: Vec<usize> = columns.filter(|&j| !in_range(j)).collect();
        if !outside.is_empty() {
            return Err(Error::OutOfRange(outside));
        }
        Ok(())
    }
}

/// The median of the deviations above `tie`: positive even for a rare binary column.
fn typical_deviation(values: impl Iterator<Item = f64>, centre: f64, tie: f64) -> Option<f64> {
    let mut deviations: Vec<f64> =
        values.map(|v| (v - centre).abs()).filter(|&d| d > tie).collect();
    (!deviations.is_empty()).then(|| median(&mut deviations))
}

/// Rows drawn with a fixed seed, since a stride could fall in step with periodic data.
fn probed_rows(n: usize) -> Vec<usize> {
    if n <= MAX_PROBED {
        return (0..n).collect();
    }
    rand::seq::index::sample(&mut generator(0, 0), n, MAX_PROBED).into_vec()
}

/// A covariance in which distant rows are pulled in to a common radius.
///
/// All rows keep a positive weight, so it is singular exactly when the columns are dependent,
/// and no sentinel value can make it look singular.
#[derive(Debug, Clone)]
pub struct Pilot {
    pub spreads: Spreads,
    /// Under the same weights.
    pub mean: Vec<f64>,
    pub matrix: Array2<f64>,
}

impl Pilot {
    /// Refuses dependent columns too.
    pub fn new(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let pilot = Self::unchecked(sample, control)?;
        match dependent_columns(&pilot.matrix, &pilot.floors(sample))? {
            None => Ok(pilot),
            Some(columns) => Err(Error::DependentColumns(columns)),
        }
    }

    pub fn unchecked(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let spreads = Spreads::new(sample, control)?;
        let Spreads { centre, spread, .. } = &spreads;
        let scales: Vec<f64> = spread.iter().map(|s| 1.0 / s).collect();
        let norm = |y: &[f64]| y.iter().zip(&scales).map(|(y, s)| (y * s) * (y * s)).sum::<f64>();

        let probed = probed_rows(sample.n_rows());
        let rows = sample.centred(probed.iter().copied(), centre);
        let mut norms: Vec<f64> =
            (0..rows.nrows()).map(|i| norm(crate::linalg::row(&rows, i))).collect();
        let radius = 4.0 * median(&mut norms).max(1.0);
        let moments = sample.moments(
            |rows| sample.centred(rows, centre),
            |_, y| (radius / norm(y)).min(1.0),
            control,
        )?;
        let mean = (moments.mean() + ndarray::aview1(centre)).to_vec();
        Ok(Self { matrix: moments.central() / moments.mass, mean, spreads })
    }

    /// The share of each column's variance that floating point arithmetic can account for.
    pub fn floors(&self, sample: Sample<'_>) -> Vec<f64> {
        let probed = probed_rows(sample.n_rows());
        let rounding = |j: usize| {
            let single = |&i: &usize| is_single(sample.row(i)[j]);
            let epsilon =
                if probed.iter().all(single) { f64::from(f32::EPSILON) } else { f64::EPSILON };
            (epsilon * self.spreads.centre[j]).powi(2) / self.matrix[(j, j)]
        };
        (0..self.mean.len()).map(|j| MIN_VARIANCE + rounding(j).min(MAX_ROUNDING)).collect()
    }
}

/// The orthonormal combinations of standardised columns whose variance is below the floors.
///
/// Testing `correlation - diag(floors)` for definiteness does not depend on the column order,
/// as the size of a Cholesky pivot would.
pub fn null_space(scatter: &Array2<f64>, floors: &[f64]) -> Result<Option<Array2<f64>>> {
    let excess = excess(scatter, floors);
    if Cholesky::new(excess.view()).is_ok() {
        return Ok(None);
    }
    let eigen = symmetric_eigen(excess.view())?;
    let first_null = eigen.values.partition_point(|&v| v > 0.0).min(floors.len() - 1);
    Ok(Some(eigen.vectors.slice_move(ndarray::s![first_null.., ..])))
}

/// Whether that null space is empty.
pub fn clears(scatter: &Array2<f64>, floors: &[f64]) -> bool {
    Cholesky::new(excess(scatter, floors).view()).is_ok()
}

fn excess(scatter: &Array2<f64>, floors: &[f64]) -> Array2<f64> {
    let scales = scatter.diag().mapv(|v| 1.0 / v.max(f64::MIN_POSITIVE).sqrt());
    Array2::from_shape_fn(scatter.dim(), |(i, j)| {
        scatter[(i, j)] * scales[i] * scales[j] - if i == j { floors[i] } else { 0.0 }
    })
}

/// The columns that have a part in that null space.
pub fn dependent_columns(scatter: &Array2<f64>, floors: &[f64]) -> Result<Option<Vec<usize>>> {
    let involved = |null: Array2<f64>| {
        (0..floors.len()).filter(|&j| null.column(j).dot(&null.column(j)) > 1e-8).collect()
    };
    Ok(null_space(scatter, floors)?.map(involved))
}
