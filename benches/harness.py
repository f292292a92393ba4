"""Timing and reporting shared by the benchmarks."""

import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sics import _core
from sics._typing import Floats
from sklearn.exceptions import ConvergenceWarning


def begin(title: str) -> None:
    if not _core.is_release_build():
        sys.exit("This is a debug build. Run `make install` first.")
    warnings.simplefilter("ignore", ConvergenceWarning)
    cores, path = _core.available_cores(), _core.simd_paths()[0]
    print(f"\n## {title}\n\n{_processor()}, {cores} cores, {path}", flush=True)


def run_parts(title: str, parts: Mapping[str, Callable[[], None]]) -> None:
    """Those that the arguments name, or else all, with warnings off."""
    for part in sys.argv[1:] or parts:
        begin(f"{title}: {part}")
        warnings.simplefilter("ignore")
        parts[part]()


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def seconds(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median time of each call. They take turns, so that all meet the same machine load."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, record in zip(calls, times, strict=True):
            time.sleep(0.15)  # BLAS threads spin for a while after their last call
            began = time.perf_counter()
            while not record or time.perf_counter() - began < 0.2:
                start = time.perf_counter()
                call()
                record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def over_seeds(count: int, function: Callable[..., Any], *arguments: Any) -> Floats:
    def quietly(seed: int) -> Any:
        warnings.simplefilter("ignore")
        return function(*arguments, seed)

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(count)), dtype=float)


def duration(value: float | None) -> str:
    if value is None:
        return "-"
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * factor:.3g} {unit}"


def ratio(peer: float | None, ours: float) -> str:
    if peer is None:
        return "-"
    return f"{peer / ours:,.0f}x" if peer > 30 * ours else f"{peer / ours:.1f}x"


def spread(ratios: Floats) -> str:
    """The median over data sets, and the range."""
    low, middle, high = (
        f"{r:,.0f}" if r > 30 else f"{r:.2g}" if r < 1 else f"{r:.1f}"
        for r in np.quantile(ratios, [0, 0.5, 1])
    )
    return f"{middle} ({low} to {high})"


def header(*columns: str) -> None:
    print()
    line(columns)
    line(["---"] * len(columns))


def line(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
