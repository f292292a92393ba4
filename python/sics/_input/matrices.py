"""Local tables that the core touches only through products: dense or sparse, in their own precision
and layout."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import csr_array, issparse

from sics import _core
from sics._errors import InputError
from sics._input.cells import check_shape, read_cells, refuse_complex
from sics._input.frames import as_frame, is_anndata, plain_array
from sics._input.gaps import Gaps
from sics._input.header import Header
from sics._input.lazy import gathered
from sics._input.tables import Data
from sics._records import Compressed
from sics._runtime.memory import require_memory
from sics._typing import Table


def check_matrix(X: Table, missing: str) -> Data:
    """As `check_data`, but the values are any that `read_matrix` gives."""
    matrix, header = read_matrix(X, missing)
    has_missing = Gaps.of(matrix).check(header.names, "X", missing)
    return Data(matrix, header.names, has_missing, header=header)


def read_matrix(X: Table, missing: str) -> tuple[Any, Header]:
    """An array or a CSR matrix of float32 or float64. One that is so already is not copied."""
    X, header = unwrapped(X)
    X = gathered(X)
    if hasattr(X, "tocsr"):
        return _compressed(X), header
    if (frame := as_frame(X)) is not None:
        array, header = _frame_array(frame), Header(tuple(frame.columns))
    else:
        array = np.asarray(X) if isinstance(X, np.ndarray) and not np.ma.isMA(X) else None
    if array is None or array.dtype.kind not in "biuf":
        return read_cells(X if frame is None else frame, missing=missing)[0], header
    check_shape(array.shape, "X")
    return _floats(array), header


def unwrapped(X: Table) -> tuple[Table, Header]:
    """The matrix of an AnnData and the names of its columns. Any other table is as it was."""
    if not is_anndata(X):
        return X, Header()
    return loaded(X.X), Header(tuple(X.var_names))


def loaded(matrix: Any) -> Table:
    """A matrix of an AnnData, which may be backed by a file."""
    if matrix is None:
        raise InputError("The AnnData has no X. Name a layer, with sics.anndata.factors.")
    return matrix.to_memory() if hasattr(matrix, "to_memory") else matrix


def for_core(matrix: Any) -> Any:
    """What `read_matrix` gave, as the core takes it."""
    if not issparse(matrix):
        return np.require(matrix, requirements="A")
    index = np.result_type(matrix.indptr, matrix.indices, np.int32)
    starts, columns = (np.require(a, index, ["C", "A"]) for a in (matrix.indptr, matrix.indices))
    return Compressed(matrix.shape[1], starts, columns, np.require(matrix.data, None, ["C", "A"]))


def n_bytes(matrix: Any) -> int:
    parts = (matrix.data, matrix.indices, matrix.indptr) if issparse(matrix) else (matrix,)
    return sum(part.nbytes for part in parts)


def _frame_array(frame: Any) -> Any:
    """The cells, if they are floats of one type, and otherwise perhaps `None`."""
    if nw.dependencies.is_pandas_like_dataframe(frame.to_native()):
        return plain_array(frame)
    return frame.to_numpy() if set(frame.schema.dtypes()) == {nw.Float32} else None


def _floats(values: Any) -> Any:
    """In the smaller type that holds them exactly."""
    dtype = np.dtype(np.float32 if np.can_cast(values.dtype, np.float32) else np.float64)
    if values.dtype != dtype:
        way_out = "Pass float32 or float64 values, which are used in place, or fewer rows."
        require_memory(values.size * dtype.itemsize, f"a {dtype} copy of X", way_out)
    with np.errstate(over="ignore"):
        return values.astype(dtype, copy=False)


def _compressed(X: Any) -> Any:
    check_shape(X.shape, "X")
    refuse_complex(np.full(X.shape[1], X.dtype.kind == "c"), None, "X")
    if getattr(X, "format", None) != "csr":
        way_out = "Pass a CSR matrix, which is used in place, or fewer rows."
        require_memory(X.nnz * (X.dtype.itemsize + 8), "a CSR copy of X", way_out)
        X = X.tocsr()
    matrix = csr_array((_floats(X.data), X.indices, X.indptr), shape=X.shape)
    if _core.is_canonical(for_core(matrix)):
        return matrix
    require_memory(n_bytes(matrix), "adding up the repeated entries of X", "Use sum_duplicates().")
    matrix = matrix.copy()
    try:
        matrix.check_format()
    except ValueError as error:
        raise InputError(f"X is not a valid sparse matrix ({error}). Build it again.") from None
    matrix.sum_duplicates()
    return matrix
