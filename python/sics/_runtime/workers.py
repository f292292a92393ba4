"""The one route by which work leaves this process: joblib's active backend.

By default that backend runs tasks here, one after another, and the core's threads share each.
Under ``joblib.parallel_config(backend="dask")`` the tasks go to a cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from sics._runtime.extras import import_extra

T = TypeVar("T")


class Workers:
    """Runs tasks that all read one `shared` object, which a cluster is sent once."""

    def __init__(self, shared: Any, n_jobs: int | None) -> None:
        self._shared = shared
        self._handle: Any = None
        backend, _ = get_active_backend()
        # Inside another parallel loop, that loop already has the cores.
        nested = bool(getattr(backend, "nesting_level", 0))
        self.count: int = 1 if nested else joblib.effective_n_jobs(None)
        #: Threads for each task.
        self.n_jobs = 1 if n_jobs is None and self.count > 1 else n_jobs
        self._streams = getattr(backend, "supports_return_generator", False)
        self._client = getattr(backend, "client", None) if self.count > 1 else None

    def map(self, work: Callable[[Any, Any], T], tasks: Iterable[Any]) -> Iterator[T]:
        """``work(shared, task)`` for each task, in order."""
        if self.count == 1:
            yield from (work(self._shared, task) for task in tasks)
            return
        # joblib would scatter any large argument to a single worker, and lose it with that worker.
        calls = (joblib.delayed(partial(_call, work, task))(self._send()) for task in tasks)
        self._send()
        if self._streams:
            yield from joblib.Parallel(return_as="generator", batch_size=1)(calls)
            return
        with joblib.Parallel(batch_size=1) as parallel:
            while wave := list(islice(calls, 2 * self.count)):
                yield from parallel(wave)

    def _send(self) -> Any:
        """On Dask, the result of a task: unlike scattered data, it survives the loss of workers."""
        if self._client is None:
            return self._shared
        if self._handle is None:
            threshold = {"distributed.admin.large-graph-warning-threshold": "1000 PB"}
            with import_extra("dask").config.set(threshold):
                self._handle = self._client.submit(partial(_identity, self._shared), pure=False)
        return self._handle


def _identity(value: T) -> T:
    return value


def _call(work: Callable[[Any, Any], T], task: Any, shared: Any) -> T:
    # joblib runs tasks in the caller if the cluster has just shrunk to one thread.
    is_future = type(shared).__module__.startswith("distributed")
    return work(shared.result() if is_future else shared, task)
