"""Passes over a Dask array or frame, a chunk at a time, wherever Dask runs its tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sics import _core
from sics._input.frames import is_chunked
from sics._input.gaps import Gaps
from sics._input.lazy import row_chunks, stack, task, zero_row
from sics._input.tables import Data, check_data, check_shape, read_cells
from sics._records import Elsewhere
from sics._runtime.cancellation import cancellable
from sics._runtime.cluster import active_client, check_workers, large_graphs, named_failures
from sics._runtime.extras import import_extra
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.threads import context
from sics._typing import Floats, Indices, Table

#: Sums that one task adds up.
_FAN_IN = 8


@contextmanager
def open_table(
    X: Table,
    missing: str | None,
    seed: int,
    progress: Progress,
    label: str,
    *,
    streams: bool = True,
) -> Iterator[tuple[Data, Chunks | None]]:
    """`X` itself, or for a Dask collection a sample of its rows and the way to the rest."""
    if not (streams and is_chunked(X)):
        yield check_data(X, missing=missing), None
        return
    with progress_bar(progress, label, "passes") as report:
        chunks = Chunks(X, report)
        yield chunks.sample(missing, seed), chunks


class Chunks:
    """The passes of one fit."""

    def __init__(self, X: Table, report: Callable[[int], None]) -> None:
        zeros, self._names = read_cells(zero_row(X))
        self._p, self._report, self._n_passes = zeros.shape[1], report, 0
        self._parts, self._starts = row_chunks(X)[0], [0]
        if client := active_client(X):
            check_workers(client)

    def sample(self, missing: str | None, seed: int) -> Data:
        """Two passes: one checks and counts the rows, and one takes a sample that no chunking
        changes."""
        survey = self._reduce(
            [task(partial(_survey, self._p))(part) for part in self._parts], _Survey.merge
        )
        n, has_missing = sum(survey.sizes), survey.gaps.check(self._names, "X", missing)
        check_shape((n, self._p), "X")
        self._starts = np.cumsum([0, *survey.sizes]).tolist()
        size = min(n, max(50_000, 50 * self._p))
        require_memory(24 * size * self._p, f"a sample of {size} rows", "Keep fewer columns.")
        values = self.take(np.sort(np.random.default_rng(seed).choice(n, size, replace=False)))
        if size == n:
            return Data(values, self._names, has_missing)
        return Data(survey.completed(values), self._names, has_missing, Elsewhere(n, self._send))

    def take(self, rows: Indices) -> Floats:
        """These increasing rows. Only their chunks are read."""
        shares = np.split(rows, np.searchsorted(rows, self._starts[1:-1]))
        spans = zip(self._parts, self._starts, shares, strict=False)
        takes = [
            task(partial(_take, self._p, own - start))(part)
            for part, start, own in spans
            if len(own)
        ]
        return np.asarray(self._reduce(takes, np.concatenate))

    def stretch(self) -> Floats:
        """Consecutive rows from the middle, which show any serial dependence."""
        return self.take(np.arange(-15_000, 15_000) + self._starts[-1] // 2)

    def marks(self, marker: bytes) -> tuple[Any, Any]:
        """Lazy masks of the inliers, and of the cells set aside."""
        pairs = zip(self._parts, self._starts, strict=False)
        both = [task(partial(_marks, self._p, marker, start))(part) for part, start in pairs]
        sizes = np.diff(self._starts).tolist()
        return stack([b[0] for b in both], sizes, (), bool), stack(
            [b[1] for b in both], sizes, (self._p,), bool
        )

    def _send(self, preparation: bytes, job: bytes) -> bytes:
        message = import_extra("dask").delayed((preparation, job), traverse=False)
        spans = zip(self._parts, self._starts, np.diff(self._starts).tolist(), strict=False)
        sums = [
            task(partial(_sums, self._p, start, size))(part, message)
            for part, start, size in spans
            if size
        ]
        return bytes(self._reduce(sums, _merge_sums))

    def _reduce(self, values: list[Any], merge: Callable[[Any], Any]) -> Any:
        """Along a tree that depends on the chunks alone, so that no worker count changes a sum."""
        while len(values) > 1:
            values = [task(merge)(values[i : i + _FAN_IN]) for i in range(0, len(values), _FAN_IN)]
        with large_graphs(), named_failures():
            result = values[0].compute()
        self._n_passes += 1
        self._report(self._n_passes)
        return result


@dataclass(frozen=True)
class _Survey:
    sizes: list[int]
    gaps: Gaps
    #: The rows that hold each column's least value, and then each one's greatest.
    extremes: Floats

    @staticmethod
    def merge(surveys: Sequence[_Survey]) -> _Survey:
        return _Survey(
            [size for survey in surveys for size in survey.sizes],
            sum((survey.gaps for survey in surveys[1:]), surveys[0].gaps),
            _extremes(np.concatenate([survey.extremes for survey in surveys])),
        )

    def completed(self, sample: Floats) -> Floats:
        """With a row for any rare value, or any value out of range, that the sample has missed."""
        p = sample.shape[1]
        seen, ends = (
            rows.reshape(2, p, p).diagonal(axis1=1, axis2=2)
            for rows in (_extremes(sample), self.extremes)
        )
        is_missed = (~(seen[0] < seen[1]) & (ends != seen) & ~np.isnan(ends)) | (
            np.abs(ends) > 1e99
        )
        return np.concatenate([sample, self.extremes[is_missed.ravel()]])


def _extremes(values: Floats) -> Floats:
    if not len(values):
        return values
    gaps = np.isnan(values)
    ends = (
        np.where(gaps, np.inf, values).argmin(axis=0),
        np.where(gaps, -np.inf, values).argmax(axis=0),
    )
    return np.asarray(values[np.concatenate(ends)])


def _cells(p: int, chunk: Table) -> Floats:
    return read_cells(chunk)[0] if len(chunk) else np.empty((0, p))


def _survey(p: int, chunk: Table) -> _Survey:
    values = _cells(p, chunk)
    return _Survey([len(values)], Gaps.of(values), _extremes(values))


def _take(p: int, rows: Indices, chunk: Table) -> Floats:
    return _cells(p, chunk.iloc[rows] if hasattr(chunk, "iloc") else chunk[rows])


def _sums(p: int, start: int, size: int, chunk: Table, message: tuple[bytes, bytes]) -> bytes:
    if len(chunk) != size:
        raise RuntimeError(
            "X gave other rows when it was computed again. Persist it, or store it first."
        )
    with cancellable():
        return _core.chunk_sums(context(None), _cells(p, chunk), start, *message)


def _merge_sums(sums: list[bytes]) -> bytes:
    return _core.merge_sums(context(1), sums)


def _marks(p: int, marker: bytes, start: int, chunk: Table) -> tuple[Any, Any]:
    values = _cells(p, chunk)
    inliers, marked = _core.chunk_marks(context(None), values, start, marker)
    cells = np.isnan(values)
    cells[marked] = True
    return inliers, cells
