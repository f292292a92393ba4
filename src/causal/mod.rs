//! The causal graph of one sample. Entry `(i, j)` of an adjacency matrix is the effect of `j` on `i`.

pub mod checks;
mod knowledge;
mod order;
mod pairs;
mod parents;
pub mod published;
pub mod refined;

pub use knowledge::Knowledge;
