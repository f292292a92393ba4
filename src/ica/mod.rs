//! What every fit of independent components is made of: the pass over whitened rows,
//! densities, and the ascent of their joint likelihood.

mod component;
mod curvature;
mod density;
mod design;
mod family;
mod filter;
mod grid;
mod histogram;
mod information;
mod joint;
mod likelihood;
mod lookup;
mod pass;
mod series;
mod shape;
mod significance;
mod span;
#[cfg(test)]
mod tests;

pub use component::Component;
pub use density::Density;
pub use family::{TILTED, TILTS};
pub use filter::{Filter, Runs};
pub use grid::{Grid, Table, orthonormal_terms};
pub use histogram::Histogram;
pub use information::{Inflation, Information};
pub use joint::{Convergence, Joint, ROUGH};
pub use likelihood::Rows;
pub use pass::{Passes, Sums};
pub use series::Series;
pub use shape::Shape;
