"""Timing and reporting shared by the benchmarks."""

import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sics import _core
from sics._typing import Floats

_PATHS = {"avx512": "AVX-512", "avx2": "AVX2", "neon": "NEON"}
_notes: list[str] = []


def run_parts(*parts: Callable[[], None]) -> None:
    """Runs the parts that the command line names, or else all. Each prints a table in Markdown."""
    known, script = {part.__name__: part for part in parts}, Path(sys.argv[0]).name
    if not {*sys.argv[1:]} <= known.keys():
        sys.exit(f"The parts of {script} are {', '.join(known)}.")
    if not _core.is_release_build():
        sys.exit("This is a debug build. Run `make install` first.")
    for name in sys.argv[1:] or known:
        warnings.simplefilter("ignore")
        _notes[:] = [f"From `benches/{script} {name}`, on {machine()}."]
        known[name]()
        print(f"\n<sub>{' '.join(dict.fromkeys(_notes))}</sub>", flush=True)


def note(sentence: str) -> None:
    """Adds to the caption under the table."""
    _notes.append(sentence)


def machine() -> str:
    path = _PATHS.get(_core.simd_paths()[0], "no SIMD")
    return f"{_core.available_cores()} cores ({_processor()}, {path})"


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


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def over_seeds(count: int, function: Callable[..., Any], *arguments: Any) -> Floats:
    """``function(*arguments, seed)`` for each seed below `count`, on all cores."""

    def quietly(seed: int) -> Any:
        warnings.simplefilter("ignore")
        return function(*arguments, seed)

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(count)), dtype=float)


def duration(value: float) -> str:
    value = float(f"{value:.3g}")
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * factor:g} {unit}"


def ratio(value: float) -> str:
    return f"{value:,.0f}" if value > 30 else f"{value:.1f}" if value >= 1 else f"{value:#.2g}"


def spread(ratios: Floats) -> str:
    """The median over data sets, and the range."""
    low, middle, high = map(ratio, np.quantile(ratios, [0, 0.5, 1]))
    return f"{middle} ({low} to {high})"


def header(*columns: str) -> None:
    print()
    line(columns)
    line(["---"] * len(columns))


def line(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
