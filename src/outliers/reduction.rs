//! From a table to its scores in the leading principal subspace.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::{Options, Preparation, Prepared, Subspace};
use crate::table::{Basis, Rank, Sample, on_some};
use crate::{Control, Error, Result};

/// What was learnt from some rows, and applies to any.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reduction {
    /// It leaves out constant columns, and nominates no row. Dependent columns only lower the rank.
    pub preparation: Preparation,
    pub subspace: Subspace,
}

impl Reduction {
    /// And the table with its cells imputed.
    pub fn new<'a>(
        sample: Sample<'a>,
        rank: Rank,
        options: &Options,
        control: &Control,
    ) -> Result<(Self, Prepared<'a>)> {
        let all = Vec::from_iter(0..sample.n_rows());
        if options.refuse_redundant {
            Basis::new(sample, &all, control)?.require_full()?;
        }
        let mut basis = Basis::full(sample.n_columns());
        basis.drop_constants(sample, &all)?;
        let named = |error: Error| error.renumbered(&basis.kept);
        // A subspace is to cost less than a covariance of all columns.
        let (preparation, wrong) = Preparation::of_cells(sample, &basis, false, options, control)?;
        let table = preparation.fill(sample, &wrong, 0, control)?;

        let subspace = on_some(table.sample(), options.search(), |some| {
            let some = Vec::from_iter(some.iter().copied().filter(|&i| table.inliers[i]));
            Subspace::new(table.sample().rows(&some).sample(), rank, options, control)
        });
        let subspace = subspace.map_err(named)?;
        if subspace.axes.is_empty() {
            return Err(Error::IdenticalInliers);
        }
        Ok((Self { preparation, subspace }, table))
    }

    /// The scores of each row, and whether it lies near the subspace or in a population, and is not empty.
    pub fn reduce(
        &self,
        table: &Prepared<'_>,
        control: &Control,
    ) -> Result<(Array2<f64>, Vec<bool>)> {
        let seen = self.subspace.project(table.sample(), control)?;
        let mut is_inside = self.subspace.holds(&seen);
        self.subspace.distance.admit(table.sample(), &mut is_inside, control)?;
        let is_inside = is_inside.into_iter().zip(&table.inliers);
        Ok((seen.scores, is_inside.map(|(a, b)| a & b).collect()))
    }
}
