//! Private thread pools that survive `fork`.
//!
//! Each call borrows a pool to itself, so concurrent Python threads neither queue behind each
//! other nor delay each other's cancellation.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

const MAX_IDLE: usize = 4;

struct Idle {
    process: u32,
    pools: Vec<ThreadPool>,
}

static IDLE: Mutex<Idle> = Mutex::new(Idle { process: 0, pools: Vec::new() });

/// The lock is taken only under the GIL. Python forks under it too, so a child never inherits
/// the lock held.
fn idle(_: Python<'_>) -> MutexGuard<'static, Idle> {
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    if idle.process != std::process::id() {
        idle.process = std::process::id();
        // The parent's threads do not exist here. Dropping their pools would signal them.
        std::mem::forget(std::mem::take(&mut idle.pools));
    }
    idle
}

pub fn borrow(py: Python<'_>, n_threads: usize) -> PyResult<ThreadPool> {
    let pools = &mut idle(py).pools;
    if let Some(index) = pools.iter().rposition(|pool| pool.current_num_threads() == n_threads) {
        return Ok(pools.remove(index));
    }
    let builder = ThreadPoolBuilder::new().num_threads(n_threads);
    builder.thread_name(|index| format!("sics-{index}")).build().map_err(|error| {
        PyOSError::new_err(format!("Could not start {n_threads} threads ({error}). Lower n_jobs."))
    })
}

pub fn give_back(py: Python<'_>, pool: ThreadPool) {
    let pools = &mut idle(py).pools;
    if pools.len() == MAX_IDLE {
        pools.remove(0);
    }
    pools.push(pool);
}
