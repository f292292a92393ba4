"""The call to the core's refined fit, which `RefinedSICS` and the screening of columns share."""

from __future__ import annotations

from dataclasses import replace

from sics import _core
from sics._estimators.workspace import require_workspace
from sics._input.arrangement import with_copies
from sics._input.tables import Data
from sics._records import RefinedFields, Request
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.threads import context, thread_count
from sics._typing import Floats


def refine(
    data: Data,
    request: Request,
    n_jobs: int | None,
    progress: Progress,
    label: str,
    stretch: Floats | None = None,
) -> RefinedFields:
    """Fits `data`, under a progress bar with this `label`.

    If `data` is a sample of a Dask table, it needs a `stretch` of that table's consecutive rows.
    """
    n, p = data.values.shape
    require_workspace(n, p, request, thread_count(n_jobs))
    request = replace(request, arrangement=with_copies(request.arrangement, data.values, n_jobs))
    remote = (data.remote, stretch) if data.remote and stretch is not None else None
    with progress_bar(progress, label, "passes") as report:
        call = context(n_jobs, data.names, lambda count: report(count["passes"]))
        return _core.refined(call, data.values, request, remote)
