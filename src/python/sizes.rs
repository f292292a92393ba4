//! Sizes of the core that Python needs, to take samples and to reckon memory.

use pyo3::prelude::*;

use crate::init::Table;
use crate::table;

#[pyfunction]
pub fn is_tall(n: usize, p: usize) -> bool {
    table::is_tall(n, p)
}

#[pyfunction]
pub fn searched_rows(n: usize, p: usize) -> usize {
    table::searched_rows(p).min(n)
}

#[pyfunction]
pub fn search_cells(p: usize) -> usize {
    Table::cells(p)
}
