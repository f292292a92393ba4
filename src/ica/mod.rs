//! What every fit of independent components is made of: whitened rows, the pass over them,
//! densities, and a quick search for non-Gaussian directions.

mod density;
mod family;
mod grid;
mod histogram;
mod pass;
mod pursuit;

pub use density::{Density, Inflation, Information};
pub use grid::{Grid, Table};
pub use histogram::Histogram;
pub use pass::{Passes, Sums, Whitened};
pub use pursuit::{pursue, scout, starts};
