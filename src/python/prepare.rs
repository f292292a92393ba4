//! Bindings for redundant columns, and missing and wrong cells.

use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use super::arrays::{Matrix, Vector};
use super::context::Context;
use crate::fit::{Screened, screen};
use crate::message::encode;
use crate::outliers::cells::Cells;
use crate::outliers::{Options, overwritten_share};
use crate::table::{Basis, Sample};

/// The linearly independent columns of a table, and how the others follow from them.
#[pyclass(frozen, name = "Basis", module = "sics._core")]
pub struct PyBasis(pub Basis);

#[pymethods]
impl PyBasis {
    #[getter]
    fn kept(&self) -> Vec<usize> {
        self.0.kept.clone()
    }

    #[getter]
    fn dropped(&self) -> Vec<usize> {
        self.0.relations.iter().map(|relation| relation.column).collect()
    }

    #[getter]
    fn constant(&self) -> Vec<usize> {
        self.0.constant_columns()
    }

    #[getter]
    fn dependent(&self) -> Vec<usize> {
        self.0.dependent_columns()
    }

    fn extend<'py>(
        &self,
        values: PyReadonlyArrayDyn<'py, f64>,
        offsets: bool,
    ) -> Bound<'py, PyArrayDyn<f64>> {
        self.0.extend(values.as_array(), offsets).into_pyarray(values.py())
    }

    fn extend_scatter<'py>(&self, scatter: PyReadonlyArray2<'py, f64>) -> Matrix<'py> {
        self.0.extend_scatter(scatter.as_array()).into_pyarray(scatter.py())
    }
}

/// `sics._records.PreparedFields`
#[derive(IntoPyObject)]
pub struct PreparedFields<'py> {
    basis: PyBasis,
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
    let Screened { model, table: prepared, .. } =
        context.run(py, |control| screen(sample, &options, false, control))?;
    Ok(PreparedFields {
        preparation: encode(&model),
        basis: PyBasis(model.preparation.basis),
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
    context.run(py, |control| Cells::from_groups(groups)?.clean(&mut values, None, control))?;
    Ok(values.into_pyarray(py))
}
