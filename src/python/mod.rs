//! The private extension module `sics._core`. It converts arguments and releases the GIL;
//! `sics._validation` has checked them.

mod context;
mod ics;
mod lasso;
mod pool;
mod refine;
mod resampling;
mod scatter;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        context::Context,
        ics::{sparse_ics, time_stages},
        lasso::{lasso_path, lasso_solve},
        refine::{check_wide, inliers, refined, time_pass},
        resampling::{draw, replicates},
        scatter::{largest_pull, location, pair_mean, pair_part, scatters},
    };

    /// Whether this build is optimised, so that benchmarks can refuse one that is not.
    #[pyfunction]
    fn is_release_build() -> bool {
        !cfg!(debug_assertions)
    }

    #[pyfunction]
    fn simd_paths() -> Vec<&'static str> {
        crate::kernel::Isa::available().map(|isa| isa.name()).collect()
    }

    /// The cores this process may use, given its affinity and any container quota.
    #[pyfunction]
    fn available_cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    #[pyfunction]
    fn list_columns(columns: Vec<usize>, names: Option<Vec<String>>) -> String {
        crate::error::list_columns(&columns, names.as_deref())
    }
}
