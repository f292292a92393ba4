"""How many threads and how much memory a call may use."""

import functools
import os
import sys
from numbers import Integral
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from sics import _core
from sics._errors import InputError

_MAX_THREADS = 1024
#: Smaller requests are granted without asking the system.
_SMALL_BYTES = 1 << 25


def thread_count(n_jobs: Any) -> int:
    """`None` is every core allowed; -1 too, -2 one fewer; a positive count is taken as given."""
    if n_jobs is None:
        return _allowed_threads()
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise InputError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r}.")
    count = int(n_jobs)
    return min(count, _MAX_THREADS) if count > 0 else max(1, _allowed_threads() + 1 + count)


def context(n_jobs: Any, names: list[str] | None = None) -> _core.Context:
    return _core.Context(thread_count(n_jobs), names)


def _allowed_threads() -> int:
    limits = [_core.available_cores()]
    for variable in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "").partition(",")[0].strip()
        if setting.isdecimal():
            limits.append(int(setting))
    limits += [library["num_threads"] for library in _openmp().info()]
    return min(limit for limit in limits if limit)


@functools.cache
def _openmp() -> Any:
    """scikit-learn's OpenMP runtime, whose limit `threadpool_limits` sets and we follow."""
    return ThreadpoolController().select(user_api="openmp")


def require_memory(n_bytes: int, what: str, way_out: str) -> None:
    """Refuse work whose allocations would fail, since a failed one in the core would abort."""
    if n_bytes > _SMALL_BYTES and n_bytes > (available := _available_memory()):
        raise InputError(
            f"Not enough memory for {what}: about {n_bytes / 2**30:.3g} GiB needed, and "
            f"{max(available, 0) / 2**30:.3g} GiB available. {way_out}"
        )


def _available_memory() -> float:
    """The least of free memory, the container's allowance and the process's own limits."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    if free := _read_field("/proc/meminfo", "MemAvailable:"):
        limits.append(1024 * free)
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - 1024 * _read_field("/proc/self/status", used))
    for folder, cap_file, used in (
        ("/sys/fs/cgroup", "memory.max", "anon "),
        ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "),
    ):
        if cap := _read_field(f"{folder}/{cap_file}", ""):
            limits.append(cap - _read_field(f"{folder}/memory.stat", used))
    return min(limits)


def _read_field(path: str, label: str) -> int:
    """The number after `label` in a system file, or 0 where there is none."""
    try:
        lines = Path(path).read_text().splitlines()
        return int(next(x for x in lines if x.startswith(label)).removeprefix(label).split()[0])
    except (OSError, StopIteration, ValueError):
        return 0
