"""How many threads a call may use, and on which cores."""

from __future__ import annotations

import ctypes
import functools
import inspect
import os
import threading
from collections.abc import Callable
from numbers import Integral
from typing import Any

from threadpoolctl import ThreadpoolController

from sics import _core
from sics._errors import InputError
from sics._records import Counts
from sics._runtime.cancellation import stop_if_abandoned

_MAX_THREADS = 1024
#: Packages whose worker threads already share out the cores.
_SCHEDULERS = ("joblib", "dask", "distributed")


def thread_count(n_jobs: Any) -> int:
    """`None` is every core allowed; -1 too, -2 one fewer; a positive count is taken as given."""
    if n_jobs is None:
        return _allowed_threads()
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise InputError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r}.")
    count = int(n_jobs)
    return min(count, _MAX_THREADS) if count > 0 else max(1, _allowed_threads() + 1 + count)


def context(
    n_jobs: Any,
    names: list[str] | None = None,
    on_progress: Callable[[Counts], object] | None = None,
) -> _core.Context:
    def watch(counts: Counts) -> None:
        stop_if_abandoned()
        if on_progress is not None:
            on_progress(counts)

    return _core.Context(thread_count(n_jobs), names, watch, _unpinned_cores())


def _allowed_threads() -> int:
    """`OMP_NUM_THREADS` counts as OpenMP read it at start-up. Dask later leaves 1 there."""
    if threading.current_thread() is not threading.main_thread() and _is_scheduled():
        return 1
    limits = [_core.available_cores(_unpinned_cores()), _variable("RAYON_NUM_THREADS")]
    limits += [library.num_threads for library in _libraries("openmp")] or [_OMP_AT_IMPORT]
    limits += [library.num_threads for library in _libraries("blas")]
    return min(limit for limit in limits if limit)


def _variable(name: str) -> int:
    setting = os.environ.get(name, "").partition(",")[0].strip()
    return int(setting) if setting.isdecimal() else 0


_OMP_AT_IMPORT = _variable("OMP_NUM_THREADS")


def _is_scheduled() -> bool:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _SCHEDULERS:
            return True
        frame = frame.f_back
    return False


@functools.cache
def _libraries(api: str) -> list[Any]:
    """The runtimes whose limits `threadpool_limits` sets, and we follow. BLIS, and a BLAS that is
    built without threads, say 1 under no limit."""
    return [
        library
        for library in ThreadpoolController().select(user_api=api).lib_controllers
        if library.internal_api != "blis"
        and getattr(library, "threading_layer", None) not in ("disabled", "sequential")
    ]


@functools.cache
def _unpinned_cores() -> list[int] | None:
    """The process's cores, if OpenMP has pinned the main thread to some of them."""
    cores: set[int] = set()
    for runtime in (library.dynlib for library in _libraries("openmp")):
        if hasattr(runtime, "omp_get_num_places") and runtime.omp_get_proc_bind():
            for place in range(runtime.omp_get_num_places()):
                ids = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                runtime.omp_get_place_proc_ids(place, ids)
                cores.update(ids)
    return sorted(cores) if cores and hasattr(os, "sched_setaffinity") else None
