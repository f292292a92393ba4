"""Dask arrays and frames as lazy chunks of whole rows, and functions mapped over them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sics._input.tables import check_shape
from sics._runtime.extras import import_extra
from sics._typing import Table


def zero_row(X: Table) -> Table:
    """A local table with the columns of `X`, and one row of zeros."""
    check_shape((1, *X.shape[1:]), "X")
    if not hasattr(X, "columns"):
        return np.zeros((1, X.shape[1]))
    return import_extra("pandas").DataFrame(0.0, index=[0], columns=X.columns)


def map_rows(function: Callable[[Table], Any], X: Table, shape: tuple[int, ...]) -> Any:
    """A lazy array of `function` of each chunk. `shape` is that of its result for one row."""
    parts, sizes = row_chunks(X)
    return stack(
        [task(partial(_unless_empty, function, shape))(part) for part in parts], sizes, shape, float
    )


def map_table(function: Callable[[Table], Table], X: Table) -> Any:
    """The same for a function that keeps the columns and the container."""
    if not hasattr(X, "columns"):
        return map_rows(function, X, X.shape[1:])
    return X.map_partitions(
        partial(_unless_no_rows, function), meta=zero_row(X).iloc[:0].set_axis(X._meta.index)
    )


def row_chunks(X: Table) -> tuple[list[Any], list[Any]]:
    """The chunks of whole rows, and their sizes, which are NaN where unknown."""
    if hasattr(X, "columns"):
        return X.to_delayed(), [np.nan] * X.npartitions
    if X.numblocks[1] > 1:
        X = X.rechunk({1: -1})
    return X.to_delayed().ravel().tolist(), list(X.chunks[0])


def task(function: Callable[..., Any]) -> Any:
    return import_extra("dask").delayed(function, pure=False)


def stack(parts: list[Any], sizes: list[Any], shape: tuple[int, ...], dtype: type) -> Any:
    da = import_extra("dask.array")
    pairs = zip(parts, sizes, strict=True)
    return da.concatenate([da.from_delayed(part, (size, *shape), dtype) for part, size in pairs])


def _unless_empty(function: Callable[[Table], Any], shape: tuple[int, ...], chunk: Table) -> Any:
    return np.asarray(function(chunk)) if len(chunk) else np.empty((0, *shape))


def _unless_no_rows(function: Callable[[Table], Table], chunk: Table) -> Table:
    return function(chunk) if len(chunk) else chunk.astype(float)
