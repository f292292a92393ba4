//! Bindings for redundant columns, and for a table that is screened but not fitted.

use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use super::arrays::{Matrix, Vector};
use super::context::Context;
use crate::fit::{Screened, screen};
use crate::message::encode;
use crate::outliers::{Options, Outliers, are_alike, overwritten_share};
use crate::table::{Basis, Ordered, Sample, positions};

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
    are_alike: bool,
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
    let (model, (overwritten, are_alike), values, inliers) = context.run(py, |control| {
        let is_refined = options.outliers == Some(Outliers::Auto);
        let ordered = is_refined.then(|| Ordered::new(sample)).flatten();
        let (sample, options) = ordered.as_ref().map_or((sample, options.clone()), |own| {
            (sample.at(&own.places), options.for_ordered())
        });
        let Screened { model, table, .. } = screen(sample, &options, false, control)?;
        let overwritten = overwritten_share(&table.marked_cells(), sample);
        let are_alike = are_alike(&model, sample, &positions(&table.inliers, false), control)?;
        let (mut inliers, mut values) = (table.inliers, table.values.copy());
        if let Some(positions) = ordered.as_ref().map(Ordered::positions) {
            inliers = positions.iter().map(|&a| inliers[a]).collect();
            values = values.map(|own| Sample::new(own.view()).gather(&positions));
        }
        Ok((model, (overwritten, are_alike), values, inliers))
    })?;
    Ok(PreparedFields {
        preparation: encode(&model),
        basis: PyBasis(model.preparation.basis),
        overwritten,
        are_alike,
        values: values.map(|values| values.into_pyarray(py)),
        inliers: inliers.into_pyarray(py),
    })
}
