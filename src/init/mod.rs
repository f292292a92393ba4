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
pub use self::complement::{complement, fitted_complement};
pub use self::dense::Pursuit;
pub use self::modules::{guard_modules, module_rows};
pub use self::pursuit::{pursue, starts};
pub use self::similar_spectra::search_sparsely;
pub use self::sparse::Candidates;
pub use self::spectra::autoregressions;

/// A weak source may be significant only once it is sparse, so this many more are always tried.
pub const SPARE: usize = 4;
