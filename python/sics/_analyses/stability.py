"""Variable selection by half-samples: the paper's, and ours with a bound on false selections."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sics._analyses.area import area_above_guessing, positive
from sics._analyses.near_copies import pooled_shares
from sics._analyses.replicates import PAPER_LIMITS, SCATTER_TOL, SUPPORT_TOL, resample
from sics._errors import DegenerateDataError, quiet_convergence, warn_of_data, warn_once
from sics._estimators.refined import FEWEST_ROWS, RefinedSICS
from sics._estimators.sics import SICS
from sics._estimators.sparse_ics import check_limits
from sics._input.arrangement import (
    Groups,
    TimeSeries,
    check_arrangement,
    resampling_blocks,
    with_copies,
)
from sics._input.columns import Redundant, check_redundant, prepare
from sics._input.frames import has_mixed_names, select
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_choice, check_count, check_flag, check_grid
from sics._input.set_aside import outlier_problem
from sics._input.tables import check_data, require_rows
from sics._plot.paths import draw_stability
from sics._plot.selection import draw_selection
from sics._plot.style import axes
from sics._records import Plan
from sics._runtime.progress import Progress
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair, row_rule
from sics._stored import Result
from sics._typing import Floats, Indices, Seed, Table

#: The share of half-samples that a variable must pass, for the refined method.
_THRESHOLD = 0.75


@dataclass(frozen=True, repr=False, eq=False)
class StabilityResult(Result):
    """How often each variable is kept in half-samples.

    For the method "sics", a variable is kept if the first component loads on it, at each count r of
    nonzero loadings. For "refined", it is kept if any significant component loads on it, or on a
    near-copy of it that is kept less often.

    Attributes
    ----------
    selected : ndarray of column indices
        Those of positive `area`, largest first.
    area : ndarray of shape (p,)
        The mean over the counts r of ``probability - r / p``: how far a variable's path lies
        above random guessing. For "refined", how far its probability lies above 0.75.
    probabilities : ndarray of shape (len(n_nonzero), p)
        The share of half-samples that keep each variable. A column of this is the variable's path.
    n_nonzero : ndarray
        The counts r, increasing. For "refined", just the mean number of variables kept, rounded.
    refit : SICS, RefinedSICS or None
        Plain ICS with one component, or ``RefinedSICS("auto")``, fitted to the `selected` columns
        in that order.
    feature_names : tuple of str
    n_subsamples, n_failed, n_unconverged : int
        Failed subsamples are left out of the probabilities, and unconverged ones are not.
    method : str
    false_selection_bound : float or None
        For "refined", a bound on the expected number of selected variables that a half-sample keeps
        no more often than a random choice would (Shah and Samworth 2013, under unimodality).
    """

    selected: Indices
    area: Floats
    probabilities: Floats
    n_nonzero: Indices
    refit: SICS | RefinedSICS | None
    feature_names: tuple[str, ...]
    n_subsamples: int
    n_failed: int
    n_unconverged: int
    method: str = "sics"
    false_selection_bound: float | None = None

    @property
    def _shown(self) -> tuple[str, ...]:  # type: ignore[override]
        figure = "area" if self.method == "sics" else "false_selection_bound"
        return ("selected_names", figure, "n_subsamples", "n_failed", "n_unconverged")

    @property
    def selected_names(self) -> list[str]:
        return [self.feature_names[j] for j in self.selected]

    def plot(self, ax: Any = None) -> Any:
        """Draw the stability paths, or for "refined" the probabilities, and return the axes."""
        if self.method == "refined":
            return draw_selection(axes(ax), self.probabilities[0], self.feature_names, _THRESHOLD)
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
    method: Literal["refined", "sics"] | None = None,
    scatter: ScatterPair | None = None,
    n_subsamples: int = 500,
    n_nonzero: Sequence[int] | None = None,
    standardize: bool = False,
    max_iter: int = PAPER_LIMITS.max_iter,
    redundant: Redundant = "warn",
    missing: Missing = "raise",
    time_series: TimeSeries = "auto",
    groups: Groups = None,
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> StabilityResult:
    """Choose variables by how often they are kept in half-samples.

    Parameters
    ----------
    X : array or frame of shape (n, p)
    method : "refined" or "sics", optional
        The default is "refined", unless `scatter`, `n_nonzero` or `standardize` is given, which
        only "sics" uses.
        "refined" is ours. It sets outliers aside, and selects the variables on which a significant
        `RefinedSICS` component loads in over three quarters of the half-samples. Of columns that
        are nearly copies of each other, the one that is kept most often gets the votes of all. It
        works for p > n.
        "sics" is the paper's. It follows the first `SICS` component at every sparsity, and so ranks
        the variables, but **it selects about half of them even from pure noise**.
    scatter : str or pair, optional
        As for `SICS`. The default is "robust".
    n_subsamples : int
        Each holds half the rows, drawn without replacement. For "refined" they come in pairs that
        split the rows between them, so an odd count is raised by one; 100 are ample there.
    n_nonzero : sequence of int, optional
        The counts r of nonzero loadings to try. The default is 1 to p.
    time_series, groups
        As for `RefinedSICS` and its `fit`. Rows that depend on each other stay in one half, and
        refined fits allow for that dependence.
    random_state : int, generator or None
        The result depends on this, and not on `n_jobs` or joblib's backend.
    progress : bool or "auto"
        "auto" shows a bar for long runs in a terminal or notebook.
    standardize, max_iter, redundant, missing, n_partners, n_jobs
        As for `SICS`. `max_iter` defaults to the authors' limit.
    """
    table = check_data(X, missing=check_missing(missing))
    standardize = check_flag(standardize, "standardize")
    if method is None:
        method = (
            "sics" if scatter is not None or n_nonzero is not None or standardize else "refined"
        )
    refined = check_choice(method, "method", ["refined", "sics"]) == "refined"
    scatter = "robust" if scatter is None else scatter
    counts, pair = check_grid(n_nonzero, table.values.shape[1]), check_pair(scatter)
    n_subsamples = check_count(n_subsamples, "n_subsamples")
    n_subsamples += refined and n_subsamples % 2
    settings = check_settings(n_partners, random_state, SCATTER_TOL)
    arrangement = check_arrangement(time_series, groups, len(table.values))
    limits = check_limits(SUPPORT_TOL if refined else PAPER_LIMITS.tol, max_iter)
    require_rows(len(table.values), 1)
    data, basis, inliers = prepare(
        table,
        check_redundant(redundant),
        settings,
        n_jobs,
        "auto" if refined else row_rule(scatter),
    )
    n, p = data.values.shape
    if not refined:
        require_rows(n, p)
        require_rows(n // 2, p, "A half-sample of X")
    elif n < 2 * FEWEST_ROWS:
        raise DegenerateDataError(
            f"X has n = {n} rows to use (n_samples = {n}), and each half needs {FEWEST_ROWS}. "
            "More rows are needed."
        )
    counts = [p] if refined else sorted({min(count, p) for count in counts})
    arrangement = with_copies(arrangement, table.values, n_jobs).of_rows(inliers)
    blocks, serial = resampling_blocks(data.values, arrangement, 2, n_jobs)

    analysis = "refined supports" if refined else "supports"
    plan = Plan(analysis, counts, settings, p, limits, standardize, arrangement, blocks)
    hits, supports = np.zeros((len(counts), p)), []

    def collect(_: int, kept: Floats) -> None:
        np.add(hits, kept, out=hits)
        supports.append(np.flatnonzero(kept[0]))

    tally = resample(
        data,
        plan,
        None if refined else pair,
        n_subsamples,
        collect,
        n_jobs=n_jobs,
        progress=progress,
    )
    shares = (
        pooled_shares(data.values, supports, _THRESHOLD)[np.newaxis]
        if refined
        else hits / tally.n_used
    )
    probabilities, bound = basis.pad(shares), None
    shared: dict[str, Any] = {
        "missing": missing,
        "n_partners": n_partners,
        "random_state": settings.seed,
        "n_jobs": n_jobs,
    }
    model: SICS | RefinedSICS = SICS(1, scatter=scatter, **shared)
    if refined:
        area, counts = probabilities[0] - _THRESHOLD, [round(probabilities.sum())]
        bound = _false_selection_bound(probabilities.sum(), p, tally.n_used)
        model = RefinedSICS("auto", time_series=time_series, progress=False, **shared)
    else:
        area = area_above_guessing(counts, probabilities, p)
    selected = positive(area)

    refit, problem = None, None
    if len(selected):
        columns = (
            select(X, selected.tolist())
            if table.names and not has_mixed_names(X)
            else table.values[:, selected]
        )
        try:
            with quiet_convergence() if refined else nullcontext():
                refit = model.fit(columns, **({"groups": groups} if refined else {}))
        except DegenerateDataError as error:
            problem = f"There is no refit to the selected columns: {error}"
    warn_of_data(
        basis.problem(n),
        outlier_problem(n, len(table.values), can_keep=False)
        if refined or row_rule(scatter)
        else None,
        serial,
    )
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
        method,
        bound,
    )


def _false_selection_bound(n_kept: float, p: int, n_subsamples: int) -> float:
    """Shah and Samworth's bound under unimodality, just above a threshold of three quarters."""
    factor = 4 * (1 - _THRESHOLD + 1 / n_subsamples) / (1 + 2 / n_subsamples)
    return float(factor * n_kept**2 / p)
