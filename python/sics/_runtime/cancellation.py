"""Stopping work whose result nobody waits for. Neither Dask nor joblib can interrupt a thread."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar

_is_abandoned: ContextVar[Callable[[], bool] | None] = ContextVar("abandoned", default=None)


@contextmanager
def cancellable(is_abandoned: Callable[[], bool] | None = None) -> Iterator[None]:
    """Calls to the core inside this stop once that is true, or once their Dask task is
    cancelled."""
    token = _is_abandoned.set(is_abandoned or _watch_dask_task())
    try:
        yield
    finally:
        _is_abandoned.reset(token)


def stop_if_abandoned() -> None:
    if (is_abandoned := _is_abandoned.get()) and is_abandoned():
        raise CancelledError


def _watch_dask_task() -> Callable[[], bool] | None:
    module = sys.modules.get("distributed.worker")
    key = getattr(getattr(module, "thread_state", None), "key", None)
    if module is None or key is None:
        return None
    tasks = module.get_worker().state.tasks
    return lambda: getattr(tasks.get(key), "state", None) == "cancelled"
