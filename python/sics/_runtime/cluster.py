"""What every use of a Dask cluster needs: workers that can do the work, and their failures
named."""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from sics._runtime.extras import import_extra


def active_client(collection: Any) -> Any:
    """The client that Dask would compute this with, if any."""
    scheduler = import_extra("dask.base").get_scheduler(collections=[collection])
    owner = getattr(scheduler, "__self__", None)
    return owner if hasattr(owner, "submit") else None


def check_workers(client: Any) -> None:
    """The probe is of the standard library, so that a worker without sics can still answer."""
    ours = version("sics")
    answers = client.run(pkgutil.resolve_name, "sics:__version__", on_error="return")
    for worker, answer in answers.items():
        # A worker that has just died is Dask's to replace.
        if answer != ours and not isinstance(answer, OSError):
            state = (
                f"cannot import sics ({answer})"
                if isinstance(answer, Exception)
                else f"has sics {answer}"
            )
            raise RuntimeError(
                f"The Dask worker {worker} {state}. Install sics {ours} on every worker."
            )


@contextmanager
def large_graphs() -> Iterator[None]:
    """Data that is sent once is meant to be in the graph."""
    with import_extra("dask").config.set(
        {"distributed.admin.large-graph-warning-threshold": "1000 PB"}
    ):
        yield


@contextmanager
def named_failures() -> Iterator[None]:
    try:
        yield
    except getattr(sys.modules.get("distributed"), "KilledWorker", ()) as error:
        raise RuntimeError(
            "A task killed each Dask worker that ran it, most often for lack of memory. Use "
            "smaller "
            f"chunks or larger workers, and see the workers' logs. Dask says: {error}"
        ) from error
