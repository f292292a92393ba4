//! How a fit reaches a table, wherever it is held.

pub mod products;
pub mod rows;
