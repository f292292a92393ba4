"""Runs seeded replicates in batches, here or on a cluster, and accounts for those that fail."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from sics import _core
from sics._errors import DegenerateDataError, quiet_convergence
from sics._estimators.sparse_ics import TOL
from sics._input.tables import Data
from sics._records import Counts, Limits, Plan, Replicate
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.threads import context, thread_count
from sics._runtime.workers import Workers
from sics._scatters.pair import Member, estimate_pair
from sics._typing import Floats

#: For Algorithm 1 in each replicate. The most iterations are those that the authors allow.
PAPER_LIMITS = Limits(TOL, 500)
#: The paper's own accuracy: ample for a support or an edge.
SCATTER_TOL = 1e-6
#: In standard errors: ample for the support of a refined component.
SUPPORT_TOL = 0.3
#: The most numbers in the results of one batch.
_BATCH_CELLS = 1 << 22

#: A replicate, or why it is degenerate.
Outcome: TypeAlias = Replicate | str


@dataclass
class Tally:
    n_replicates: int
    n_failed: int = 0
    n_unconverged: int = 0
    first_failure: str = ""

    @property
    def n_used(self) -> int:
        return self.n_replicates - self.n_failed

    def fail(self, cause: str) -> None:
        self.n_failed += 1
        self.first_failure = self.first_failure or cause

    def require_most(self, name: str = "replicates") -> None:
        if self.n_failed > self.n_used:
            raise DegenerateDataError(
                f"Most {name} are degenerate ({self.n_failed} of {self.n_replicates}). "
                f"The first: {self.first_failure}"
            )

    def problem(self) -> str | None:
        parts = []
        if self.n_failed:
            parts.append(
                f"{self.n_failed} of {self.n_replicates} replicates were degenerate and are left "
                f"out. The first: {self.first_failure}"
            )
        if self.n_unconverged:
            parts.append(
                f"In {self.n_unconverged} of {self.n_replicates} replicates a fit cycled or did "
                "not converge, which is common at a fixed count; their last results are used."
            )
        return " ".join(parts) or None


def resample(
    data: Data,
    plan: Plan,
    pair: list[Member] | None,
    n_replicates: int,
    collect: Callable[[int, Floats], object],
    *,
    n_jobs: int | None,
    progress: Progress,
) -> Tally:
    """Calls ``collect(index, values)`` for each replicate that succeeds, in order."""
    n = len(data.values)
    cells = 3 * n * plan.width + 4 * n + 40 * plan.width * min(plan.width, n)
    cells += _core.search_cells(plan.width) * (plan.analysis == "refined supports")
    require_memory(
        8 * thread_count(n_jobs) * cells,
        f"resamples of {n} by {plan.width} data",
        "Lower n_jobs, or use fewer rows or columns.",
        thread_count(n_jobs),
    )
    # The whole sample's scatters start every replicate, and a fault in them is the data's own.
    start = []
    if pair is not None and plan.analysis != "importance":
        start = [[s.matrix for s in estimate_pair(data, pair, plan.settings, n_jobs)]]

    workers, tally, done = Workers((data, start), n_jobs), Tally(n_replicates), 0
    size = max(thread_count(workers.n_jobs), _BATCH_CELLS // plan.width**2)
    if workers.is_spread:
        size = min(size, -(-n_replicates // (8 * max(workers.count, 1))))
    elif pair is not None and any(map(callable, pair)):
        size = min(size, 8)
    batches = ((i, min(i + size, n_replicates)) for i in range(0, n_replicates, size))
    with (
        progress_bar(progress, "Resampling", "replicates", n_replicates) as report,
        ExitStack() as stack,
    ):
        watch = None if workers.is_spread else lambda count: report(done + count["replicates"])
        work = partial(_run, plan, pair, workers.n_jobs, watch)
        for outcomes in stack.enter_context(closing(workers.map(work, batches))):
            for index, outcome in enumerate(outcomes, done):
                if isinstance(outcome, str):
                    tally.fail(outcome)
                else:
                    tally.n_unconverged += not outcome["converged"]
                    collect(index, outcome["values"])
            done += len(outcomes)
            report(done)
    tally.require_most()
    return tally


def _run(
    plan: Plan,
    pair: list[Any] | None,
    n_jobs: int | None,
    watch: Callable[[Counts], None] | None,
    shared: tuple[Data, list[list[Floats]]],
    batch: tuple[int, int],
) -> list[Outcome]:
    data, start = shared
    call = context(n_jobs, data.names, watch)
    if pair is None or not any(map(callable, pair)):
        return _core.replicates(call, data.values, plan, batch, pair, start)
    return [_run_callables(call, data, plan, pair, n_jobs, index) for index in range(*batch)]


def _run_callables(
    call: _core.Context, data: Data, plan: Plan, pair: list[Member], n_jobs: int | None, index: int
) -> Outcome:
    rows, columns = _core.draw(plan, (len(data.values), data.values.shape[1]), index)
    part = Data(data.values[np.ix_(rows, columns)], [data.labels[j] for j in columns])
    part.values.flags.writeable = False
    try:
        with quiet_convergence():
            scatters = estimate_pair(part, pair, plan.settings, n_jobs)
    except (DegenerateDataError, np.linalg.LinAlgError) as error:
        return str(error)
    matrices = [scatter.matrix for scatter in scatters]
    (outcome,) = _core.replicates(call, data.values, plan, (index, index + 1), None, [matrices])
    if isinstance(outcome, str):
        return outcome
    outcome["converged"] &= all(scatter.converged for scatter in scatters)
    return outcome
