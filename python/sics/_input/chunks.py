"""The passes of a fit over a Dask array or frame.

The table is read twice, to survey it and to take a sample. If there is room, Dask then holds its
chunks in the form that the passes need: as floats, screened for outliers, and whitened.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from sics import _core
from sics._errors import UnsteadyRowsError
from sics._input.cells import check_shape, read_cells
from sics._input.frames import is_chunked
from sics._input.lazy import by_rows, chunk_cells, chunk_keys, is_frame, zero_row
from sics._input.order import note_unsteady
from sics._input.survey import Survey, digest
from sics._input.tables import Data, check_data
from sics._records import RemoteData, Screened
from sics._runtime.cancellation import cancellable
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.runner import Runner
from sics._runtime.stages import Stage
from sics._runtime.threads import context
from sics._typing import Floats, Indices, Table

#: The bytes of a cell in each stage.
_CELL_BYTES = {"cells": 8, "screened": 8, "whitened": 4}

#: Some rows of each chunk, and each chunk's digest unless it cannot have changed.
_Taken = tuple[list[Floats], list[int]]


@contextmanager
def open_table(
    X: Table,
    missing: str | None,
    seed: int,
    progress: Progress,
    label: str,
    *,
    streams: bool,
    is_refined: bool = False,
) -> Iterator[tuple[Data, Chunks | None]]:
    """Yields the checked table and `None`, or for a Dask collection a sample and its `Chunks`.

    `streams` says whether the caller can work from sums over chunks. If not, a Dask collection is
    loaded into memory whole.
    """
    if not (streams and is_chunked(X)):
        yield check_data(X, missing=missing, takes_singles=is_refined), None
        return
    with progress_bar(progress, label, "passes") as report:
        chunks = Chunks(X, missing, report)
        try:
            yield chunks.sample(seed, is_refined), chunks
        finally:
            chunks.release()


class Chunks:
    """A Dask table during one fit.

    Creating this surveys the table. The core then starts from a `sample`, and calls `_send` each
    time that it needs a sum over all rows.
    """

    def __init__(self, X: Table, missing: str | None, report: Callable[[int], None]) -> None:
        self._given, self._missing, X = X, missing, by_rows(X)
        zeros, self._header = read_cells(zero_row(X))
        self._p, self._report, self._n_passes = zeros.shape[1], report, 0
        self._runner, self._to_hold = Runner(X), set[str]()
        #: The most results of chunks that one task merges.
        self._fan_in = min(max(2**22 // self._p**2, 8), 1024)
        keys, graph = chunk_keys(X)
        read = Stage.of(keys, graph).map(partial(chunk_cells, self._p, missing))
        #: The rows as they were read, until the first `_send` screens them: it flags outliers, and
        #: fills cells in.
        self._rows, self._preparation = self._bundled(read, keys), b""
        self._read = self._rows
        #: The screened rows under the latest whitening, which is the only key.
        self._whitened: dict[bytes, Stage] = {}
        #: The cells as read, while they are held. A persisted array has them already.
        self._cells: Stage | None = None
        self._is_at_hand = not is_frame(X) and all(hasattr(graph[key], "release") for key in keys)
        self.survey: Survey = self._reduce("survey", self._rows.map(Survey.of), Survey.merge)
        self.stretch = np.empty((0, self._p))

    def sample(self, seed: int, is_refined: bool) -> Data:
        """Random rows, which do not depend on how the table is chunked; all rows, if they are few.

        For a refined fit, the same pass sets `stretch` to consecutive rows from the middle, in
        which the dependence between rows shows.
        """
        n, p, names = sum(self.survey.sizes), self._p, self._header.names
        has_missing = self.survey.gaps.check(names, "X", self._missing)
        check_shape((n, p), "X")
        size = _core.searched_rows(n, p)
        require_memory(24 * size * p, f"a sample of {size} rows", "Keep fewer columns.")
        rows = np.sort(np.random.default_rng(seed).choice(n, size, replace=False))
        if size == n:
            return Data(self._take(rows), names, has_missing, header=self._header)
        self._plan(n * p, "whitened" if is_refined else "screened")
        if "cells" in self._to_hold:
            self._rows = self._cells = self._rows.held("cells")
        middle = np.arange(_core.STRETCH_ROWS * is_refined) + n // 2 - _core.STRETCH_ROWS // 2
        both = np.union1d(rows, middle)
        taken = self._take(both)
        values, self.stretch = (taken[np.searchsorted(both, own)] for own in (rows, middle))
        remote = RemoteData(n, self._send)
        return Data(self.survey.completed(values), names, has_missing, remote, self._header)

    def release(self) -> None:
        self._rows = self._read = Stage([], [])
        self._cells, self._whitened = None, {}

    def _take(self, rows: Indices) -> Floats:
        """The rows at these increasing indices. This also notes if the table has changed."""
        starts = self.survey.starts
        triples = zip(
            np.split(rows, np.searchsorted(rows, starts[1:])),
            starts,
            self.survey.sizes,
            strict=True,
        )
        takes = [
            partial(_take, own - start, size, self._is_at_hand) for own, start, size in triples
        ]
        parts, digests = self._reduce("sample", self._rows.map(takes), _merge_taken)
        if digests and digests != self.survey.digests:
            note_unsteady(self._given)
        return np.concatenate(parts)

    def _send(self, preparation: bytes, whitening: bytes | None, job: bytes) -> bytes:
        """Runs the core's `job` on every chunk, and returns the merged sums.

        `preparation` says how to screen the rows. It changes only if the fit begins again, with
        rows that its sample had missed. With a `whitening`, the job runs on the whitened rows.
        """
        spent, self._cells = self._cells, None
        if spent:
            self._rows = self._bundled(spent, [getattr(own, "key", None) for own in spent.bundles])
        if preparation != self._preparation:
            if self._preparation:
                self._rows, self._whitened = self._read, {}
            spans = zip(self.survey.starts, self.survey.sizes, strict=True)
            screened = self._rows.map([partial(_screen, *span) for span in spans], preparation)
            self._rows, self._preparation = self._held("screened", screened), preparation
        if whitening is None:
            sums = self._rows.map([partial(_sums, start) for start in self.survey.starts], job)
            return bytes(self._reduce("sums", sums, _merge_sums, spent))
        if whitening not in self._whitened:
            self._whitened = {whitening: self._held("whitened", self._rows.map(_whiten, whitening))}
        steps = self._whitened[whitening].map(_step_sums, job)
        return bytes(self._reduce("step", steps, _merge_sums, spent))

    def _plan(self, n_cells: int, busiest: str) -> None:
        """Chooses the stages that Dask is to hold between passes: all, if they fit in memory.

        Spilling to disk costs about as much as reading the table again. So otherwise only the
        `busiest` stage, which most passes use, is held, if memory and disk together can take it.
        """
        memory, disk = self._runner.room()
        if n_cells * sum(_CELL_BYTES.values()) < memory:
            self._to_hold = _CELL_BYTES.keys() - ({"cells"} if self._is_at_hand else set())
        elif n_cells * _CELL_BYTES[busiest] < memory + disk:
            self._to_hold = {busiest}

    def _held(self, name: str, stage: Stage) -> Stage:
        return stage.held(name) if name in self._to_hold else stage

    def _bundled(self, stage: Stage, keys: list[Any]) -> Stage:
        """Lets the chunks on one worker share a task, if their results take only one merge.

        That merge gets them in the order of the chunks. A tree of merges would add them by task, so
        that the rounding would depend on where the chunks lie.
        """
        is_flat = sum(map(len, stage.members)) <= self._fan_in
        return self._runner.bundled(stage, keys) if is_flat else stage

    def _reduce(
        self, name: str, stage: Stage, merge: Callable[[Any], Any], spent: Stage | None = None
    ) -> Any:
        """One pass. No worker count changes the order of its sums."""
        result = merge(self._runner.compute(stage.named(name).merged(merge, self._fan_in), spent))
        self._n_passes += 1
        self._report(self._n_passes)
        return result


def _aligned(values: Any) -> Any:
    """An array that Dask has spilled or moved may start at any byte."""
    return np.require(values, requirements=["C", "A"])


def _of_size(size: int, values: Floats) -> Floats:
    if len(values) != size:
        raise UnsteadyRowsError
    return np.asarray(_aligned(values))


def _take(rows: Indices, size: int, is_fixed: bool, values: Floats) -> _Taken:
    values = _of_size(size, values)
    return [values[rows]], [] if is_fixed else [digest(values)]


def _merge_taken(taken: Sequence[_Taken]) -> _Taken:
    return [part for own in taken for part in own[0]], [d for own in taken for d in own[1]]


def _screen(start: int, size: int, values: Floats, preparation: bytes) -> Screened:
    values = _of_size(size, values)
    if not size:
        return values, np.zeros(0, dtype=bool), None, b""
    with cancellable():
        screened = _core.screen_chunk(context(None), values, start, preparation)
    changed, inliers, filled, strays = screened
    return values if changed is None else changed, inliers, filled, strays


def _whiten(rows: Screened, whitening: bytes) -> tuple[Any, bytes]:
    with cancellable():
        return _core.whiten_chunk(context(None), (_aligned(rows[0]), *rows[1:]), whitening)


def _sums(start: int, rows: Screened, job: bytes) -> bytes:
    with cancellable():
        return _core.chunk_sums(context(None), (_aligned(rows[0]), *rows[1:]), start, job)


def _step_sums(whitened: tuple[Any, bytes], step: bytes = b"") -> bytes:
    """Without a step, the moments that were taken with the whitening."""
    rows, moments = whitened
    with cancellable():
        return _core.step_sums(context(None), _aligned(rows), step) if step else moments


def _merge_sums(sums: Sequence[bytes]) -> bytes:
    return _core.merge_sums(context(1), sums)
