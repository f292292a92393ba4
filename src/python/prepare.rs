//! Bindings for redundant columns, and missing and wrong cells.

use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Matrix, Vector};
use super::context::Context;
use crate::cluster::encode;
use crate::fit::{self, Screened};
use crate::outliers::cells::{Cells, Filling};
use crate::outliers::{Options, overwritten_share};
use crate::table::{Basis, Relation, Sample};

/// `sics._records.BasisFields`
#[derive(IntoPyObject, FromPyObject)]
#[pyo3(from_item_all)]
pub struct BasisFields {
    kept: Vec<usize>,
    constant: Vec<usize>,
    dependent: Vec<usize>,
    relations: Vec<RelationFields>,
}

#[derive(IntoPyObject, FromPyObject)]
#[pyo3(from_item_all)]
struct RelationFields {
    column: usize,
    offset: f64,
    others: Vec<usize>,
    coefficients: Vec<f64>,
    involved: Vec<usize>,
    slack: f64,
}

impl From<&Basis> for BasisFields {
    fn from(basis: &Basis) -> Self {
        let relations = basis.relations.iter().map(|relation| {
            let (others, coefficients) = relation.terms.iter().copied().unzip();
            RelationFields {
                column: relation.column,
                offset: relation.offset,
                others,
                coefficients,
                involved: relation.involved.clone(),
                slack: relation.slack,
            }
        });
        Self {
            kept: basis.kept.clone(),
            constant: basis.constant_columns(),
            dependent: basis.dependent_columns(),
            relations: relations.collect(),
        }
    }
}

impl From<BasisFields> for Basis {
    fn from(fields: BasisFields) -> Self {
        let relation = |fields: RelationFields| Relation {
            column: fields.column,
            offset: fields.offset,
            terms: fields.others.into_iter().zip(fields.coefficients).collect(),
            involved: fields.involved,
            slack: fields.slack,
        };
        Self { kept: fields.kept, relations: fields.relations.into_iter().map(relation).collect() }
    }
}

/// `sics._records.PreparedFields`
#[derive(IntoPyObject)]
pub struct PreparedFields<'py> {
    basis: BasisFields,
    preparation: Vec<u8>,
    overwritten: f64,
    values: Option<Matrix<'py>>,
    inliers: Vector<'py, bool>,
}

#[pyfunction]
pub fn prepare<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    options: Options,
) -> PyResult<PreparedFields<'py>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let Screened { outlier_model, prepared, .. } =
        context.run(py, |control| fit::prepare(sample, &options, control))?;
    Ok(PreparedFields {
        basis: (&outlier_model.preparation.basis).into(),
        preparation: encode(&outlier_model),
        overwritten: overwritten_share(&prepared.filled_cells(), sample),
        values: prepared.values.is_owned().then(|| prepared.values.into_owned().into_pyarray(py)),
        inliers: prepared.inliers.into_pyarray(py),
    })
}

/// `sics._records.Group`
type Group<Covariance> = (Vec<usize>, Vec<f64>, Covariance);

/// Groups of correlated columns, with their means and covariance. No column is constant.
#[pyfunction]
pub fn column_groups<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
) -> PyResult<Vec<Group<Matrix<'py>>>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let groups = context.run(py, |control| {
        Cells::of_gaps(sample, true, false, control)?.map_or(Ok(Vec::new()), |cells| cells.groups())
    })?;
    Ok(groups
        .into_iter()
        .map(|(columns, mean, covariance)| (columns, mean, covariance.into_pyarray(py)))
        .collect())
}

/// `x` with each missing cell of these groups at its mean given the rest of its row.
#[pyfunction]
pub fn fill<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    groups: Vec<Group<PyReadonlyArray2<'py, f64>>>,
) -> PyResult<Matrix<'py>> {
    let (py, mut values) = (x.py(), x.as_array().to_owned());
    let groups = groups
        .into_iter()
        .map(|(columns, mean, covariance)| (columns, mean, covariance.as_array().to_owned()))
        .collect();
    context.run(py, |control| {
        Cells::from_groups(groups)?.clean(&mut values, Filling::Mean, control)
    })?;
    Ok(values.into_pyarray(py))
}
