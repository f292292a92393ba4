//! Maximising an objective, and choosing the supports of its components.

mod ascent;
mod conditional;
mod goal;
mod span;
mod support;
#[cfg(test)]
mod tests;

pub use self::ascent::{JointFit, Start};
pub use self::conditional::Conditional;
pub use self::goal::{Convergence, Goal, ROUGH, SHORT};
pub use self::support::REPEAT;
