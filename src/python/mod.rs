//! The private extension module `sics._core`. It converts arguments and releases the GIL;
//! `sics._input` has checked them.

mod arrays;
mod cells;
mod cluster;
mod context;
mod data;
mod detector;
mod factor;
mod ics;
mod lasso;
mod options;
mod pool;
mod prepare;
mod refine;
mod resampling;
mod rows;
mod scatter;
mod sizes;
mod stored;

use pyo3::prelude::*;

// `pool` relies on the GIL to keep its lock out of a forked child.
#[pymodule(gil_used = true)]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        cells::{column_groups, fill, wrong_cells},
        cluster::{
            chunk_marks, chunk_sums, digest, extreme_rows, merge_sums, screen_chunk, step_sums,
            whiten_chunk,
        },
        context::Context,
        data::{chunk_reply, is_canonical, merge_replies},
        detector::{detect, explain, outlyingness, p_values},
        factor::{factor_scores, factors},
        ics::{regression_mixing, sparse_ics, time_stages},
        lasso::{lasso_path, lasso_solve},
        pool::{available_cores, has_threads},
        prepare::{PyBasis, prepare},
        refine::{refined, time_pass},
        resampling::{check_graph, draw, effect_inflations, replicates},
        rows::{blocks, originals},
        scatter::{largest_psi, location, pair_mean, pair_part, scatters},
        sizes::{is_tall, search_cells, searched_rows},
    };

    #[pymodule_export]
    const ALL_PAIRS_ROWS: usize = crate::scatter::Partners::AUTO_MAX_ROWS;
    #[pymodule_export]
    const STRETCH_ROWS: usize = crate::dependence::STRETCH;

    /// Whether this build is optimised, so that benchmarks can refuse one that is not.
    #[pyfunction]
    fn is_release_build() -> bool {
        !cfg!(debug_assertions)
    }

    #[pyfunction]
    fn simd_paths() -> Vec<&'static str> {
        crate::kernel::Isa::available().map(|isa| isa.name()).collect()
    }

    #[pyfunction]
    fn list_columns(columns: Vec<usize>, names: Option<Vec<String>>) -> String {
        crate::error::list_columns(&columns, names.as_deref())
    }
}
