//! Wrong cells. With many columns a few of them touch most rows, which no rule on rows survives (Alqallaf et al.
//! 2009).
//!
//! A cell is good, or comes from a broad law of its column. It is judged by its residual, given the columns that
//! predict it and the scale of its row. The residuals of good cells thin out steadily, however heavy their tail, and
//! so the wrong ones are those beyond where that ends.

mod blame;
mod block;
mod codes;
mod imputer;
mod limits;
mod predictor;
mod tail;

use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::blame::CUTOFF;
pub use self::block::Group;
pub use self::imputer::Imputer;
pub use self::predictor::Predictor;
use super::Cell;
use crate::linalg::row;
use crate::table::Sample;
use crate::{Control, Result};

/// What was learnt from some rows, and applies to any.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CellModel {
    pub predictor: Predictor,
    /// For each column, the size of residual beyond which a cell is wrong: if that is negative, if it is positive,
    /// and if the cell is not far from its column's median.
    pub limits: Vec<[f64; 3]>,
}

impl CellModel {
    /// The table `is_whole` if each cell can be predicted from all others of its row.
    pub fn new(sample: Sample<'_>, is_whole: bool, control: &Control) -> Result<Self> {
        let (predictor, usual) = Predictor::new(sample, is_whole, control)?;
        let tails = tail::tails(&predictor, sample, control)?;
        let limits = limits::limits(&tails, &predictor, (sample, &usual), control)?;
        Ok(Self { predictor, limits })
    }

    /// The wrong cells of these rows, in order.
    pub fn wrong(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<Cell>> {
        let (n, size) = (sample.n_rows(), sample.block_rows());
        let sees_all = self.limits.iter().any(|limits| limits[2].is_finite());
        let of_block = |rows: Range<usize>| {
            let (p, mut buffer) = (sample.n_columns(), Vec::new());
            let rows = rows
                .filter(|&i| sees_all || self.predictor.has_far(sample.read(i, 0..p, &mut buffer)));
            let is_wrong = |j: usize, x: f64, residual: f64| {
                self.predictor.is_code(j, x)
                    || residual.abs() > self.limits[j][usize::from(residual > 0.0)]
                        && (self.predictor.deviations_out(j, x).abs() > CUTOFF
                            || residual.abs() > self.limits[j][2])
            };
            control.check()?;
            self.those(sample, &Vec::from_iter(rows), is_wrong)
        };
        let blocks = (0..n).into_par_iter().step_by(size).map(|i| of_block(i..n.min(i + size)));
        Ok(blocks.collect::<Result<Vec<_>>>()?.concat())
    }

    /// In each of these outlying rows, the few cells without which it is ordinary, if there are such.
    pub fn culprits(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<Cell>> {
        let rows = Vec::from_iter(0..sample.n_rows());
        let of_block = |rows: &[usize]| {
            control.check()?;
            self.those(sample, rows, |_, _, residual| residual.abs() > CUTOFF)
        };
        let blocks = rows.par_chunks(sample.block_rows()).map(of_block);
        Ok(blocks.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The cells of these `rows` that pass a test of their column, value and residual.
    fn those(
        &self,
        sample: Sample<'_>,
        rows: &[usize],
        passes: impl Fn(usize, f64, f64) -> bool,
    ) -> Result<Vec<Cell>> {
        let mut cells = Vec::new();
        if !rows.is_empty() {
            let (residuals, _) = self.predictor.residuals(sample.rows(rows).sample())?;
            for (a, &i) in rows.iter().enumerate() {
                let given = sample.row(i);
                let pairs = given.iter().zip(row(&residuals, a)).enumerate();
                cells.extend(pairs.filter(|&(j, (&x, &r))| passes(j, x, r)).map(|(j, _)| (i, j)));
            }
        }
        Ok(cells)
    }
}
