//! Rows that are ready for a fit, with what is nominated in them.

use std::collections::BTreeSet;
use std::sync::Arc;

use ndarray::{Array2, Axis};

use super::{Distance, Suspect};
use crate::data::rows::{InMemory, Subset};
use crate::table::{Held, Sample, positions};
use crate::{Control, Result};

/// A row, and a column of the whole table.
pub type Cell = (usize, usize);

pub struct Prepared<'a> {
    /// Every row, in the table's increasing `columns`.
    pub values: Held<'a>,
    pub columns: Vec<usize>,
    /// The cells of `values` that are filled in, if any can be.
    pub filled: Option<Array2<bool>>,
    pub inliers: Vec<bool>,
    /// The rows that a fit may take back, in order.
    pub suspects: Vec<Suspect>,
    /// Other cells that are set aside: with their rows, or before their columns were left out.
    pub(super) dropped: Vec<Cell>,
}

impl<'a> Prepared<'a> {
    /// With every row an inlier, and no cell imputed.
    pub fn new(sample: Sample<'a>, columns: &[usize]) -> Self {
        let (values, inliers) = (sample.columns(columns), vec![true; sample.n_rows()]);
        let (columns, (suspects, dropped)) = (columns.to_vec(), Default::default());
        Self { values, columns, filled: None, inliers, suspects, dropped }
    }

    pub fn sample(&self) -> Sample<'_> {
        self.values.sample()
    }

    pub fn inlying_rows(&self) -> Vec<usize> {
        positions(&self.inliers, true)
    }

    /// The rows of the `subset`, for a fit.
    pub fn rows<'b>(&'b self, subset: &Arc<Subset>, control: &'b Control) -> InMemory<'b> {
        let (values, imputed) = (self.sample().into(), self.filled.as_ref().map(|own| own.view()));
        InMemory { values, weights: None, imputed, subset: subset.clone(), control }
    }

    /// Where one of the table's columns is in `values`, unless it has been left out.
    pub fn position(&self, column: usize) -> Option<usize> {
        self.columns.binary_search(&column).ok()
    }

    /// Rows that are not `near` become suspects, which start outside the fit.
    pub(super) fn suspect(
        &mut self,
        distance: &Distance,
        near: &[bool],
        control: &Control,
    ) -> Result<()> {
        let rows = Vec::from_iter((0..near.len()).filter(|&i| self.inliers[i] && !near[i]));
        self.suspects = distance.suspects(self.sample(), &rows, control)?;
        rows.iter().for_each(|&i| self.inliers[i] = false);
        Ok(())
    }

    /// Those that are missing or wrong.
    pub fn marked_cells(&self) -> Vec<Cell> {
        let marked = self.filled.iter().flat_map(|own| own.indexed_iter()).filter(|cell| *cell.1);
        marked.map(|((i, j), _)| (i, self.columns[j])).chain(self.dropped.iter().copied()).collect()
    }

    /// For a table of scores on principal axes: also sets aside the rows that lie outside the subspace, and
    /// notes the cells that were `filled` before the scores were taken.
    pub fn within<'b>(self, is_inside: &[bool], filled: Vec<Cell>) -> Prepared<'b> {
        let Self { values, columns, inliers, suspects, .. } = self;
        let inliers = inliers.iter().zip(is_inside).map(|(a, b)| a & b).collect();
        let values = values.into_owned().into();
        Prepared { values, columns, filled: None, inliers, suspects, dropped: filled }
    }

    /// Leaves just these of the table's columns.
    pub fn narrow(&mut self, columns: &[usize]) {
        if columns.len() == self.columns.len() {
            return;
        }
        let kept = Vec::from_iter(columns.iter().filter_map(|&column| self.position(column)));
        self.dropped = self.marked_cells();
        self.dropped.retain(|cell| columns.binary_search(&cell.1).is_err());
        self.values = self.sample().columns(&kept).into_owned().into();
        self.filled = self.filled.as_ref().map(|filled| filled.select(Axis(1), &kept));
        self.columns = columns.to_vec();
    }
}

/// The share of the `given` rows in which one of the `filled` cells replaces a value. A missing cell had none.
pub fn overwritten_share(filled: &[Cell], given: Sample<'_>) -> f64 {
    let cells = filled.iter().filter(|&&(i, j)| !given.cell(i, j).is_nan());
    BTreeSet::from_iter(cells.map(|cell| cell.0)).len() as f64 / given.n_rows() as f64
}
