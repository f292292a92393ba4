"""What every use of a Dask cluster needs: workers that can do the work, and a safe way to send them
tasks and to wait."""

from __future__ import annotations

import pkgutil
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from typing import Any

from sics._runtime.extras import import_extra

_SENDING = threading.Lock()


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
def sending() -> Iterator[None]:
    """Data that is sent once is meant to be in the graph, so Dask need not warn of its size. The
    setting is the whole process's, so threads take turns, and do no waiting in here."""
    setting = {"distributed.admin.large-graph-warning-threshold": "1000 PB"}
    with _SENDING, import_extra("dask").config.set(setting):
        yield


@contextmanager
def waiting() -> Iterator[None]:
    """For results of tasks. A caller that is a task itself gives up its worker's thread meanwhile,
    since those tasks may need it."""
    distributed = sys.modules.get("distributed")
    with ExitStack() as stack:
        # Outside a task, or with no thread to give up, there is nothing to do.
        with suppress(AttributeError, KeyError, ValueError):
            distributed.secede()  # type: ignore[union-attr]
            stack.callback(distributed.rejoin)  # type: ignore[union-attr]
        try:
            yield
        except getattr(distributed, "KilledWorker", ()) as error:
            raise RuntimeError(
                "A task killed each Dask worker that ran it, most often for lack of memory. Use "
                f"smaller chunks or larger workers, and see the workers' logs. Dask says: {error}"
            ) from error
