//! From a table to its scores in the leading principal subspace.

use ndarray::{Array2, CowArray, Ix2};
use serde::{Deserialize, Serialize};

use super::cells::{Cells, Filling};
use super::prepared::{have_own_cells, marked_cells};
use super::{Cell, Options, Subspace};
use crate::table::{Basis, Rank, Sample, on_some, positions};
use crate::{Control, Error, Result};

/// What was learnt from some rows, and applies to any.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reduction {
    /// It leaves out constant columns. Dependent ones only lower the rank.
    pub basis: Basis,
    cells: Option<Cells>,
    seed: u64,
    pub subspace: Subspace,
}

pub struct Reduced {
    pub scores: Array2<f64>,
    /// For each row, whether it lies near the subspace and is not empty.
    pub is_inside: Vec<bool>,
    /// In the columns of the whole table.
    pub filled: Vec<Cell>,
}

/// The kept columns of a table, filled in.
pub struct Imputed<'a> {
    pub values: CowArray<'a, f64, Ix2>,
    /// For each row, whether it has any cell of its own.
    has_any: Vec<bool>,
    pub filled: Vec<Cell>,
}

impl Reduction {
    pub fn new<'a>(
        sample: Sample<'a>,
        rank: Rank,
        options: &Options,
        control: &Control,
    ) -> Result<(Self, Imputed<'a>)> {
        let (all, seed) = (Vec::from_iter(0..sample.n_rows()), options.settings.seed);
        if options.refuse_redundant {
            Basis::new(sample, &all, control)?.require_full()?;
        }
        let mut basis = Basis::full(sample.n_columns());
        basis.drop_constants(sample, &all)?;
        let named = |error: Error| error.renumbered(&basis.kept);
        let values = sample.columns(&basis.kept);
        let cells = cells_to_fill(Sample::new(values.view()), options, control).map_err(named)?;
        let imputed = Imputed::new(values, &basis.kept, cells.as_ref(), seed, control)?;

        let rows = Sample::new(imputed.values.view());
        let subspace = on_some(rows, seed, |some| {
            let some = Vec::from_iter(some.iter().copied().filter(|&i| imputed.has_any[i]));
            Subspace::new(Sample::new(rows.rows(&some).view()), rank, options, control)
        });
        let subspace = subspace.map_err(named)?;
        if subspace.axes.is_empty() {
            return Err(Error::IdenticalInliers);
        }
        Ok((Self { basis, cells, seed, subspace }, imputed))
    }

    /// Reduces more rows of the same table. Each `part` of it has its own random fillings.
    pub fn apply(&self, sample: Sample<'_>, part: u64, control: &Control) -> Result<Reduced> {
        let (columns, seed) = (&self.basis.kept, self.seed.wrapping_add(part));
        let imputed =
            Imputed::new(sample.columns(columns), columns, self.cells.as_ref(), seed, control)?;
        self.reduce(&imputed, control)
    }

    pub fn reduce(&self, imputed: &Imputed<'_>, control: &Control) -> Result<Reduced> {
        let seen = self.subspace.project(Sample::new(imputed.values.view()), control)?;
        let mut is_inside = self.subspace.holds(&seen);
        positions(&imputed.has_any, false).into_iter().for_each(|i| is_inside[i] = false);
        Ok(Reduced { scores: seen.scores, is_inside, filled: imputed.filled.clone() })
    }
}

/// No fit to scores can judge a cell. So residuals count as wrong only where they are too scattered to be sources.
fn cells_to_fill(
    sample: Sample<'_>,
    options: &Options,
    control: &Control,
) -> Result<Option<Cells>> {
    let seeks_wrong = options.seeks_wrong_cells();
    if seeks_wrong && let Some((cells, true)) = Cells::of_wrong(sample, &[], control)? {
        return Ok(Some(cells));
    }
    Cells::of_gaps(sample, options.has_missing, seeks_wrong, control)
}

impl<'a> Imputed<'a> {
    /// The `values` are in these `columns` of the table.
    fn new(
        values: CowArray<'a, f64, Ix2>,
        columns: &[usize],
        cells: Option<&Cells>,
        seed: u64,
        control: &Control,
    ) -> Result<Self> {
        let Some(cells) = cells else {
            return Ok(Self { has_any: vec![true; values.nrows()], values, filled: Vec::new() });
        };
        let mut values = values.into_owned();
        let marks = cells.clean(&mut values, Filling::Draw(seed), control)?.0;
        let filled = marked_cells(&marks, columns).collect();
        Ok(Self { values: values.into(), has_any: have_own_cells(&marks), filled })
    }
}
