"""The paper's visual tool for variable selection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sics._analyses.area import area_rule
from sics._analyses.replicates import SCATTER_TOL, resample
from sics._errors import DegenerateDataError, warn_once
from sics._estimators.sics import SICS
from sics._estimators.sparse_ics import TOL, check_limits
from sics._input.columns import Redundant, check_redundant, prepare, warn_of_data
from sics._input.frames import select
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_count, check_flag, check_grid
from sics._input.tables import check_data, require_rows
from sics._plot.paths import draw_stability
from sics._plot.style import axes
from sics._records import Plan
from sics._runtime.progress import Progress
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair
from sics._stored import Result
from sics._typing import Floats, Indices, Seed, Table


@dataclass(frozen=True, repr=False, eq=False)
class StabilityResult(Result):
    """How often each variable is in the first component.

    Attributes
    ----------
    selected : ndarray of column indices
        Those of positive `area`, largest first.
    area : ndarray of shape (p,)
        The mean over the counts r of ``probability - r / p``: how far a variable's path lies
        above random guessing.
    probabilities : ndarray of shape (len(n_nonzero), p)
    n_nonzero : ndarray
        The counts r, increasing.
    refit : SICS or None
        Plain ICS with one component, fitted to the `selected` columns in that order.
    feature_names : tuple of str
    n_subsamples, n_failed, n_unconverged : int
        Failed subsamples are left out of the probabilities, and unconverged ones are not.
    """

    selected: Indices
    area: Floats
    probabilities: Floats
    n_nonzero: Indices
    refit: SICS | None
    feature_names: tuple[str, ...]
    n_subsamples: int
    n_failed: int
    n_unconverged: int

    _shown = ("selected_names", "area", "n_subsamples", "n_failed", "n_unconverged")

    @property
    def selected_names(self) -> list[str]:
        return [self.feature_names[j] for j in self.selected]

    def plot(self, ax: Any = None) -> Any:
        """Draw the stability paths, and return the axes."""
        guessing = self.n_nonzero * np.mean(self.probabilities - self.area) / self.n_nonzero.mean()
        return draw_stability(
            axes(ax),
            self.n_nonzero,
            self.probabilities,
            guessing,
            self.feature_names,
            self.selected,
        )


def stability_selection(
    X: Table,
    *,
    scatter: ScatterPair = "robust",
    n_subsamples: int = 500,
    n_nonzero: Sequence[int] | None = None,
    standardize: bool = False,
    max_iter: int = 500,
    redundant: Redundant = "warn",
    missing: Missing = "raise",
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> StabilityResult:
    """Choose variables by how often `SICS` keeps them in half-samples, at every sparsity.

    Parameters
    ----------
    X : array or frame of shape (n, p)
    n_subsamples : int
        Each holds half the rows, drawn without replacement.
    n_nonzero : sequence of int, optional
        The counts r to try. The default is 1 to p.
    random_state : int, generator or None
        The result depends on this, and not on `n_jobs` or joblib's backend.
    progress : bool or "auto"
        "auto" shows a bar for long runs in a terminal or notebook.
    scatter, standardize, max_iter, redundant, missing, n_partners, n_jobs
        As for `SICS`. `max_iter` defaults to the authors' limit.
    """
    table = check_data(X, missing=check_missing(missing))
    counts, pair = check_grid(n_nonzero, table.values.shape[1]), check_pair(scatter)
    n_subsamples = check_count(n_subsamples, "n_subsamples")
    settings = check_settings(n_partners, random_state, SCATTER_TOL)
    require_rows(len(table.values), 1)
    data, basis, _ = prepare(table, check_redundant(redundant), settings, n_jobs)
    n, p = data.values.shape
    require_rows(n, p)
    require_rows(n // 2, p, "A half-sample of X")
    counts = sorted({min(count, p) for count in counts})
    standardize = check_flag(standardize, "standardize")
    plan = Plan("supports", counts, settings, p, check_limits(TOL, max_iter), standardize)

    hits = np.zeros((len(counts), p))
    tally = resample(
        data,
        plan,
        pair,
        n_subsamples,
        lambda _, supports: np.add(hits, supports, out=hits),
        n_jobs=n_jobs,
        progress=progress,
    )
    probabilities = basis.pad(hits / tally.n_used)
    area, selected = area_rule(counts, probabilities, p)

    refit, problem = None, None
    if len(selected):
        model = SICS(
            1,
            scatter=scatter,
            missing=missing,
            n_partners=n_partners,
            random_state=settings.seed,
            n_jobs=n_jobs,
        )
        columns = (
            select(X, [table.names[j] for j in selected])
            if table.names
            else table.values[:, selected]
        )
        try:
            refit = model.fit(columns)
        except DegenerateDataError as error:
            problem = f"There is no refit to the selected columns: {error}"
    warn_of_data(basis.problem(n))
    warn_once(tally.problem(), problem)
    return StabilityResult(
        selected,
        area,
        probabilities,
        np.array(counts),
        refit,
        table.labels,
        n_subsamples,
        tally.n_failed,
        tally.n_unconverged,
    )
