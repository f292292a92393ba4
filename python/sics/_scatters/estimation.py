"""Calls the core's scatter estimators, with progress and, on a cluster, shared pair sums."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from sics import _core
from sics._input.options import check_count, check_number, check_partners, check_seed
from sics._input.tables import Data
from sics._records import PairPass, ScatterFields, ScatterKind, Settings
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.threads import context, thread_count
from sics._runtime.workers import Workers
from sics._typing import Floats, Seed

TOL = 1e-9
MAX_ITER = 500


def check_settings(
    n_partners: Any = "auto", random_state: Seed = 0, tol: float = TOL, max_iter: int = MAX_ITER
) -> Settings:
    return Settings(
        check_number(tol, "tol"),
        check_count(max_iter, "max_iter"),
        check_partners(n_partners),
        check_seed(random_state),
    )


def can_stream(members: Sequence[object], settings: Settings) -> bool:
    """Whether these scatters can be summed over chunks of rows."""
    names = [member.name if isinstance(member, ScatterKind) else None for member in members]
    return settings.partners is not None and not {None, "tcov", "mcd", "raw_mcd"} & {*names}


def estimate(
    data: Data,
    kinds: Sequence[ScatterKind],
    settings: Settings,
    n_jobs: int | None,
    *,
    start: Floats | None = None,
    progress: Progress = "auto",
) -> list[ScatterFields]:
    """The fields of a `ScatterResult` for each kind. With none, only the columns are checked."""
    n, p = data.values.shape
    n_threads, partners = thread_count(n_jobs), settings.partners
    # A sum over all pairs holds the whitened rows, and one over few partners only their order.
    held = (
        n
        if partners is None
        else min(n, _core.ALL_PAIRS_ROWS + 5 * n_threads * (0 if partners == "auto" else partners))
    )
    # The MCD gathers its subsets.
    gathered = n * p * any(kind.name in ("mcd", "raw_mcd") for kind in kinds)
    require_memory(
        8 * (2 * n + gathered + held * (2 * p + 30) + (30 + 4 * n_threads) * p * p),
        f"the scatters of {n} by {p} data",
        "Use fewer partners (n_partners), or fewer columns (screen_variables).",
        n_threads,
    )
    workers = Workers(data.values, n_jobs) if partners != "auto" and not data.remote else None
    delegate = partial(_sum_parts, workers) if workers and workers.is_spread else None
    with progress_bar(False if data.remote else progress, "Scatter", "pairs") as report:
        call = context(n_threads, data.names, lambda count: report(count["pairs"]))
        return _core.scatters(call, data.values, kinds, settings, start, delegate, data.remote)


def _sum_parts(workers: Workers, parts: list[tuple[int, int]], state: PairPass) -> list[Floats]:
    return list(workers.map(partial(_sum_part, workers.n_jobs, state), parts))


def _sum_part(n_jobs: int | None, state: PairPass, X: Floats, part: tuple[int, int]) -> Floats:
    return _core.pair_part(context(n_jobs), X, part, state)
