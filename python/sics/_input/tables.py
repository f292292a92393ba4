"""The checks that every public entry point puts its data through.

Shapes and types are checked here. Constant and dependent columns need a robust look at the numbers,
which the core takes; see `columns`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sics import _core
from sics._errors import DegenerateDataError, InputError, NotNumericError
from sics._input.frames import as_frame, cells_of, is_chunked, names_of
from sics._input.gaps import Gaps
from sics._records import Elsewhere
from sics._runtime.cluster import named_failures
from sics._runtime.memory import require_memory, row_blocks
from sics._typing import Floats, Table


@dataclass(frozen=True)
class Data:
    """A C-ordered, read-only float64 matrix, and its column names if it had any."""

    values: Floats
    names: list[str] | None
    #: Whether some cells are NaN. All others are finite.
    has_missing: bool = False
    elsewhere: Elsewhere | None = None

    @property
    def n_rows(self) -> int:
        return self.elsewhere.n_rows if self.elsewhere else len(self.values)

    @property
    def labels(self) -> tuple[str, ...]:
        return column_labels(self.names, self.values.shape[1])


def column_labels(names: Iterable[str] | None, p: int) -> tuple[str, ...]:
    """The names, or scikit-learn's ``x0``, ``x1``, ... where there are none."""
    return tuple(names) if names is not None else tuple(f"x{j}" for j in range(p))


def check_data(X: Table, name: str = "X", missing: str | None = None) -> Data:
    """`X` as a matrix of floats. It is copied at most once, and never modified.

    `missing` is the caller's option of that name, if it has one.
    """
    values, names = read_cells(gathered(X, name) if is_chunked(X) else X, name)
    has_missing = Gaps.of(values).check(names, name, missing)
    values = values.view()
    values.flags.writeable = False
    return Data(values, names, has_missing)


def read_cells(X: Table, name: str = "X") -> tuple[Floats, list[str] | None]:
    """The numbers, finite or not, and the column names."""
    if issparse(X):
        raise InputError(f"{name} is a sparse matrix, and dense data is needed. Use .toarray().")
    frame = as_frame(X, name)
    names = None if frame is None else names_of(frame)
    return _from_array(X, name) if frame is None else _from_frame(frame, names, name), names


def gathered(X: Table, name: str = "X") -> Table:
    """For work that cannot stream."""
    check_shape((1, *X.shape[1:]), name)
    with named_failures():
        n = (
            len(X)
            if hasattr(X, "columns")
            else X[:].compute_chunk_sizes().shape[0]
            if np.isnan(X.shape[0])
            else X.shape[0]
        )
        require_memory(
            3 * 8 * n * X.shape[1],
            f"gathering {name}, which has {n} rows and cannot be streamed here",
            "Pass a random sample of the rows, such as X.sample(frac=0.01) of a frame. SICS and "
            "RefinedSICS stream, with their default scatters.",
        )
        return X.compute()


def check_sample(X: Table) -> Data:
    """As `check_data`, with enough rows to estimate a scatter matrix."""
    data = check_data(X)
    require_rows(len(data.values), data.values.shape[1])
    return data


def require_rows(n: int, p: int, what: str = "X", way_out: str = "") -> None:
    if n <= p + 1:
        way_out = (
            way_out or "RefinedSICS works for p > n. Or keep fewer columns, with screen_variables."
        )
        raise DegenerateDataError(
            f"{what} has n = {n} rows and p = {p} columns (n_samples = {n}), and scatter matrices "
            f"need n > p + 1. {way_out if n > 3 else 'More rows are needed.'}"
        )


def check_symmetric(matrix: Table, name: str, size: int | None = None) -> Data:
    """A square matrix that is symmetric up to rounding, made exactly so."""
    data = check_data(matrix, name)
    values = data.values
    rows, columns = values.shape
    if rows != columns:
        raise InputError(f"{name} must be square, but it is {rows} by {columns}.")
    if size is not None and rows != size:
        raise InputError(f"{name} is {rows} by {rows}, but its size must be {size} by {size}.")
    require_memory(10 * values.nbytes, f"factorising {name}", "Keep fewer columns.")
    scales = np.sqrt(np.abs(np.diag(values)))
    uneven = np.abs(values - values.T) > 1e-6 * np.outer(scales, scales)
    if uneven.any():
        columns_at_fault = _list(uneven.any(axis=0), data.names)
        raise InputError(f"{name} is not symmetric in {columns_at_fault}.")
    return Data(np.ascontiguousarray(0.5 * values + 0.5 * values.T), data.names)


def check_vector(vector: Table, name: str, size: int | None = None) -> Floats:
    if np.ndim(vector) != 1 or size not in (None, len(vector)):
        length = "" if size is None else f" of length {size}"
        raise InputError(f"{name} must be a vector{length}, but its shape is {np.shape(vector)}.")
    return check_data(np.asanyarray(vector)[np.newaxis], name).values.ravel()


def _list(flags: Any, names: list[str] | None) -> str:
    return _core.list_columns(np.flatnonzero(flags).tolist(), names)


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise InputError(
            f"{name} must be 2-D, rows by columns, but it is {len(shape)}-D with shape {shape}. "
            "Reshape your data, with .reshape(-1, 1) for one column or .reshape(1, -1) for one row."
        )
    for size, unit in zip(shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise InputError(
                f"{name} is empty: 0 {unit}(s) (shape={shape}) while a minimum of 1 is required."
            )


def _allocate(shape: tuple[int, ...], name: str) -> Floats:
    require_memory(
        8 * shape[0] * shape[1],
        f"a float64 copy of {name}",
        "Pass a C-ordered float64 array or memory map, which is used in place, or fewer rows.",
    )
    return np.empty(shape)


def _refuse_columns(flags: Any, names: list[str] | None, name: str, cause: str = "") -> None:
    if np.any(flags):
        raise NotNumericError(
            f"{name} holds text, dates or other values that are not numeric in "
            f"{_list(flags, names)}{cause}. Drop such columns, or encode them as numbers."
        )


def _refuse_complex(flags: Any, names: list[str] | None, name: str) -> None:
    if np.any(flags):
        raise InputError(
            f"Complex data not supported: {name} is complex in {_list(flags, names)}. "
            "Pass the real and imaginary parts as separate columns."
        )


def _from_frame(frame: Any, names: list[str] | None, name: str) -> Floats:
    check_shape(frame.shape, name)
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


def _from_array(X: Any, name: str) -> Floats:
    if isinstance(X, np.ma.MaskedArray) and np.any(X.mask):
        check_shape(X.shape, name)
        raise InputError(
            f"{name} has masked cells in {_list(np.any(X.mask, axis=0), None)}. "
            'Drop those rows, or pass X.filled(np.nan) where there is missing="estimate".'
        )
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    check_shape(array.shape, name)
    if array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned:
        return array
    values = _allocate(array.shape, name)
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
        if any(kind.__name__ == "NAType" for kind in types):
            cells = [None if type(cell).__name__ == "NAType" else cell for cell in cells]
    try:
        out[:] = cells
    except (TypeError, ValueError, OverflowError) as error:
        return str(error)
    return None


def _refuse_problems(problems: list[str | None], names: list[str] | None, name: str) -> None:
    _refuse_complex([problem == "complex" for problem in problems], names, name)
    cause = next((f" ({problem})" for problem in problems if problem not in (None, "other")), "")
    _refuse_columns([problem is not None for problem in problems], names, name, cause)
