"""Lazy results with a row for each row of a Dask array or frame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from sics import _core
from sics._errors import UnsteadyRowsError
from sics._input.columnar import as_column
from sics._input.frames import result_type
from sics._input.lazy import by_rows, chunk_cells, is_frame
from sics._input.order import is_steady, require_steady
from sics._input.survey import Survey, digest
from sics._runtime.extras import import_extra
from sics._runtime.threads import context
from sics._typing import Mask, Table


def map_rows(
    function: Callable[[Table], Any], X: Table, shape: tuple[int, ...], dtype: type = float
) -> Any:
    """A lazy array of `function` of each chunk. `shape` is that of its result for one row."""
    require_steady(X)
    parts, sizes = _parts(X)
    of_chunk = partial(_array, function, shape, dtype)
    result = _stack(of_chunk, parts, sizes, shape, dtype)
    return as_column(result, X, parts, of_chunk) if is_frame(X) and not shape else result


def map_to_frame(function: Callable[[Table], Any], X: Table, names: Sequence[str]) -> Any:
    """The same as a lazy frame, with the index of `X` if it has one."""
    if not is_frame(X):
        scores = map_rows(function, X, (len(names),), result_type(X))
        return import_extra("dask.dataframe").from_dask_array(scores, columns=list(names))
    require_steady(X)
    return _map_partitions(partial(_frame, function, list(names)), X)


def map_table(function: Callable[[Table], Table], X: Table) -> Any:
    """For a function that keeps the columns and the container. A frame's rows then stay whole,
    in whatever order they come."""
    if not is_frame(X):
        return map_rows(function, X, by_rows(X).shape[1:], result_type(X))
    return _map_partitions(partial(_frame, function, X.columns), X)


def lazy_masks(X: Table, survey: Survey, marker: bytes, p: int) -> tuple[Any, Any]:
    """Of the inliers, and of the cells set aside. They refuse a chunk that is not as surveyed."""
    parts, starts = _parts(X)[0], survey.starts
    mark = partial(_marks, p, marker) if is_steady(X) else _refuse
    triples = zip(parts, survey.digests, starts, strict=True)
    both = [_task(partial(mark, {own: start}, None))(part) for part, own, start in triples]
    inliers, cells = (
        _stack(itemgetter(which), both, survey.sizes, shape, bool)
        for which, shape in enumerate([(), (p,)])
    )
    if is_frame(X):
        # Under other partitions, only the draws of filled cells differ.
        mark = partial(mark, dict(zip(survey.digests, starts, strict=True)), 0)
        inliers = as_column(inliers, X, parts, partial(_first, mark))
    return inliers, cells


def _parts(X: Table) -> tuple[list[Any], list[Any]]:
    """The chunks, and their sizes, which are NaN where unknown."""
    if is_frame(X):
        parts = X.to_delayed()
        return parts, [np.nan] * len(parts)
    # An optimised graph would not keep a persisted array alive.
    X = by_rows(X)
    return X.to_delayed(optimize_graph=False).ravel().tolist(), list(X.chunks[0])


def _task(function: Callable[..., Any]) -> Any:
    return import_extra("dask").delayed(function, pure=False)


def _stack(
    function: Callable[[Any], Any],
    parts: list[Any],
    sizes: list[Any],
    shape: tuple[int, ...],
    dtype: type,
) -> Any:
    da, task = import_extra("dask.array"), _task(function)
    pairs = zip(parts, sizes, strict=True)
    return da.concatenate(
        [da.from_delayed(task(part), (size, *shape), dtype) for part, size in pairs]
    )


def _map_partitions(function: Callable[[Table], Table], X: Table) -> Any:
    return X.map_partitions(function, meta=function(X._meta))


def _array(
    function: Callable[[Table], Any], shape: tuple[int, ...], dtype: type, chunk: Table
) -> Any:
    return np.asarray(function(chunk) if chunk.shape[0] else np.empty((0, *shape)), dtype)


def _frame(function: Callable[[Table], Any], columns: Any, chunk: Table) -> Table:
    return type(chunk)(
        _array(function, (len(columns),), result_type(chunk), chunk), chunk.index, columns
    )


def _refuse(*_: Any) -> tuple[Mask, Mask]:
    raise UnsteadyRowsError


def _marks(
    p: int, marker: bytes, starts: dict[int, int], otherwise: int | None, chunk: Table
) -> tuple[Mask, Mask]:
    """A chunk's start, which its digest tells, seeds the filling of its cells."""
    values = chunk_cells(p, "estimate", chunk)
    if (start := starts.get(digest(values), otherwise)) is None:
        raise UnsteadyRowsError
    inliers, marked = _core.chunk_marks(context(None), values, start, marker)
    cells = np.isnan(values)
    cells[marked] = True
    return inliers, cells


def _first(mark: Callable[[Table], tuple[Mask, Mask]], chunk: Table) -> Mask:
    return mark(chunk)[0]
