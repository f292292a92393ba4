//! Finding the columns that are constant, or that are linear in others up to their rounding.

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use super::null_space::{clears, null_space};
use super::resolution::{MAX_ROUNDING, ROUNDING_MARGIN, rounding_shares};
use super::{Pilot, Sample};
use crate::linalg::{Cholesky, axpy, dot, row, row_mut};
use crate::{Control, Error, Result};

/// `x[column] = offset + Σ coefficient x[j]` over the terms `(j, coefficient)`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Relation {
    pub column: usize,
    pub offset: f64,
    pub terms: Vec<(usize, f64)>,
    /// The columns whose terms are larger than the relation's own error.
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

pub struct Dependences {
    pub relations: Vec<Relation>,
    /// Whether every column varies in the rows that were looked at. Those that do not are in no relation.
    pub all_vary: bool,
}

/// Among these columns, in the `rows` that have no missing cell there. Nothing, if such rows are too few.
/// `margin` multiplies the variance that is put down to rounding.
pub fn dependences(
    sample: Sample<'_>,
    rows: &[usize],
    mut columns: Vec<usize>,
    margin: f64,
    control: &Control,
) -> Result<Option<Dependences>> {
    let (used, size) = (complete_cases(sample, rows, &columns), columns.len());
    if used.len() <= (size + 1) * if used.len() < rows.len() { 2 } else { 1 } {
        return Ok(None);
    }
    columns.retain(|&j| used.iter().any(|&i| sample.cell(i, j) != sample.cell(used[0], j)));
    let all_vary = columns.len() == size;
    if columns.len() < 2 {
        return Ok(Some(Dependences { relations: Vec::new(), all_vary }));
    }
    let values = sample.select(&used, &columns);
    let part = values.sample();
    let pilot = Pilot::unchecked(part, control).map_err(|error| error.renumbered(&columns))?;
    let null = rounded_null_space(part, &pilot, margin)?;
    let found = null.map(|null| regressions(&pilot, &dispensable(null), &columns)).transpose()?;
    Ok(Some(Dependences { relations: found.unwrap_or_default(), all_vary }))
}

/// Those of `rows` that have no missing cell in these columns.
pub fn complete_cases(sample: Sample<'_>, rows: &[usize], columns: &[usize]) -> Vec<usize> {
    let is_complete = |&i: &usize| !columns.iter().any(|&j| sample.cell(i, j).is_nan());
    rows.iter().copied().filter(is_complete).collect()
}

/// A relation without terms for each of these columns that has one value. A column with none is an error.
pub fn constants(sample: Sample<'_>, rows: &[usize], columns: &[usize]) -> Result<Vec<Relation>> {
    let (mut found, mut empty) = (Vec::new(), Vec::new());
    for &column in columns {
        let mut seen = rows.iter().map(|&i| sample.cell(i, column)).filter(|v| !v.is_nan());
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

/// The regression of each of the pilot's columns at the positions `dropped` on its others. They are these
/// `columns` of the table.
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
