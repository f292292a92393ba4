"""The finite-sample influence function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sics._errors import InputError
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._input.options import check_number, check_sequence
from sics._input.tables import check_vector
from sics._plot.style import axes
from sics._scatters.pair import ScatterPair
from sics._stored import Result
from sics._typing import Floats, Table
from sics.experiments._subject import Subject, relative_to


@dataclass(frozen=True, repr=False, eq=False)
class SensitivityCurve(Result):
    """``n + 1`` times the change that one more row makes, at each of the `distances`.

    Changes are Frobenius norms, in coordinates where the clean scatter is the identity. They are
    infinite where the estimate ceases to exist.
    """

    distances: Floats
    S1: Floats
    S2: Floats
    B: Floats

    def plot(self, ax: Any = None) -> Any:
        """Draw the three curves, and return the axes."""
        ax = axes(ax)
        for name in ("S1", "S2", "B"):
            ax.loglog(self.distances, getattr(self, name), ".-", label=name)
        ax.set(xlabel="distance of one added row", ylabel="sensitivity")
        ax.legend(fontsize="small")
        return ax


def sensitivity_curve(
    X: Table,
    estimator: SICS | RefinedSICS | None = None,
    *,
    scatter: ScatterPair | None = None,
    distances: Sequence[float] | None = None,
    direction: Table | None = None,
    n_jobs: int | None = None,
) -> SensitivityCurve:
    """Add one row to `X` ever farther out, and record how the estimates move.

    `direction` is a vector in the units of `X`; the default moves every column alike, relative to
    its spread. `distances` are Mahalanobis distances, by default from 1 to 1e6. The other
    arguments are as for `breakdown`.
    """
    subject = Subject(X, estimator, scatter, n_jobs)
    n, p = subject.X.shape
    grid = check_sequence(np.logspace(0, 6, 25) if distances is None else distances, "distances")
    grid = [check_number(distance, "Each distance", 0, 1e50, closed=True) for distance in grid]
    toward = np.sqrt(np.diag(subject.S1)) if direction is None else direction
    z = np.linalg.solve(subject.root, check_vector(toward, "direction", p))
    if not z.any():
        raise InputError("direction must not be zero.")

    def size(S: Floats | None, clean: Floats) -> float:
        return np.inf if S is None else float(np.linalg.norm(relative_to(S - clean, clean)))

    changes = []
    for distance in grid:
        row = subject.unwhiten(distance * z / np.linalg.norm(z))
        S1, S2, B = subject.estimate(np.vstack([subject.X, row]), n_jobs)
        moved = (
            np.inf if B is None else np.linalg.norm((subject.align(B) - subject.B) @ subject.root)
        )
        changes.append([size(S1, subject.S1), size(S2, subject.S2), moved])
    return SensitivityCurve(np.array(grid), *((n + 1) * np.array(changes).T))
