"""Whether a Dask collection gives its rows in the same order each time that it is computed. A
result for each row is of no use otherwise."""

from __future__ import annotations

from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from sics._errors import UnsteadyRowsError
from sics._input.cells import read_cells
from sics._input.frames import is_chunked
from sics._input.lazy import by_rows, chunk_cells, chunk_keys, is_frame
from sics._input.survey import digest
from sics._runtime.extras import import_extra
from sics._runtime.runner import Runner
from sics._runtime.stages import Stage
from sics._typing import Floats, Table

#: Those that have been seen to change. A persisted copy may have the same name.
_UNSTEADY: WeakValueDictionary[tuple[int, str], Any] = WeakValueDictionary()


def note_unsteady(X: Table) -> None:
    # Older arrays take no weak reference.
    _UNSTEADY[_identity(X)] = X if is_frame(X) else X.dask


def is_steady(X: Table) -> bool:
    """As far as is known. This computes nothing unless `X` is shuffled on disk."""
    if _identity(X) not in _UNSTEADY and _depends_on_arrival(by_rows(X)):
        note_unsteady(X)
    return _identity(X) not in _UNSTEADY


def require_steady(X: Table) -> None:
    if not is_steady(X):
        raise UnsteadyRowsError


def repeats(X: Table, values: Floats) -> bool:
    """Whether the rows of `X`, which were gathered as these values, are always in that order."""
    if not is_chunked(X):
        return True
    return is_steady(X) and np.array_equal(
        values, read_cells(X.compute(), missing="estimate")[0], equal_nan=True
    )


def _identity(X: Table) -> tuple[int, str]:
    return (id(X), X._name) if is_frame(X) else (id(X.dask), X.name)


def _depends_on_arrival(X: Table) -> bool:
    """Without a cluster, Dask shuffles on disk, where rows lie in the order that threads brought
    them. Two runs may agree by luck. So in one the shuffled rows are reversed, which only a later
    sort without ties can undo."""
    (keys, graph), prefix = chunk_keys(X), import_extra("dask.utils").key_split
    # Optimising an array would fuse the shuffle with the steps after it.
    graph = graph if is_frame(X) else X.dask
    shuffled = [key for key in graph if prefix(key) == "diskshuffle"]
    if not shuffled:
        return False
    runner, tasks = Runner(X), dict(graph)
    first, second = (
        runner.compute(Stage.of(keys, own).map(partial(_digest, X.shape[1])).named("digest"))
        for own in (tasks, tasks | {key: (_reversed, tasks[key]) for key in shuffled})
    )
    return first != second


def _reversed(chunk: Any) -> Any:
    return chunk.iloc[::-1]


def _digest(p: int, chunk: Table) -> int:
    return digest(chunk_cells(p, "estimate", chunk))
