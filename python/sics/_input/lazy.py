"""Dask arrays and frames as chunks of whole rows: their shape, their cells, or all of them here."""

from __future__ import annotations

from typing import Any

import numpy as np

from sics._input.cells import check_shape, read_cells
from sics._input.frames import is_chunked
from sics._runtime.cluster import waiting
from sics._runtime.extras import import_extra
from sics._runtime.memory import require_memory
from sics._typing import Floats, Table


def is_frame(X: Table) -> bool:
    return hasattr(X, "columns")


def by_rows(X: Table) -> Table:
    """With a known number of columns, all of which are in each chunk."""
    check_shape((1, *X.shape[1:]), "X")
    if is_frame(X):
        return X
    X = _sized(X) if np.isnan(X.shape[1]) else X
    check_shape((1, X.shape[1]), "X")
    return X.rechunk({1: -1}) if X.numblocks[1] > 1 else X


def zero_row(X: Table) -> Table:
    """A local table with the columns of `X`, and one row of zeros."""
    if not is_frame(X):
        return np.zeros((1, X.shape[1]))
    return import_extra("pandas").DataFrame(0.0, index=[0], columns=X.columns)


def chunk_keys(X: Table) -> tuple[list[Any], Any]:
    """Of a table `by_rows`, with their graph. Dask may read several partitions as one."""
    parts = X.to_delayed() if is_frame(X) else X.to_delayed().ravel()
    graph, keys = parts[0].dask, [part.key for part in parts]
    # Optimising drops the chunks of an array that is persisted on a cluster.
    return keys, graph if set(keys) <= set(graph) else X.dask


def chunk_cells(p: int, missing: str | None, chunk: Table) -> Floats:
    return read_cells(chunk, missing=missing)[0] if chunk.shape[0] else np.empty((0, p))


def gathered(X: Table, name: str = "X") -> Table:
    """As a local table, for work that cannot stream."""
    if not is_chunked(X):
        return X
    check_shape((1, *X.shape[1:]), name)
    with waiting():
        X = _sized(X) if not is_frame(X) and np.isnan(X.shape).any() else X
        n = len(X)
        require_memory(
            3 * 8 * n * X.shape[1],
            f"gathering {name}, which has {n} rows and cannot be streamed here",
            "Pass a random sample of the rows, such as X.sample(frac=0.01) of a frame, or a "
            "stretch of a series. SICS streams with its default scatters, and RefinedSICS if there "
            "is no max_lag.",
        )
        return X.compute()


def _sized(X: Any) -> Any:
    """Dask would write the sizes into the caller's array."""
    return X.copy().compute_chunk_sizes()
