//! The causal graph of one sample. Entry `(i, j)` of an adjacency matrix is the effect of `j` on `i`.

pub mod published;
pub mod refined;
