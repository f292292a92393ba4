"""Redundant columns: fits are made on a basis of the columns, and reported on them all."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from sics import _core
from sics._errors import DegenerateDataError, warn_of_data
from sics._input.header import column_labels
from sics._input.options import check_choice
from sics._input.set_aside import cell_problem, likeness_problem
from sics._input.tables import Data
from sics._records import Options, Settings
from sics._runtime.memory import require_memory
from sics._runtime.threads import context, thread_count
from sics._typing import Mask

Redundant: TypeAlias = Literal["warn", "raise"]


def check_redundant(redundant: Any) -> bool:
    """Whether redundant columns are to be refused."""
    return check_choice(redundant, "redundant", ["warn", "raise"]) == "raise"


@dataclass(frozen=True)
class Basis:
    """The kept columns of a table, and how the others follow from them."""

    columns: _core.Basis
    names: list[str] | None

    @property
    def kept(self) -> list[int]:
        return self.columns.kept

    @property
    def p(self) -> int:
        return len(self.kept) + len(self.columns.dropped)

    @property
    def kept_names(self) -> list[str] | None:
        """What errors call the kept columns."""
        if self.names is None and len(self.kept) == self.p:
            return None
        labels = column_labels(self.names, self.p)
        return [labels[j] for j in self.kept]

    def pad(self, values: Any) -> Any:
        """Along the last axis, with zero for the other columns. That is right for loadings."""
        padded = np.zeros((*values.shape[:-1], self.p), dtype=values.dtype)
        padded[..., self.kept] = values
        return padded

    def pad_square(self, matrix: Any) -> Any:
        return self.pad(self.pad(matrix).swapaxes(-1, -2)).swapaxes(-1, -2)

    def require_rank(self, k: int) -> None:
        if k > (rank := len(self.kept)):
            raise DegenerateDataError(
                f"{self._describe()}, so it has no {k} components. "
                f"Use n_components={rank} or fewer."
            )

    def listed(self, kind: Literal["constant", "dependent"]) -> str:
        return _core.list_columns(getattr(self.columns, kind), self.names)

    def listed_dropped(self) -> str:
        return _core.list_columns(sorted(self.columns.dropped), self.names)

    def problem(self, n_rows: int, outcome: str | None = None) -> str | None:
        if len(self.kept) == self.p:
            return None
        outcome = outcome or f"The result is that without {self.listed_dropped()}"
        return f'{self._describe(n_rows)}. {outcome}. Pass redundant="raise" to make this an error.'

    def _describe(self, n_rows: int | None = None) -> str:
        causes = [f"constant in {self.listed('constant')}"] * bool(self.columns.constant)
        causes += [f"linearly dependent in {self.listed('dependent')}"] * bool(
            self.columns.dependent
        )
        rank = len(self.kept) if n_rows is None else min(len(self.kept), n_rows - 1)
        return (
            f"X has rank {rank} of {self.p} columns: in the rows used, it is {' and '.join(causes)}"
        )


def prepare(
    data: Data,
    refuse: bool,
    settings: Settings,
    n_jobs: int | None,
    outliers: str | None = None,
    *,
    can_keep: bool = False,
) -> tuple[Data, Basis, Mask]:
    """The table to fit, the basis of its columns, and the mask of the rows that it keeps.

    Redundant columns are left out, or with `refuse` are an error. Missing cells are filled in.
    Empty rows are left out, and so are those that the rule `outliers` flags. `can_keep` says that
    the user chose that rule, so that a warning may suggest another.
    """
    n, p = data.values.shape
    copies = 3 * (data.has_missing or outliers is not None) + (outliers == "auto")
    require_memory(
        8 * (copies * n * p + 4 * n + 12 * p * p * (n > p + 1)),
        f"checking {n} by {p} data",
        "Use fewer rows or columns.",
        thread_count(n_jobs),
    )
    options = Options(refuse, data.has_missing, settings, outliers, p)
    prepared = _core.prepare(context(n_jobs, data.names), data.values, options)
    basis, inliers = Basis(prepared["basis"], data.names), prepared["inliers"]
    warn_of_data(
        likeness_problem(prepared["are_alike"], int(inliers.sum()), n, can_keep=can_keep),
        cell_problem(prepared["overwritten"], can_keep=can_keep),
    )
    values = data.values if prepared["values"] is None else prepared["values"]
    values = values if inliers.all() else values[inliers]
    values.flags.writeable = False
    remote = data.remote and replace(data.remote, preparation=prepared["preparation"])
    return Data(values, basis.kept_names, remote=remote), basis, inliers
