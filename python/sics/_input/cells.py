"""The cells of a local table, in any container, as one matrix of floats."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sics import _core
from sics._errors import InputError, NotNumericError
from sics._input.frames import as_frame, cells_of, is_anndata, plain_array
from sics._input.header import Header
from sics._runtime.memory import require_memory, row_blocks
from sics._typing import Floats, Table

#: The types of `pandas.NA` and `numpy.ma.masked`.
_NULLS = ("NAType", "MaskedConstant")


def read_cells(
    X: Table, name: str = "X", missing: str | None = None, *, takes_singles: bool = False
) -> tuple[Floats, Header]:
    """The numbers, finite or not. Masked cells are NaN if `missing` cells are to be estimated.

    If the caller `takes_singles`, float32 cells stay in that precision.
    """
    if issparse(X):
        raise InputError(
            f"{name} is a sparse matrix, and dense data is needed. FactorSICS takes it as it is, "
            "and suits wide tables such as counts. Or use .toarray(), on each block of a Dask "
            "array."
        )
    if is_anndata(X):
        raise InputError(
            f"{name} is an AnnData, and a table is needed. Use sics.anndata.factors or FactorSICS, "
            "which suit cells by genes. Or pass adata.to_df()."
        )
    if type(X).__module__.startswith("mne."):
        raise InputError(
            f"{name} is a recording of MNE's, and a table is needed. Use sics.mne.fit_ica, or pass "
            "raw.get_data().T."
        )
    if (frame := as_frame(X, name)) is None:
        return _from_array(X, name, missing, takes_singles), Header()
    header = Header(tuple(frame.columns))
    return _from_frame(frame, header.names, name, takes_singles), header


def list_flagged(flags: Any, names: list[str] | None) -> str:
    return _core.list_columns(np.flatnonzero(flags).tolist(), names)


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        way_out = "with .reshape(-1, 1) for one column or .reshape(1, -1) for one row."
        if len(shape) > 2:
            way_out = (
                f"with .reshape(-1, {shape[-1]}) if the last axis is the columns. For epochs by "
                f"channels by times, use .swapaxes(1, -1).reshape(-1, {shape[1]}), or pass MNE's "
                "Epochs to sics.mne.fit_ica."
            )
        raise InputError(
            f"{name} must be 2-D, rows by columns, but it is {len(shape)}-D with shape {shape}. "
            f"Reshape your data, {way_out}"
        )
    for size, unit in zip(shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise InputError(
                f"{name} is empty: 0 {unit}(s) (shape={shape}) while a minimum of 1 is required."
            )


def _allocate(shape: tuple[int, ...], name: str, dtype: Any = np.float64) -> Floats:
    kind = np.dtype(dtype)
    require_memory(
        kind.itemsize * shape[0] * shape[1],
        f"a {kind} copy of {name}",
        f"Pass a C-ordered {kind} array or memory map, which is used in place, or fewer rows.",
    )
    return np.empty(shape, kind)


def _refuse_columns(flags: Any, names: list[str] | None, name: str, cause: str = "") -> None:
    if np.any(flags):
        raise NotNumericError(
            f"{name} holds text, dates or other values that are not numeric in "
            f"{list_flagged(flags, names)}{cause}. Drop such columns, or encode them as numbers."
        )


def refuse_complex(flags: Any, names: list[str] | None, name: str) -> None:
    if np.any(flags):
        raise InputError(
            f"Complex data not supported: {name} is complex in {list_flagged(flags, names)}. "
            "Pass the real and imaginary parts as separate columns."
        )


def _from_frame(frame: Any, names: list[str] | None, name: str, takes_singles: bool) -> Floats:
    check_shape(frame.shape, name)
    if (array := plain_array(frame)) is not None:
        return _from_plain(array, array, name, takes_singles)
    values, columns = _allocate(frame.shape, name), [cells_of(s) for s in frame.iter_columns()]
    plain = [j for j, cells in enumerate(columns) if cells.dtype.kind in "biuf"]
    # The columns are stored apart, so they are turned into rows in blocks that stay in cache.
    for block in row_blocks(len(values), 8 * min(len(plain), 64)):
        for first in range(0, len(plain), 64):
            some = plain[first : first + 64]
            place = slice(some[0], some[-1] + 1) if len(plain) == len(columns) else some
            values[block, place] = np.array([columns[j][block] for j in some], dtype=float).T
    problems = [
        None if cells.dtype.kind in "biuf" else _convert(cells, values[:, j])
        for j, cells in enumerate(columns)
    ]
    _refuse_problems(problems, names, name)
    return values


def _from_array(X: Any, name: str, missing: str | None, takes_singles: bool) -> Floats:
    try:
        array = _with_masks(X)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    check_shape(array.shape, name)
    if not np.ma.is_masked(array):
        return _from_plain(np.asarray(array), X, name, takes_singles)
    if missing != "estimate":
        raise InputError(
            f"{name} has masked cells in {list_flagged(array.mask.any(axis=0), None)}. "
            'Drop those rows, or pass missing="estimate" where there is that option.'
        )
    values = _from_plain(array.filled(0), X, name)
    values[array.mask] = np.nan
    return values


def _with_masks(X: Any) -> Any:
    """NumPy by itself drops the masks of rows and cells that are in a list."""
    if isinstance(X, Sequence) and not isinstance(X, str | bytes):
        rows = [np.ma.stack(row) if _holds_masks(row) else row for row in X]
        if _holds_masks(rows):
            return np.ma.stack(rows)
    return np.asanyarray(X)


def _holds_masks(items: Any) -> bool:
    kinds = set(map(type, items)) if isinstance(items, list | tuple) else ()
    return any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)


def _from_plain(array: Any, X: Any, name: str, takes_singles: bool = False) -> Floats:
    dtype = np.float32 if takes_singles and array.dtype == np.float32 else np.float64
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return np.asarray(array)
    values = _allocate(array.shape, name, dtype)
    if array.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            for block in row_blocks(*array.shape):
                values[block] = array[block]
        return values
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.array(X, dtype=object)  # NumPy turned a list's numbers into text too
    problems = [_convert(array[:, j], values[:, j]) for j in range(array.shape[1])]
    _refuse_problems(problems, None, name)
    return values


def _convert(cells: Any, out: Floats) -> str | None:
    """Writes one column to `out`, or says why it cannot be: "complex", "other" or an error."""
    if cells.dtype.kind == "c":
        return "complex"
    if cells.dtype.kind not in "biufO" or cells.ndim != 1:
        return "other"
    if cells.dtype.kind == "O":
        types = set(map(type, cells))
        if any(issubclass(kind, complex | np.complexfloating) for kind in types):
            return "complex"
        if any(issubclass(kind, str | bytes | np.datetime64 | np.timedelta64) for kind in types):
            return "other"
        if any(kind.__name__ in _NULLS for kind in types):
            cells = [None if type(cell).__name__ in _NULLS else cell for cell in cells]
    try:
        out[:] = cells
    except (TypeError, ValueError, OverflowError) as error:
        return str(error)
    return None


def _refuse_problems(problems: list[str | None], names: list[str] | None, name: str) -> None:
    refuse_complex([problem == "complex" for problem in problems], names, name)
    cause = next((f" ({problem})" for problem in problems if problem not in (None, "other")), "")
    _refuse_columns([problem is not None for problem in problems], names, name, cause)
