"""Cells that are not finite, and the `missing` option."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.sparse import issparse

from sics._errors import InputError
from sics._input.cells import list_flagged
from sics._input.options import check_choice
from sics._runtime.memory import row_blocks
from sics._typing import Mask

Missing: TypeAlias = Literal["raise", "estimate"]


def check_missing(missing: Any) -> str:
    return check_choice(missing, "missing", ["raise", "estimate"])


@dataclass(frozen=True)
class Gaps:
    """For NaN and then for infinity, the number of rows and the columns that have it."""

    n_rows: Any
    columns: Mask
    #: The cells that are NaN.
    n_missing: int = 0

    @classmethod
    def of(cls, values: Any) -> Gaps:
        """Of an array or a CSR matrix."""
        (n, p), is_sparse = values.shape, issparse(values)
        gaps = cls(np.zeros(2, dtype=int), np.zeros((2, p), dtype=bool))
        for block in row_blocks(n, values.nnz // max(n, 1) if is_sparse else p):
            if is_sparse:
                gaps = gaps._with_entries(values, values.indptr[block.start : block.stop + 1])
            elif not np.isfinite(values[block]).all():
                found = np.array([np.isnan(values[block]), np.isinf(values[block])])
                n_rows, n_missing = found.any(axis=2).sum(axis=1), np.count_nonzero(found[0])
                gaps += cls(n_rows, np.asarray(found.any(axis=1)), int(n_missing))
        return gaps

    def _with_entries(self, matrix: Any, starts: Any) -> Gaps:
        """Those of the rows between these `starts`."""
        entries = matrix.data[starts[0] : starts[-1]]
        if np.isfinite(entries).all():
            return self
        found = [starts[0] + np.flatnonzero(test(entries)) for test in (np.isnan, np.isinf)]
        n_rows = np.array([len(np.unique(np.searchsorted(starts, own, "right"))) for own in found])
        columns = [np.bincount(matrix.indices[own], minlength=matrix.shape[1]) for own in found]
        return self + Gaps(n_rows, np.array(columns) > 0, len(found[0]))

    def __add__(self, other: Gaps) -> Gaps:
        n_missing = self.n_missing + other.n_missing
        return Gaps(self.n_rows + other.n_rows, self.columns | other.columns, n_missing)

    def check(self, names: list[str] | None, name: str, missing: str | None) -> bool:
        """Whether cells are missing. That is an error unless they are to be estimated."""
        if self.n_rows[1]:
            raise InputError(
                f"{name} has infinity in {self._where(1, names)}. Drop those rows, or make the "
                'cells NaN where there is missing="estimate".'
            )
        if self.n_rows[0] and missing != "estimate":
            option = (
                'Pass missing="estimate"'
                if missing
                else 'Only the estimators and tools have missing="estimate"; here,'
            )
            raise InputError(
                f"{name} has missing values (NaN) in {self._where(0, names)}. {option}"
                f"{', or' if missing else ''} drop those rows."
            )
        return bool(self.n_rows[0])

    def _where(self, kind: int, names: list[str] | None) -> str:
        columns = list_flagged(self.columns[kind], names)
        return f"{columns}, in {self.n_rows[kind]} {'row' if self.n_rows[kind] == 1 else 'rows'}"
