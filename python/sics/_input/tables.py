"""The checks that every public entry point puts its data through.

Shapes and types are checked here. Constant and dependent columns need a robust look at the numbers,
which the core takes; see `columns`.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sics._errors import DegenerateDataError, InputError
from sics._input.cells import list_flagged, read_cells
from sics._input.gaps import Gaps
from sics._input.header import Header, column_labels
from sics._input.lazy import gathered
from sics._records import RemoteData
from sics._runtime.memory import require_memory
from sics._typing import Floats, Table


@dataclass(frozen=True)
class Data:
    """A C-ordered, read-only matrix, and its column names if it had any.

    It is float64, unless it was float32 and the caller takes that.
    """

    values: Floats
    names: list[str] | None
    #: Whether some cells are NaN. All others are finite.
    has_missing: bool = False
    remote: RemoteData | None = None
    #: Of the table that was given, which the names are from.
    header: Header = field(default_factory=Header)

    @property
    def n_rows(self) -> int:
        return self.remote.n_rows if self.remote else len(self.values)

    @property
    def labels(self) -> tuple[str, ...]:
        return column_labels(self.names, self.values.shape[1])


def check_data(
    X: Table, name: str = "X", missing: str | None = None, *, takes_singles: bool = False
) -> Data:
    """`X` as a matrix of floats. It is copied at most once, and never modified.

    `missing` is the caller's option of that name, if it has one.
    """
    values, header = read_cells(gathered(X, name), name, missing, takes_singles=takes_singles)
    has_missing = Gaps.of(values).check(header.names, name, missing)
    values = values.view()
    values.flags.writeable = False
    return Data(values, header.names, has_missing, header=header)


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
        columns_at_fault = list_flagged(uneven.any(axis=0), data.names)
        raise InputError(f"{name} is not symmetric in {columns_at_fault}.")
    return Data(np.ascontiguousarray(0.5 * values + 0.5 * values.T), data.names)


def check_vector(vector: Table, name: str, size: int | None = None) -> Floats:
    if np.ndim(vector) != 1 or size not in (None, len(vector)):
        length = "" if size is None else f" of length {size}"
        raise InputError(f"{name} must be a vector{length}, but its shape is {np.shape(vector)}.")
    return check_data(np.asanyarray(vector)[np.newaxis], name).values.ravel()
