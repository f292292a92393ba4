"""Refuses work that would not fit, since a failed allocation in the core would abort."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from sics import _core
from sics._errors import InputError

#: Smaller requests are checked against `ulimit` alone, which is quick.
_SMALL_BYTES = 1 << 25
#: The address space of a new thread: its stack, and the heap that glibc reserves for it.
_THREAD_BYTES = 66 << 20
#: For each version of cgroups: where it is mounted, the limit, and the use that cannot be evicted.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", ("anon", "shmem")),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
#: Cells handled at once, so that temporaries stay small.
_BLOCK_CELLS = 1 << 18


def row_blocks(n: int, p: int) -> list[slice]:
    step = max(1, _BLOCK_CELLS // max(p, 1))
    return [slice(start, start + step) for start in range(0, n, step)]


def require_memory(n_bytes: int, what: str, way_out: str, n_threads: int = 0) -> None:
    """`n_threads` are to share the work."""
    reserved = 0 if _core.has_threads(n_threads) else n_threads * _THREAD_BYTES
    rooms = list(_process_limits(reserved))
    if n_bytes > _SMALL_BYTES:
        rooms.append(free_memory())
    if rooms and n_bytes > min(rooms):
        fewer = " Fewer threads (n_jobs) leave more." if n_threads > 1 else ""
        raise InputError(
            f"Not enough memory for {what}: about {n_bytes / 2**30:.3g} GiB needed, and "
            f"{max(min(rooms), 0) / 2**30:.3g} GiB available. {way_out}{fewer}"
        )


def free_memory() -> int:
    return min([psutil.virtual_memory().available, *cgroup_limits(Path("/")), *_process_limits(0)])


def _process_limits(reserved: int) -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield cap - psutil.Process().memory_info().vms - reserved
    if (cap := resource.getrlimit(resource.RLIMIT_DATA)[0]) != resource.RLIM_INFINITY:
        yield cap - getattr(psutil.Process().memory_info(), "data", 0)


def cgroup_limits(root: Path) -> Iterator[int]:
    """The room left in this process's control group and in each one above it."""
    for entry in _lines(root / "proc/self/cgroup"):
        _, controllers, path = entry.split(":", 2)
        for version in _CGROUPS.keys() & controllers.split(","):
            mount, cap_file, held = _CGROUPS[version]
            group = Path(path.lstrip("/"))
            for folder in (root / mount / level for level in (group, *group.parents)):
                if (cap := "".join(_lines(folder / cap_file))).isdecimal():
                    use = dict(line.split() for line in _lines(folder / "memory.stat"))
                    yield int(cap) - sum(int(use.get(kind, 0)) for kind in held)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []
