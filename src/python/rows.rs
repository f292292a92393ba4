//! Bindings for the dependence between rows.

use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arrays::{Indices, Table};
use super::context::Context;
use crate::dependence::{self, Arrangement, Dependence};
use crate::table::Sample;

#[pyfunction]
pub fn originals<'py>(
    context: &Context,
    x: Table<'py>,
    groups: PyReadonlyArray1<'py, usize>,
) -> PyResult<Indices<'py>> {
    let (py, sample, groups) = (x.py(), x.sample(), groups.as_slice()?);
    Ok(context.run(py, |_| Ok(dependence::originals(sample, groups)))?.into_pyarray(py))
}

/// `sics._records.Blocks`
#[derive(IntoPyObject)]
pub struct Blocks<'py> {
    blocks: Indices<'py>,
    is_serial: bool,
}

/// There are at least the `least`, if the rows allow.
#[pyfunction]
pub fn blocks<'py>(
    context: &Context,
    x: PyReadonlyArray2<'py, f64>,
    arrangement: Arrangement,
    least: usize,
) -> PyResult<Blocks<'py>> {
    let (py, sample) = (x.py(), Sample::new(x.as_array()));
    let (blocks, is_serial) = context.run(py, |control| {
        let n = sample.n_rows();
        let dependence = Dependence::new(sample, &Vec::from_iter(0..n), &arrangement, control)?;
        Ok((dependence.blocks(n, &arrangement, least), dependence.is_serial))
    })?;
    Ok(Blocks { blocks: blocks.into_pyarray(py), is_serial })
}
