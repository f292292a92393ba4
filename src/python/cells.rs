//! Bindings for missing and wrong cells in new rows.

use ndarray::aview2;
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Cells, Matrix, cells};
use super::context::Context;
use crate::outliers::cells::{CellModel, Group, Imputer, Predictor};
use crate::table::Sample;

/// `sics._records.Group`
pub type GroupFields<Covariance> = (Vec<usize>, Vec<f64>, Covariance);

/// The `groups` number these `columns` of a table from zero.
pub fn group_fields<'py>(
    py: Python<'py>,
    groups: Vec<Group>,
    columns: &[usize],
) -> Vec<GroupFields<Matrix<'py>>> {
    let fields = |(own, mean, covariance): Group| {
        (own.iter().map(|&j| columns[j]).collect(), mean, covariance.into_pyarray(py))
    };
    groups.into_iter().map(fields).collect()
}

fn groups(fields: Vec<GroupFields<PyReadonlyArray2<'_, f64>>>) -> Vec<Group> {
    fields
        .into_iter()
        .map(|(columns, mean, own)| (columns, mean, own.as_array().to_owned()))
        .collect()
}

fn rows<const N: usize>(matrix: &PyReadonlyArray2<'_, f64>) -> Vec<[f64; N]> {
    matrix.as_array().rows().into_iter().map(|row| std::array::from_fn(|j| row[j])).collect()
}

/// `sics._records.CellModel`, which is stored.
#[derive(IntoPyObject, FromPyObject)]
#[pyo3(from_item_all)]
pub struct StoredCells<Values> {
    columns: Vec<usize>,
    margins: Values,
    codes: Values,
    limits: Values,
    groups: Vec<GroupFields<Values>>,
}

pub type CellModelFields<'py> = StoredCells<Matrix<'py>>;

impl<'py> CellModelFields<'py> {
    /// The `model` is of these `columns` of a table.
    pub fn new(py: Python<'py>, model: &CellModel, columns: &[usize]) -> crate::Result<Self> {
        let Predictor { centre, deviations, codes, .. } = &model.predictor;
        let margins = Vec::from_iter(centre.iter().zip(deviations).map(|(&a, &b)| [a, b]));
        let [margins, codes] = [&margins, codes].map(|own| aview2(own).to_owned().into_pyarray(py));
        let limits = aview2(&model.limits).to_owned().into_pyarray(py);
        let groups = group_fields(py, model.predictor.groups()?, columns);
        Ok(Self { columns: columns.to_vec(), margins, codes, limits, groups })
    }
}

/// The rows and the columns of the wrong cells of `x`.
#[pyfunction]
pub fn wrong_cells<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    model: StoredCells<PyReadonlyArray2<'py, f64>>,
) -> PyResult<Cells<'py>> {
    let (py, sample, columns) = (x.py(), Sample::new(x.as_array()), &model.columns);
    let (margins, codes, limits) =
        (rows::<2>(&model.margins), rows(&model.codes), rows(&model.limits));
    let mut groups = groups(model.groups);
    for own in groups.iter_mut().flat_map(|group| &mut group.0) {
        *own = columns.partition_point(|column| column < own);
    }
    let wrong = context.run(py, |control| {
        let predictor = Predictor::with_groups(
            margins.iter().map(|own| (own[0], own[1])).unzip(),
            codes,
            groups,
        )?;
        let values = sample.columns(columns);
        CellModel { predictor, limits }.wrong(values.sample(), control)
    })?;
    Ok(cells(py, wrong.into_iter().map(|(i, j)| (i, columns[j])).collect()))
}

/// Groups of correlated columns, with their means and covariance. No column is constant.
#[pyfunction]
pub fn column_groups<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
) -> PyResult<Vec<GroupFields<Matrix<'py>>>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let all = Vec::from_iter(0..sample.n_columns());
    let groups = context.run(py, |control| Imputer::new(sample, &all, control)?.groups())?;
    Ok(group_fields(py, groups, &all))
}

/// `x` with each missing cell of these groups at its mean given the rest of its row.
#[pyfunction]
pub fn fill<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    fields: Vec<GroupFields<PyReadonlyArray2<'py, f64>>>,
) -> PyResult<Matrix<'py>> {
    let (py, mut values, groups) = (x.py(), x.as_array().to_owned(), groups(fields));
    context.run(py, |control| Imputer::from_groups(groups)?.fill(&mut values, None, control))?;
    Ok(values.into_pyarray(py))
}
