//! The columns that span a table, and each other column in terms of them.

use ndarray::{Array, Array1, Array2, ArrayView, ArrayView2, Dimension};
use serde::{Deserialize, Serialize};

use super::copies::copies;
use super::relations::{Dependences, Relation, complete_cases, constants, dependences};
use super::{Sample, glanced_rows};
use crate::random::at_most;
use crate::{Control, Error, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Basis {
    /// Increasing.
    pub kept: Vec<usize>,
    /// Each is in terms of the columns that are kept and those of later relations.
    pub relations: Vec<Relation>,
}

impl Basis {
    pub fn full(p: usize) -> Self {
        Self { kept: (0..p).collect(), relations: Vec::new() }
    }

    /// The basis of these rows, in which missing cells are NaN.
    pub fn new(sample: Sample<'_>, rows: &[usize], control: &Control) -> Result<Self> {
        let mut basis = Self::full(sample.n_columns());
        basis.narrow(sample, rows, control)?;
        Ok(basis)
    }

    /// Drops the kept columns that are redundant in these rows. Returns false if too few rows are
    /// whole to tell that of all columns at once.
    pub fn narrow(
        &mut self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<bool> {
        self.drop_constants(sample, rows)?;
        if rows.len() <= self.kept.len() + 1
            && complete_cases(sample, rows, &self.kept).len() == rows.len()
        {
            self.add(copies(sample, rows, &self.kept));
        }
        self.narrow_among(sample, rows, &self.kept.clone(), control)
    }

    pub fn drop_constants(&mut self, sample: Sample<'_>, rows: &[usize]) -> Result<()> {
        self.add(constants(sample, rows, &self.kept)?);
        if self.kept.is_empty() { Err(Error::NoVariation) } else { Ok(()) }
    }

    /// As `narrow`, in `values`, which hold just the kept columns and have no missing cell.
    pub fn narrow_within(&mut self, values: Sample<'_>, control: &Control) -> Result<()> {
        let mut found = Self::new(values, &Vec::from_iter(0..values.n_rows()), control)?.relations;
        for Relation { column, terms, involved, .. } in &mut found {
            let columns = terms.iter_mut().map(|term| &mut term.0).chain(involved).chain([column]);
            columns.for_each(|j| *j = self.kept[*j]);
        }
        self.add(found);
        Ok(())
    }

    /// As `narrow`, but it looks only for dependences among these `columns`.
    pub fn narrow_among(
        &mut self,
        sample: Sample<'_>,
        rows: &[usize],
        columns: &[usize],
        control: &Control,
    ) -> Result<bool> {
        let among_kept = |basis: &Self, rows: &[usize], margin: f64| {
            let kept = columns.iter().copied().filter(|j| basis.kept.binary_search(j).is_ok());
            dependences(sample, rows, kept.collect(), margin, control)
        };
        // A sample of full rank settles the matter, and most tables end here.
        let few = at_most(rows, glanced_rows(columns.len()), 0);
        if few.len() < rows.len()
            && let Ok(Some(Dependences { relations, all_vary: true })) = among_kept(self, &few, 4.0)
            && relations.is_empty()
        {
            return Ok(true);
        }
        loop {
            match among_kept(self, rows, 1.0)? {
                Some(found) if !found.relations.is_empty() => self.add(found.relations),
                outcome => return Ok(outcome.is_some()),
            }
        }
    }

    fn add(&mut self, relations: Vec<Relation>) {
        let dropped: std::collections::HashSet<usize> =
            relations.iter().map(|r| r.column).collect();
        self.kept.retain(|j| !dropped.contains(j));
        self.relations.extend(relations);
    }

    pub fn n_columns(&self) -> usize {
        self.kept.len() + self.relations.len()
    }

    /// From the kept columns to all, along the last axis, with zero for the others. That is right for loadings.
    pub fn pad<D: Dimension>(&self, values: ArrayView<'_, f64, D>) -> Array<f64, D> {
        pad(values, &self.kept, self.n_columns())
    }

    /// The same, as the other columns follow from the kept. That is right for covariances with the columns and,
    /// with the relations' `offsets`, for rows.
    pub fn extend<D: Dimension>(
        &self,
        values: ArrayView<'_, f64, D>,
        offsets: bool,
    ) -> Array<f64, D> {
        let mut all = self.pad(values);
        for mut row in all.rows_mut() {
            for Relation { column, offset, terms, .. } in self.relations.iter().rev() {
                row[*column] = terms.iter().map(|&(j, b)| b * row[j]).sum::<f64>()
                    + f64::from(offsets) * offset;
            }
        }
        all
    }

    pub fn extend_scatter(&self, scatter: ArrayView2<'_, f64>) -> Array2<f64> {
        let all = self.extend(self.extend(scatter, false).t(), false);
        0.5 * &all + 0.5 * &all.t()
    }

    /// Whether a row meets every relation. A missing cell breaks none.
    pub fn holds(&self, x: &[f64]) -> bool {
        !self.relations.iter().any(|relation| {
            let terms = relation.terms.iter().map(|&(j, coefficient)| coefficient * x[j]);
            let size: f64 = terms.clone().map(f64::abs).sum();
            let error = x[relation.column] - relation.offset - terms.sum::<f64>();
            error.abs() > relation.tolerance() + 1e-6 * size
        })
    }

    /// The total variance of the columns that are not kept, in the marked rows.
    pub fn dropped_variance(&self, sample: Sample<'_>, rows: &[bool]) -> f64 {
        let of_relation = |relation: &Relation| {
            let cells =
                (0..rows.len()).filter(|&i| rows[i]).map(|i| sample.cell(i, relation.column));
            Array1::from_iter(cells.filter(|v| !v.is_nan())).var(0.0)
        };
        self.relations.iter().filter(|relation| !relation.terms.is_empty()).map(of_relation).sum()
    }

    pub fn constant_columns(&self) -> Vec<usize> {
        let constant = self.relations.iter().filter(|relation| relation.terms.is_empty());
        sorted(constant.map(|relation| relation.column))
    }

    /// All columns that take part in a dependence, kept or not.
    pub fn dependent_columns(&self) -> Vec<usize> {
        let dependent = self.relations.iter().filter(|relation| !relation.terms.is_empty());
        sorted(dependent.flat_map(|r| r.involved.iter().copied().chain([r.column])))
    }

    /// An error unless every column is kept.
    pub fn require_full(&self) -> Result<()> {
        match (self.constant_columns(), self.dependent_columns()) {
            (constant, _) if !constant.is_empty() => Err(Error::ConstantColumns(constant)),
            (_, dependent) if !dependent.is_empty() => Err(Error::DependentColumns(dependent)),
            _ => Ok(()),
        }
    }
}

/// Zeros along a last axis of length `p`, with the `values` at these columns.
pub fn pad<D: Dimension>(
    values: ArrayView<'_, f64, D>,
    columns: &[usize],
    p: usize,
) -> Array<f64, D> {
    let mut shape = values.raw_dim();
    shape[values.ndim() - 1] = p;
    let mut padded = Array::zeros(shape);
    for (mut all, own) in padded.rows_mut().into_iter().zip(values.rows()) {
        columns.iter().zip(own).for_each(|(&j, &value)| all[j] = value);
    }
    padded
}

fn sorted(columns: impl Iterator<Item = usize>) -> Vec<usize> {
    std::collections::BTreeSet::from_iter(columns).into_iter().collect()
}
