//! The numerical core of `sics`: sparse, outlier-proof independent component analysis.
//!
//! Parallel routines run on the current rayon pool. Their block boundaries and reduction
//! order depend on the input's size alone, so results are bitwise equal on any pool.
//!
//! The crate's only user is its Python extension. No module is public, so that the compiler reports
//! whatever the extension does not use. A build without the extension, as for the unit tests, cannot tell.

#![cfg_attr(not(feature = "python"), allow(dead_code, unused_imports))]

mod autoregression;
mod causal;
mod cluster;
mod control;
mod data;
mod density;
mod dependence;
mod detector;
mod error;
mod factor;
mod fit;
mod ics;
mod infer;
mod init;
mod kernel;
mod lasso;
mod linalg;
mod message;
mod model;
mod outliers;
mod parallel;
#[cfg(feature = "python")]
mod python;
mod random;
mod resampling;
mod scatter;
mod select;
mod solve;
mod statistics;
mod table;
#[cfg(test)]
mod testing;

use control::Control;
use error::{Error, Result};
