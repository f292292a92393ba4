//! Private thread pools that survive `fork`.
//!
//! Each call borrows a pool to itself, so concurrent Python threads neither queue behind each
//! other nor delay each other's cancellation.

use std::cell::Cell;
use std::hint::black_box;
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

/// Dask's workers have glibc give free memory at the top of a heap back at once, and each block's
/// temporaries would then cost page faults. So they get a gap, below an allocation that stays.
fn keep_heap() {
    thread_local!(static TOP: Cell<Option<Vec<u8>>> = const { Cell::new(None) });
    // Larger pieces would be mapped apart from the heap.
    let mut pieces = black_box(Vec::from_iter((0..64).map(|_| Vec::with_capacity(1 << 16))));
    TOP.set(pieces.pop());
}

/// Runs `work` with this thread allowed on `cores`. New threads inherit that from it.
fn on_cores<T>(py: Python<'_>, cores: Option<&[usize]>, work: impl FnOnce() -> T) -> PyResult<T> {
    let Some(cores) = cores else { return Ok(work()) };
    let os = py.import("os")?;
    let pinned = os.call_method1("sched_getaffinity", (0,))?;
    os.call_method1("sched_setaffinity", (0, cores))?;
    let result = work();
    os.call_method1("sched_setaffinity", (0, pinned))?;
    Ok(result)
}

/// The cores this process may use, given its affinity and any container quota.
#[pyfunction]
#[pyo3(signature = (cores=None))]
pub fn available_cores(py: Python<'_>, cores: Option<Vec<usize>>) -> PyResult<usize> {
    on_cores(py, cores.as_deref(), || std::thread::available_parallelism().map_or(1, usize::from))
}

/// Whether a call with so many threads would start none.
#[pyfunction]
pub fn has_threads(py: Python<'_>, n_threads: usize) -> bool {
    idle(py).pools.iter().any(|pool| pool.current_num_threads() == n_threads)
}

pub fn borrow(py: Python<'_>, n_threads: usize, cores: Option<&[usize]>) -> PyResult<ThreadPool> {
    // The lock is let go before any Python code runs, which could release the GIL.
    let mut idle = idle(py);
    if let Some(index) = idle.pools.iter().rposition(|pool| pool.current_num_threads() == n_threads)
    {
        return Ok(idle.pools.remove(index));
    }
    drop(idle);
    let builder = ThreadPoolBuilder::new()
        .num_threads(n_threads)
        .start_handler(|_| keep_heap())
        .thread_name(|index| format!("sics-{index}"));
    on_cores(py, cores, || builder.build())?.map_err(|error| {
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
