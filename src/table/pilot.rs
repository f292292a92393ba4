//! A rough, outlier-resistant first look at the data: the rank check, and the solver's start.

use ndarray::Array2;

use super::spreads::probed_rows;
use super::{Sample, Spreads, dependent_columns, is_single};
use crate::linalg::row;
use crate::statistics::median;
use crate::{Control, Error, Result};

/// A combination of standardised columns with less variance than this is a dependence.
const MIN_VARIANCE: f64 = 1e-12;
/// The most variance that is ever put down to the rounding of the input.
const MAX_ROUNDING: f64 = 1e-6;

/// A covariance in which distant rows are winsorised at a common radius.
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
    /// Refuses columns that are constant, out of range or dependent.
    pub fn new(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let pilot = Self::unchecked(sample, control)?;
        match dependent_columns(&pilot.matrix, &pilot.floors(sample))? {
            None => Ok(pilot),
            Some(columns) => Err(Error::DependentColumns(columns)),
        }
    }

    /// As `new`, but it allows dependent columns.
    pub fn unchecked(sample: Sample<'_>, control: &Control) -> Result<Self> {
        let spreads = Spreads::new(sample, control)?;
        let Spreads { centre, spread, .. } = &spreads;
        let scales: Vec<f64> = spread.iter().map(|s| 1.0 / s).collect();
        let norm = |y: &[f64]| y.iter().zip(&scales).map(|(y, s)| (y * s) * (y * s)).sum::<f64>();

        let probed = probed_rows(sample.n_rows());
        let rows = sample.centred(probed.iter().copied(), centre);
        let mut norms: Vec<f64> = (0..rows.nrows()).map(|i| norm(row(&rows, i))).collect();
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
            let single = |&i: &usize| is_single(sample.cell(i, j));
            let epsilon =
                if probed.iter().all(single) { f64::from(f32::EPSILON) } else { f64::EPSILON };
            (epsilon * self.spreads.centre[j]).powi(2) / self.matrix[(j, j)]
        };
        (0..self.mean.len()).map(|j| MIN_VARIANCE + rounding(j).min(MAX_ROUNDING)).collect()
    }
}
