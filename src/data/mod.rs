//! How a fit reaches a table, wherever it is held. Each estimator has one trait for that.
//!
//! `RefinedSICS` works on whitened rows, through [`rows::Rows`]. `FactorSICS` has too many columns to whiten, and
//! needs only products with thin matrices, through [`products::Design`].

pub mod products;
pub mod rows;
