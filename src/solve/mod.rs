//! Maximising the likelihood, and choosing supports.

mod ascent;
mod conditional;
mod span;
mod support;
#[cfg(test)]
mod tests;

pub use self::ascent::{Convergence, JointFit, ROUGH};
pub use self::conditional::Conditional;
pub use self::support::StandardErrors;
