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
pub use self::complement::{complement, fitted_complement};
pub use self::dense::{by_negentropy, dense_candidates};
pub use self::modules::guard_modules;
pub use self::pursuit::{pursue, starts};
pub use self::similar_spectra::{search_densely, search_sparsely};
pub use self::sparse::Candidates;
pub use self::spectra::{
    are_identifiable, autocorrelated, free_supports, freedom, is_autocorrelated, outside,
    tie_blocks,
};
