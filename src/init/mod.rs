//! What proposes starting components.

mod beam;
mod complement;
mod dense;
mod modules;
mod pursuit;
mod similar_spectra;
mod sparse;
mod spectra;

pub use self::beam::MAX_OVERLAP;
pub use self::complement::{climbed_remainder, remainder};
pub use self::dense::{by_negentropy, confirm_and_scout};
pub use self::modules::{guard_modules, restore_modules};
pub use self::pursuit::{pursue, starts};
pub use self::similar_spectra::{search_densely, search_sparsely};
pub use self::sparse::Finds;
pub use self::spectra::{
    free_supports, freedom, outside, remembering, remembers, stand_alone, tie_blocks,
};
