//! The rows of a refined fit, each with a weight.
//!
//! The likelihood sees them only through sums, which add up over blocks. So they may be in this process
//! (`in_memory.rs`) or on a cluster (`cluster/chunks.rs`). A new kind of input is one file that implements [`Rows`].

mod description;
mod in_memory;
mod pass;
mod whitened;

use ndarray::{Array2, ArrayView2};

pub use self::description::Description;
pub use self::in_memory::{InMemory, Subset};
pub use self::pass::Sums;
pub use self::whitened::Whitened;
use crate::Result;
use crate::density::{Grid, Spline};
use crate::table::Whitening;

/// Every sum is weighted, and a weight of two counts as the row given twice.
pub trait Rows: Sync {
    /// The mean and the covariance, and the coordinates in which they are zero and the identity. It is computed on
    /// first use, so a wide table is only ever whitened on a few columns at a time.
    fn whitening(&self) -> Result<&Whitening>;

    /// One pass, for components with these whitened `directions`, whose values are counted on the `grids`. The
    /// products are those of the slopes of the `splines`, and are left out without any.
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        grids: &[Grid],
        splines: Option<&[&Spline]>,
    ) -> Result<Sums>;

    /// These columns, in the rows where none of them is imputed.
    fn complete_cases(&self, columns: &[usize]) -> Result<Box<dyn Rows + '_>>;

    /// Of components with these `loadings`. The FOBI scatter is left out unless the table `is_tall`.
    fn describe(&self, loadings: &Array2<f64>, is_tall: bool) -> Result<Description>;
}
