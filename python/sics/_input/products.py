"""A table for a fit that touches it only through products, whether it is here or on Dask."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sics import _core
from sics._errors import UnsteadyRowsError
from sics._input.cells import check_shape
from sics._input.frames import is_chunked
from sics._input.gaps import Gaps
from sics._input.header import Header
from sics._input.lazy import by_rows, chunk_keys, zero_row
from sics._input.matrices import for_core, n_bytes, read_matrix, unwrapped
from sics._input.order import require_steady
from sics._records import InChunks
from sics._runtime.cancellation import cancellable
from sics._runtime.runner import Runner
from sics._runtime.stages import Stage
from sics._runtime.threads import context
from sics._typing import Table

#: The most replies that one task merges. Each may have some numbers for every column.
_FAN_IN = 16


@dataclass(frozen=True)
class Design:
    #: As the core takes it.
    table: Any
    shape: tuple[int, int]
    header: Header
    n_missing: int


@contextmanager
def open_design(X: Table, missing: str) -> Iterator[Design]:
    """Yields the checked table. Dask holds a collection's chunks meanwhile, if there is room."""
    X, header = unwrapped(X)
    if not is_chunked(X):
        matrix, own = read_matrix(X, missing)
        header, gaps = Header(header.keys or own.keys), Gaps.of(matrix)
        gaps.check(header.names, "X", missing)
        yield Design(for_core(matrix), matrix.shape, header, gaps.n_missing)
        return
    require_steady(X)
    X = by_rows(X)
    zeros, own = read_matrix(zero_row(X), missing)
    header, p = Header(header.keys or own.keys), zeros.shape[1]
    passes = _Passes(X, p, missing)
    try:
        passes.gaps.check(header.names, "X", missing)
        check_shape((sum(passes.sizes), p), "X")
        table = InChunks(passes.sizes, p, passes.send)
        yield Design(table, (sum(passes.sizes), p), header, passes.gaps.n_missing)
    finally:
        passes.release()


class _Passes:
    """Creating this surveys the chunks. Whenever they are read again, they have to be the same."""

    def __init__(self, X: Table, p: int, missing: str) -> None:
        self._runner = Runner(X)
        read = Stage.of(*chunk_keys(X)).map(partial(_read, p, missing))
        sizes, held, digests, gaps = zip(
            *self._runner.compute(read.map(_survey).named("survey")), strict=True
        )
        self.sizes, self.gaps = list(sizes), sum(gaps[1:], gaps[0])
        self._chunks = read.map([partial(_unchanged, digest) for digest in digests])
        if sum(held) < self._runner.room()[0]:
            self._chunks = self._chunks.held("chunks")

    def send(self, request: bytes, own: list[bytes]) -> bytes:
        replies = self._chunks.map([_Answer(values) for values in own], request)
        return _merge(self._runner.compute(replies.named("pass").merged(_merge, _FAN_IN)))

    def release(self) -> None:
        self._chunks = Stage([], [])


@dataclass(frozen=True, repr=False, eq=False)
class _Answer:
    """Dask names a task by its function, and would print all of a `partial`."""

    own: bytes

    def __call__(self, matrix: Any, request: bytes) -> bytes:
        with cancellable():
            return _core.chunk_reply(context(None), for_core(matrix), request, self.own)


def _read(p: int, missing: str, chunk: Table) -> Any:
    return read_matrix(chunk, missing)[0] if chunk.shape[0] else np.empty((0, p))


def _survey(matrix: Any) -> tuple[int, int, int, Gaps]:
    return matrix.shape[0], n_bytes(matrix), _digest(matrix), Gaps.of(matrix)


def _digest(matrix: Any) -> int:
    digest = 0
    for part in (matrix.data, matrix.indices, matrix.indptr) if issparse(matrix) else (matrix,):
        digest = zlib.crc32(np.ascontiguousarray(part).data, digest)
    return digest


def _unchanged(digest: int, matrix: Any) -> Any:
    if _digest(matrix) != digest:
        raise UnsteadyRowsError
    return matrix


def _merge(replies: Sequence[bytes]) -> bytes:
    return _core.merge_replies(context(1), replies)
