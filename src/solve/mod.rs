//! Maximising an objective, and choosing the supports of its components.

mod ascent;
mod conditional;
mod span;
mod support;
#[cfg(test)]
mod tests;

pub use self::ascent::{Convergence, JointFit, ROUGH, SHORT, Start, for_sources};
pub use self::conditional::Conditional;
pub use self::support::REPEAT;
