//! Tables that a fit touches only through products and sums, however they are stored.
//!
//! A [`Design`] is the matrix `Z` that a [`Window`] makes of a table. `Z` is never formed. A new way to store
//! a table in memory is one file that implements `Storage`, and then works in chunks too.

mod chunked;
mod dense;
mod irregular;
mod sparse;
mod storage;
mod summaries;
#[cfg(test)]
mod tests;
mod window;

use ndarray::{Array2, ArrayView2};

pub use self::chunked::{Chunked, Reply, answer};
pub use self::dense::Dense;
pub use self::irregular::Irregular;
pub use self::sparse::{Index, Sparse};
pub use self::storage::{Local, Value};
pub use self::summaries::{Moments, RowSummary, Tally, Trimmed};
pub use self::window::Window;
use crate::Result;

/// Each method but `dim` is one pass over the table.
pub trait Design: Sync {
    /// The numbers of rows and of columns.
    fn dim(&self) -> (usize, usize);

    /// `Z v`, with a row for each row of the table.
    fn project(&self, window: &Window, v: ArrayView2<'_, f64>) -> Result<Array2<f64>>;

    /// `Z' diag(weights) u`, with a row for each column of the table.
    fn back_project(
        &self,
        window: &Window,
        weights: &[f64],
        u: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>>;

    /// Of each column of `Z`, with a weight for each row.
    fn moments(&self, window: &Window, weights: &[f64]) -> Result<Vec<Moments>>;

    /// The squared length of each row of `Z diag(gains)`, and the cells that the window alters.
    fn rows(&self, window: &Window, gains: &[f64]) -> Result<RowSummary>;

    /// Of each column of the table. With `trimmed`, this is what a window is chosen from.
    fn tally(&self) -> Result<Vec<Tally>>;

    /// Of each column's cells within the window. Those that equal the column's mode are counted.
    fn trimmed(&self, window: &Window, modes: &[f64]) -> Result<Vec<Trimmed>>;
}
