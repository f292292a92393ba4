//! How far each cell lies from what the rest of its row predicts, in units of that row's own scale.

use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blame::{CUTOFF, blame, most_wrong};
use super::block::{Block, Group, Trimming, winsorised};
use super::codes::codes;
use crate::linalg::{highest, row, row_mut};
use crate::outliers::MAX_SCALE;
use crate::random::some_rows;
use crate::table::{Held, Sample, Spreads, glanced_rows, groups};
use crate::{Control, Result};

/// Where no covariance of all columns is to be had, the columns with the farthest cells seek neighbours among all, in
/// so many rows, for as long as that takes so many correlations. Any other column is judged by its own margin.
const LINKS: (usize, usize) = (400, 2_000_000);
/// The most columns in a group of neighbours.
const MAX_GROUP: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Predictor {
    /// The median and the robust deviation of each column.
    pub centre: Vec<f64>,
    pub deviations: Vec<f64>,
    /// For each column, its low and its high code, or NaN.
    pub codes: Vec<[f64; 2]>,
    blocks: Vec<Block>,
}

impl Predictor {
    /// And some of the rows, standardised and winsorised.
    pub(super) fn new(
        sample: Sample<'_>,
        is_whole: bool,
        control: &Control,
    ) -> Result<(Self, Array2<f64>)> {
        let (n, p, spreads) = (sample.n_rows(), sample.n_columns(), Spreads::new(sample, control)?);
        let (centre, deviations) = (spreads.centre.clone(), spreads.deviations());
        let codes = codes(sample, &deviations);
        let mut predictor = Self { centre, deviations, codes, blocks: Vec::new() };
        let some = |count: usize| {
            let rows = some_rows(n, count, 0);
            predictor.without_codes(sample.rows(&rows))
        };
        let usual = winsorised(some(LINKS.0).sample(), &spreads);
        let values = some(glanced_rows(if is_whole { p } else { MAX_GROUP }));
        let mut groups = match is_whole {
            true => vec![(0..p).collect()],
            false => {
                let mut linked = highest(&spreads.farthest, (LINKS.1 / p).max(1));
                linked.sort_unstable();
                groups(&usual, &linked, MAX_GROUP.min(values.sample().n_rows() / 8), control)?
            }
        };
        groups.retain(|group| group.len() > 1);
        let few = (values.sample(), &spreads);
        let fit = |own| Ok(Block::new(few, own, (None, Trimming::Cells), control)?.0);
        predictor.blocks = groups.into_par_iter().map(fit).collect::<Result<_>>()?;
        Ok((predictor, usual))
    }

    pub fn with_groups(
        (centre, deviations): (Vec<f64>, Vec<f64>),
        codes: Vec<[f64; 2]>,
        groups: Vec<Group>,
    ) -> Result<Self> {
        let blocks = groups.into_par_iter().map(Block::from_group).collect::<Result<_>>()?;
        Ok(Self { centre, deviations, codes, blocks })
    }

    pub fn groups(&self) -> Result<Vec<Group>> {
        self.blocks.iter().map(Block::group).collect()
    }

    pub(super) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub(super) fn deviations_out(&self, column: usize, value: f64) -> f64 {
        (value - self.centre[column]) / self.deviations[column]
    }

    /// The same for a whole row, with NaN for a code.
    pub(super) fn standardised(&self, row: &[f64]) -> impl Iterator<Item = f64> {
        let cells = row.iter().zip(&self.codes).zip(self.centre.iter().zip(&self.deviations));
        cells.map(
            |((x, [low, high]), (centre, deviation))| {
                if (x == low) | (x == high) { f64::NAN } else { (x - centre) / deviation }
            },
        )
    }

    pub(super) fn is_code(&self, column: usize, value: f64) -> bool {
        self.codes[column].contains(&value)
    }

    /// Whether any cell of a row holds a code, or lies far from its column's median.
    pub(super) fn has_far(&self, row: &[f64]) -> bool {
        let cells = row.iter().zip(&self.codes).zip(self.centre.iter().zip(&self.deviations));
        cells.fold(false, |any, ((x, [low, high]), (centre, deviation))| {
            any | ((x - centre).abs() > CUTOFF * deviation) | (x == low) | (x == high)
        })
    }

    fn without_codes<'a>(&self, mut values: Held<'a>) -> Held<'a> {
        for j in (0..self.codes.len()).filter(|&j| self.codes[j].iter().any(|v| !v.is_nan())) {
            values
                .to_mut()
                .column_mut(j)
                .mapv_inplace(|x| if self.is_code(j, x) { f64::NAN } else { x });
        }
        values
    }

    /// Each cell's residual, given those of its row that are not far out, over the scale that those have. It is
    /// NaN for a missing cell and for a code, and zero throughout a row that is an outlier even without its far cells.
    /// Also says which rows have a scale above one.
    pub(super) fn residuals(&self, given: Sample<'_>) -> Result<(Array2<f64>, Vec<bool>)> {
        let (n, p, values) = (given.n_rows(), given.n_columns(), self.without_codes(given.into()));
        let sample = values.sample();
        let (mut residuals, distances) = match &self.blocks[..] {
            [whole] if whole.columns.iter().copied().eq(0..p) => in_block(whole, sample)?,
            blocks => {
                let mut residuals = sample.standardised(0..n, &self.centre, &self.deviations);
                let square = |r: &f64| if r.abs() <= CUTOFF { r * r } else { 0.0 };
                let mut distances = Vec::from_iter(
                    (0..n).map(|i| row(&residuals, i).iter().map(square).sum::<f64>()),
                );
                for block in blocks {
                    let (own, rest) = in_block(block, sample)?;
                    for (i, distance) in distances.iter_mut().enumerate() {
                        let all = row_mut(&mut residuals, i);
                        for (&j, &r) in block.columns.iter().zip(row(&own, i)) {
                            *distance -= square(&std::mem::replace(&mut all[j], r));
                        }
                        *distance += rest[i];
                    }
                }
                (residuals, distances)
            }
        };
        let mut is_wide = vec![false; n];
        for (i, distance) in distances.into_iter().enumerate() {
            let own = row_mut(&mut residuals, i);
            let n_far = own.iter().filter(|r| r.abs() > CUTOFF).count();
            let n_near = own.iter().filter(|r| r.abs() <= CUTOFF).count();
            // Two deviations of a chi-square are allowed before a row has a scale above one.
            let usual = n_near as f64 + (8.0 * n_near as f64).sqrt();
            if n_far > most_wrong(n_far + n_near) || distance > MAX_SCALE.powi(2) * usual {
                own.fill(0.0);
            } else if distance > usual {
                is_wide[i] = true;
                // No cell has a part in the scale that it is judged by.
                let rest = |r: f64| distance - if r.abs() <= CUTOFF { r * r } else { 0.0 };
                own.iter_mut().for_each(|r| *r /= (rest(*r) / usual).max(1.0).sqrt());
            }
        }
        Ok((residuals, is_wide))
    }
}

/// The residuals in a block's columns, and each row's squared distance in those that are not blamed.
fn in_block(
    Block { columns, model }: &Block,
    sample: Sample<'_>,
) -> Result<(Array2<f64>, Vec<f64>)> {
    let given = sample.columns(columns);
    let mut z = model.standardised(given.sample().matrix().view());
    let (mut residuals, distances) = blame(model, &mut z, most_wrong(sample.n_columns()));
    let rows = Vec::from_iter(
        (0..z.nrows()).filter(|&i| row(&z, i).iter().fold(false, |any, v| any | v.is_nan())),
    );
    let (mut filled, mut cells) = (Sample::new(z.view()).gather(&rows), Vec::new());
    model.fill(&mut filled, None, |a, _, open, covariance| {
        cells.extend(open.iter().zip(covariance.diag()).map(|(&j, &variance)| (a, j, variance)));
    })?;
    for (a, j, variance) in cells {
        let own = (given.sample().cell(rows[a], j) - model.mean[j]) / model.scales[j];
        residuals[(rows[a], j)] = (own - filled[(a, j)]) / variance.sqrt();
    }
    Ok((residuals, distances))
}
