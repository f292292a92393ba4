//! What proposes starts. The likelihood has many local maxima, so each search climbs something smoother first.

mod beam;
mod complement;
mod dense;
mod modules;
mod pursuit;
mod similar_spectra;
mod sparse;
mod spectra;

pub use self::beam::Table;
pub use self::complement::complement;
pub use self::dense::Pursuit;
pub use self::modules::{guard_modules, module_rows};
pub use self::pursuit::{Origin, pursue};
pub use self::similar_spectra::search_sparsely;
pub use self::sparse::Candidates;
pub use self::spectra::autoregressions;

/// A weak source may be significant only once it is sparse, so this many more are always tried.
pub const SPARE: usize = 4;

/// Whether so many sources among `p` columns end the searches for single ones. Past two thirds, so few directions are
/// left that the joint climb has missed nothing. And each search must work around all that is known, which with
/// dozens of sources takes many times as long as finding those did.
fn is_crowded(n_sources: usize, p: usize) -> bool {
    3 * n_sources >= 2 * p || n_sources >= 48
}
