//! The numerical core of `sics`: sparse, outlier-proof independent component analysis.
//!
//! Parallel routines run on the current rayon pool. Their block boundaries and reduction
//! order depend on the input's size alone, so results are bitwise equal on any pool.

pub mod causal;
pub mod cluster;
pub mod control;
pub mod detector;
pub mod error;
pub mod ica;
pub mod ics;
pub mod kernel;
pub mod lasso;
pub mod linalg;
pub mod outliers;
mod parallel;
#[cfg(feature = "python")]
mod python;
mod random;
pub mod refine;
pub mod resampling;
pub mod scatter;
pub mod search;
pub mod select;
pub mod serial;
mod statistics;
pub mod table;
#[cfg(test)]
mod testing;

pub use control::Control;
pub use error::{Error, Result};
