//! Maximising the likelihood, and choosing supports.

mod ascent;
mod conditional;
mod span;
mod support;
#[cfg(test)]
mod tests;

pub use self::ascent::{Convergence, Joint, ROUGH};
pub use self::conditional::Given;
pub use self::support::Errors;
