"""Spreads tasks by joblib's active backend.

By default that backend runs tasks here, one after another, and the core's threads share each.
Under ``joblib.parallel_config(backend="dask")`` the tasks go to a cluster.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterable
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from sics._runtime.cancellation import cancellable, stop_if_abandoned
from sics._runtime.cluster import check_workers, sending, waiting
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
        self._client: Any = None if nested else getattr(backend, "client", None)
        #: Whether tasks run anywhere but on the calling thread.
        self.is_spread = self.count > 1 or self._client is not None
        #: Threads for each task.
        self.n_jobs = 1 if n_jobs is None and self.is_spread else n_jobs
        self._streams = getattr(backend, "supports_return_generator", False)
        self._has_threads = getattr(backend, "uses_threads", False)

    def map(self, work: Callable[[Any, Any], T], tasks: Iterable[Any]) -> Generator[T, None, None]:
        """``work(shared, task)`` for each task, in order. Closing this cancels the rest."""
        if self._client is not None:
            return self._on_dask(work, tasks)
        if self.is_spread:
            return self._on_joblib(work, tasks)
        return (work(self._shared, task) for task in tasks)

    def _on_joblib(
        self, work: Callable[[Any, Any], T], tasks: Iterable[Any]
    ) -> Generator[T, None, None]:
        # joblib kills its processes itself.
        ended = threading.Event()
        call = joblib.delayed(partial(_call, work, ended.is_set if self._has_threads else None))
        calls = (call(task, self._shared) for task in tasks)
        try:
            if self._streams:
                yield from joblib.Parallel(return_as="generator", batch_size=1)(calls)
                return
            with joblib.Parallel(batch_size=1) as parallel:
                while wave := list(islice(calls, 2 * self.count)):
                    yield from parallel(wave)
        finally:
            ended.set()

    def _on_dask(
        self, work: Callable[[Any, Any], T], tasks: Iterable[Any]
    ) -> Generator[T, None, None]:
        """joblib's own Dask backend never reports a task that Dask has given up on."""
        client, unsent = self._client, iter(tasks)
        if self._handle is None:
            check_workers(client)
            # Unlike scattered data, the result of a task survives the loss of workers.
            with sending():
                self._handle = client.submit(partial(_identity, self._shared), pure=False)
        futures: list[Any] = []
        results: dict[Any, T] = {}
        finished = import_extra("distributed").as_completed(loop=client.loop)
        try:
            with waiting():
                while True:
                    for task in islice(unsent, 4 * max(self.count, 1) - len(futures)):
                        futures.append(
                            client.submit(
                                partial(_call, work, None, task), self._handle, pure=False
                            )
                        )
                        finished.add(futures[-1])
                    if not futures:
                        return
                    # Whichever task fails first raises here.
                    future = next(finished)
                    results[future.key] = future.result()
                    while futures and futures[0].key in results:
                        yield results.pop(futures.pop(0).key)
        finally:
            if futures and client.status == "running":
                client.cancel(futures)


def _identity(value: T) -> T:
    return value


def _call(
    work: Callable[[Any, Any], T], is_abandoned: Callable[[], bool] | None, task: Any, shared: Any
) -> T:
    with cancellable(is_abandoned):
        stop_if_abandoned()
        return work(shared, task)
