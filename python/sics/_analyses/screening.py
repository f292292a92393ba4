"""Screening of many variables: by SICS on small random subsets, as the paper suggests, and by our
search for sparse sources."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sics import _core
from sics._analyses.replicates import SUPPORT_TOL, resample
from sics._errors import InputError, warn_of_data, warn_once
from sics._estimators.refinement import refine
from sics._input.arrangement import check_arrangement
from sics._input.columns import Redundant, check_redundant, prepare
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_count
from sics._input.tables import Data, check_data, require_rows
from sics._records import Limits, Options, Plan, Request, Settings
from sics._runtime.progress import Progress
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair, row_rule
from sics._stored import Result
from sics._typing import Floats, Indices, Seed, Table


@dataclass(frozen=True, repr=False, eq=False)
class ScreeningResult(Result):
    """The columns worth keeping.

    Attributes
    ----------
    selected : ndarray of column indices
        Highest score first.
    scores : ndarray of shape (p,)
    feature_names : tuple of str
    n_subsets, n_failed : int
    """

    selected: Indices
    scores: Floats
    feature_names: tuple[str, ...]
    n_subsets: int
    n_failed: int

    _shown = ("selected_names", "scores", "n_subsets", "n_failed")

    @property
    def selected_names(self) -> list[str]:
        return [self.feature_names[j] for j in self.selected]


def screen_variables(
    X: Table,
    n_keep: int,
    *,
    subset_size: int | None = None,
    n_rounds: int = 10,
    scatter: ScatterPair = "robust",
    redundant: Redundant = "warn",
    missing: Missing = "raise",
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> ScreeningResult:
    """Rank the columns by their part in non-Gaussian components.

    The scores are ours, and have two parts.

    The first comes from small random subsets of the columns, as the paper suggests. The first
    `SICS` component is fitted to each subset. A column earns its share of that component's squared
    standardised loadings, times the relative amount by which the component's kurtosis exceeds the
    median kurtosis in the subset. That is averaged over the subsets that hold the column.

    The second comes from a `RefinedSICS` fit to the whole table, which finds sources even if each
    of their columns looks Gaussian by itself. A column of a significant component earns its share
    of the component times the component's negentropy. It also earns the highest first part of any
    column, so that it ranks above all columns that are in no such component.

    Parameters
    ----------
    X : array or frame of shape (n, p)
        There may be more columns than rows.
    n_keep : int
        The number of columns to select.
    subset_size : int, optional
        Columns per subset, half of which get nonzero loadings. The default is 12, or fewer where
        rows are few.
    n_rounds : int
        Each round shuffles the columns and cuts them into subsets.
    scatter, redundant, missing, n_partners, random_state, n_jobs, progress
        As for `stability_selection`. Only the subsets use `scatter`.
    """
    table = check_data(X, missing=check_missing(missing))
    n_keep = check_count(n_keep, "n_keep", 1, table.values.shape[1])
    if subset_size is not None:
        subset_size = check_count(
            subset_size, "subset_size", min(2, table.values.shape[1]), table.values.shape[1]
        )
    pair, settings = check_pair(scatter), check_settings(n_partners, random_state, 1e-4)
    require_rows(len(table.values), 1)
    data, basis, _ = prepare(table, check_redundant(redundant), settings, n_jobs, row_rule(scatter))
    n, p = data.values.shape
    size = min(p, subset_size or min(12, max(2, n // 10)))
    require_rows(n, size, "A subset of X", "Lower subset_size.")
    n_subsets = check_count(n_rounds, "n_rounds") * -(-p // size)

    plan = Plan("importance", [-(-size // 2)], settings, size, Limits(1e-4, 100))
    totals, visits = np.zeros(p), np.zeros(p)

    def collect(index: int, scores: Floats) -> None:
        _, columns = _core.draw(plan, (0, p), index)
        totals[columns] += scores[0]
        visits[columns] += 1

    tally = resample(data, plan, pair, n_subsets, collect, n_jobs=n_jobs, progress=progress)
    scores, problem = basis.pad(totals / np.maximum(visits, 1)), None
    try:
        parts = _parts_in_sources(table, n_keep, settings, n_jobs, progress)
        scores += parts + scores.max() * (parts > 0)
    except InputError as error:
        problem = f"Only subsets were screened, as the search of all columns failed: {error}"
    warn_of_data(basis.problem(n), problem)
    warn_once(tally.problem())
    selected = np.lexsort((~basis.pad(np.ones(p, dtype=bool)), -scores))[:n_keep]
    return ScreeningResult(selected, scores, table.labels, n_subsets, tally.n_failed)


def _parts_in_sources(
    table: Data, most: int, settings: Settings, n_jobs: int | None, progress: Progress
) -> Floats:
    """Each column's shares of up to `most` significant components, times their negentropy."""
    request = Request(
        [None] * most,
        up_to_rank=True,
        only_significant=True,
        limits=Limits(SUPPORT_TOL, 100),
        arrangement=check_arrangement("auto", None, len(table.values)),
        options=Options(False, table.has_missing, settings, "auto", most),
    )
    fit = refine(table, request, n_jobs, progress, "Searching")
    squares = fit["components"] ** 2 * fit["variances"]
    return np.asarray((fit["negentropy"] / squares.sum(axis=1)) @ squares)
