//! The columns that span a table, and each other column in terms of them.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::copies::copies;
use super::resolution::{MAX_ROUNDING, ROUNDING_MARGIN, rounding_shares};
use super::{Pilot, Sample, clears, glanced_rows, null_space};
use crate::linalg::{Cholesky, axpy, dot, row, row_mut};
use crate::random::at_most;
use crate::{Control, Error, Result};

/// `x[column] = offset + Σ coefficient x[j]` over the terms `(j, coefficient)`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Relation {
    pub column: usize,
    pub offset: f64,
    pub terms: Vec<(usize, f64)>,
    /// The columns of the terms that matter.
    pub involved: Vec<usize>,
    /// The standard deviation of its error.
    pub slack: f64,
}

impl Relation {
    /// The largest error of a row that meets it.
    pub fn tolerance(&self) -> f64 {
        10.0 * self.slack
    }
}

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

    /// Of these rows, in which missing cells are NaN.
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
        if rows.len() <= self.kept.len() + 1 && whole(sample, rows, &self.kept).len() == rows.len()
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

    /// The same for the relations within some `columns`.
    pub fn narrow_among(
        &mut self,
        sample: Sample<'_>,
        rows: &[usize],
        columns: &[usize],
        control: &Control,
    ) -> Result<bool> {
        // A sample of full rank settles the matter, and most tables end here.
        let few = at_most(rows, glanced_rows(columns.len()), 0);
        if few.len() < rows.len()
            && let Ok(Some((found, all_vary))) =
                self.dependences(sample, &few, columns, 4.0, control)
            && found.is_empty()
            && all_vary
        {
            return Ok(true);
        }
        loop {
            match self.dependences(sample, rows, columns, 1.0, control)? {
                Some((found, _)) if !found.is_empty() => self.add(found),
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

    /// The relations in the whole rows, if they are enough, and whether every column varies there.
    /// `margin` multiplies the variance that is put down to rounding.
    fn dependences(
        &self,
        sample: Sample<'_>,
        rows: &[usize],
        columns: &[usize],
        margin: f64,
        control: &Control,
    ) -> Result<Option<(Vec<Relation>, bool)>> {
        let mut columns = columns.to_vec();
        columns.retain(|j| self.kept.binary_search(j).is_ok());
        let (used, size) = (whole(sample, rows, &columns), columns.len());
        if used.len() <= (size + 1) * if used.len() < rows.len() { 2 } else { 1 } {
            return Ok(None);
        }
        columns.retain(|&j| used.iter().any(|&i| sample.row(i)[j] != sample.row(used[0])[j]));
        if columns.len() < 2 {
            return Ok(Some((Vec::new(), columns.len() == size)));
        }
        let values = sample.select(&used, &columns);
        let part = Sample::new(values.view());
        let pilot = Pilot::unchecked(part, control).map_err(|error| error.renumbered(&columns))?;
        let null = rounded_null_space(part, &pilot, margin)?;
        let found =
            null.map(|null| regressions(&pilot, &dispensable(null), &columns)).transpose()?;
        Ok(Some((found.unwrap_or_default(), columns.len() == size)))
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

    /// The total over the other columns, in the marked rows.
    pub fn dropped_variance(&self, sample: Sample<'_>, rows: &[bool]) -> f64 {
        let of_relation = |relation: &Relation| {
            let cells =
                (0..rows.len()).filter(|&i| rows[i]).map(|i| sample.row(i)[relation.column]);
            Array1::from_iter(cells.filter(|v| !v.is_nan())).var(0.0)
        };
        self.relations.iter().filter(|relation| !relation.terms.is_empty()).map(of_relation).sum()
    }

    pub fn constant_columns(&self) -> Vec<usize> {
        let constant = self.relations.iter().filter(|relation| relation.terms.is_empty());
        sorted(constant.map(|relation| relation.column))
    }

    /// All that take part in a dependence.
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

fn sorted(columns: impl Iterator<Item = usize>) -> Vec<usize> {
    std::collections::BTreeSet::from_iter(columns).into_iter().collect()
}

/// Those of `rows` that have no missing cell in these columns.
fn whole(sample: Sample<'_>, rows: &[usize], columns: &[usize]) -> Vec<usize> {
    let is_whole = |&i: &usize| !columns.iter().any(|&j| sample.row(i)[j].is_nan());
    rows.iter().copied().filter(is_whole).collect()
}

fn constants(sample: Sample<'_>, rows: &[usize], columns: &[usize]) -> Result<Vec<Relation>> {
    let (mut found, mut empty) = (Vec::new(), Vec::new());
    for &column in columns {
        let mut seen = rows.iter().map(|&i| sample.row(i)[column]).filter(|v| !v.is_nan());
        match seen.next() {
            None => empty.push(column),
            Some(offset) if seen.all(|v| v == offset) => {
                found.push(Relation {
                    column,
                    offset,
                    terms: vec![],
                    involved: vec![],
                    slack: 0.0,
                });
            }
            Some(_) => {}
        }
    }
    if empty.is_empty() { Ok(found) } else { Err(Error::EmptyColumns(empty)) }
}

/// The combinations of standardised columns that vary no more than their rounding does.
fn rounded_null_space(
    sample: Sample<'_>,
    pilot: &Pilot,
    margin: f64,
) -> Result<Option<Array2<f64>>> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    // As p nears n, chance also shrinks the variances of real directions, so the floors must fall.
    let ratio = p as f64 / n as f64;
    let factor = margin * ROUNDING_MARGIN * ((1.0 + ratio.sqrt()) * (1.0 - ratio)).powi(2);
    let floors = |share: &dyn Fn(usize) -> f64| -> Vec<f64> {
        let exact = pilot.floors(sample).into_iter().enumerate();
        exact.map(|(j, floor)| margin * floor + factor * share(j)).collect()
    };
    if clears(&pilot.matrix, &floors(&|_| MAX_ROUNDING)) {
        return Ok(None);
    }
    let shares = rounding_shares(sample, &pilot.matrix.diag().to_vec());
    null_space(&pilot.matrix, &floors(&|j| shares[j]))
}

/// One column for each null vector, without which the others are well conditioned: the last of those
/// that have about the largest part in the null space.
fn dispensable(null: Array2<f64>) -> Vec<usize> {
    let mut parts = null.t().as_standard_layout().into_owned();
    let mut next = |_| {
        let sizes = parts.map_axis(Axis(1), |part| part.dot(&part));
        let largest = sizes.fold(0.0, |top: f64, &size| top.max(size));
        let j = sizes.iter().rposition(|&size| size >= 0.4 * largest).unwrap_or(0);
        let pivot = row(&parts, j).to_vec();
        for i in 0..parts.nrows() {
            let part = row_mut(&mut parts, i);
            axpy(part, -dot(part, &pivot) / sizes[j], &pivot);
        }
        j
    };
    (0..null.nrows()).map(&mut next).collect()
}

/// Of each of the pilot's columns at the positions `dropped`, on its others.
fn regressions(pilot: &Pilot, dropped: &[usize], columns: &[usize]) -> Result<Vec<Relation>> {
    let others: Vec<usize> = (0..columns.len()).filter(|j| !dropped.contains(j)).collect();
    let cross = pilot.matrix.select(Axis(0), &others);
    let mut among = cross.select(Axis(1), &others).as_standard_layout().into_owned();
    among.diag_mut().mapv_inplace(|v| v * (1.0 + 1e-14));
    let factor = Cholesky::new(among.view()).or(Err(Error::Numerical("The rank check")))?;
    let precisions = factor.inverse().diag().to_vec();
    let relation = |&j: &usize| {
        let (target, variance) = (cross.column(j).to_vec(), pilot.matrix[(j, j)]);
        let coefficients = factor.solve(&target);
        let left = (variance - dot(&coefficients, &target)).max(1e-13 * variance);
        let terms = || others.iter().zip(&coefficients);
        let matter =
            terms().zip(&precisions).filter(|((_, b), precision)| *b * *b > left * *precision);
        Relation {
            column: columns[j],
            offset: pilot.mean[j] - terms().map(|(&i, b)| b * pilot.mean[i]).sum::<f64>(),
            terms: terms().map(|(&i, &b)| (columns[i], b)).collect(),
            involved: matter.map(|((&i, _), _)| columns[i]).collect(),
            slack: left.sqrt(),
        }
    };
    Ok(dropped.iter().map(relation).collect())
}
