"""Which components come back in both halves of the rows. This is our extension of the paper."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from sics._analyses.halves import find_blocks, halves
from sics._analyses.replicates import Tally
from sics._errors import DegenerateDataError, InputError, quiet_convergence, warn_of_data, warn_once
from sics._estimators.components import ComponentEstimator
from sics._estimators.refined import RefinedSICS
from sics._input.arrangement import Groups
from sics._input.lazy import gathered
from sics._input.options import check_count, check_seed
from sics._plot.agreement import draw_agreement
from sics._plot.style import axes
from sics._records import Positions
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.workers import Workers
from sics._stored import Result
from sics._typing import Floats, Indices, Mask, Seed, Table


@dataclass(frozen=True, repr=False, eq=False)
class ReproducibilityResult(Result):
    """How well each component comes back in both halves of the rows.

    Attributes
    ----------
    scores : ndarray of shape (k,)
        The mean of `correlations`, from 0 to 1. Over 0.9, either half alone gives the component.
    correlations : ndarray of shape (n_splits - n_failed, k)
        For each split, the least absolute correlation among a component and its matches in the two
        halves. It is 0 where a half has no match left.
    significant : ndarray of bool, of shape (k,)
        Whether the model can tell the component from noise. `SICS` has no test, and gives `True`.
    model : SICS, RefinedSICS or FactorSICS
        The fitted estimator whose components these are.
    n_blocks : int
        The groups, blocks or single rows that were dealt out between the halves.
    n_splits, n_failed : int
        Splits in which a half could not be fitted are left out.
    """

    scores: Floats
    correlations: Floats
    significant: Mask
    model: ComponentEstimator
    n_blocks: int
    n_splits: int
    n_failed: int

    _shown = ("scores", "n_blocks", "n_splits", "n_failed")

    def plot(self, ax: Any = None) -> Any:
        """Draw each component's score among its single splits, and return the axes."""
        return draw_agreement(axes(ax), self.correlations, self.significant)


def reproducibility(
    model: ComponentEstimator,
    X: Table,
    *,
    n_splits: int = 10,
    groups: Groups = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> ReproducibilityResult:
    """Score each component by how well two independent halves of the rows agree on it.

    Each split fits a copy of `model` to either half. The components of both fits are matched to
    those of `model`, one to one, by the correlations of their values over all inliers. Where
    significance says that a component is more than noise, this says that its direction is known.

    Rows that depend on each other stay in one half: copies of a row, blocks of a time series, the
    subjects of a panel, and `groups`. Any `time_series` option of `model` is followed.

    Parameters
    ----------
    model : SICS, RefinedSICS or FactorSICS
        If it is fitted, its own components are scored. Otherwise a copy is fitted to `X` first. It
        is never changed.
    X : table of shape (n, p)
        Any that `model` takes. A Dask table is loaded into memory.
    n_splits : int
        Each costs two fits to half the rows. They run on joblib's active backend.
    groups : array of shape (n,), optional
        A label for each row, such as its subject or its batch.
    random_state : int, generator or None
        Seeds the splits. The result does not depend on `n_jobs` or the backend.
    n_jobs : int, optional
        Threads for each fit. The default is those of `model`, or one if the splits are spread.
    progress : bool or "auto"
        "auto" shows a bar for long runs in a terminal or notebook.

    Examples
    --------
    >>> from sics.datasets import make_sparse_ica
    >>> model = RefinedSICS("auto")
    >>> reproducibility(model, make_sparse_ica(3000).X).scores > 0.9
    array([ True,  True])
    """
    if not isinstance(model, ComponentEstimator):
        raise InputError(
            f"model must be a SICS, a RefinedSICS or a FactorSICS, such as "
            f'RefinedSICS("auto"), not {type(model).__name__}. Of a pipeline, pass the last step '
            "and the table that it is given."
        )
    n_splits, seed = check_count(n_splits, "n_splits"), check_seed(random_state)
    X, n_jobs = gathered(X), model.n_jobs if n_jobs is None else n_jobs
    if not hasattr(model, "components_"):
        model = _fit(clone(model), X, groups)
    matrix, inliers = model._check_new_table(X).values, ~model._outlying(X)
    if inliers.sum() < 2:
        raise DegenerateDataError("The model takes the rows of X for outliers. Fit it to X first.")
    options = model.get_params()
    time_series = True if options.get("max_lag") else options.get("time_series", "auto")
    arrangement, blocks, problem = find_blocks(
        matrix, model.location_, inliers, time_series, groups, n_jobs
    )
    k = len(model.components_)
    require_memory(80 * len(inliers) * (k + 4), f"the values of {k} components", "Use fewer rows.")
    reference = _units(model._scores(X)[inliers])

    splits = _Splits(
        model._for_halves(len(inliers) // 3),
        matrix,
        inliers,
        reference,
        blocks,
        arrangement.groups,
        seed,
    )
    correlations, tally = _run(splits, n_splits, n_jobs, progress)
    warn_of_data(problem)
    warn_once(tally.problem())
    return ReproducibilityResult(
        correlations.mean(axis=0),
        correlations,
        model._significant(),
        model,
        int(blocks.max()) + 1,
        n_splits,
        tally.n_failed,
    )


@dataclass(frozen=True)
class _Splits:
    """What every split reads."""

    #: Not fitted.
    model: ComponentEstimator
    matrix: Any
    inliers: Mask
    #: The values of the components on the inliers, as `_units` gives them.
    reference: Floats
    blocks: Positions
    groups: Positions
    seed: int


def _run(
    splits: _Splits, count: int, n_jobs: int | None, progress: Progress
) -> tuple[Floats, Tally]:
    workers, tally, done = Workers(splits, n_jobs), Tally(count), []
    with (
        progress_bar(progress, "Reproducibility", "splits", count) as report,
        closing(workers.map(partial(_split, workers.n_jobs), range(count))) as outcomes,
    ):
        for index, outcome in enumerate(outcomes, 1):
            if isinstance(outcome, str):
                tally.fail(outcome)
            else:
                done.append(outcome)
            report(index)
    tally.require_most("splits")
    return np.array(done), tally


def _split(n_jobs: int | None, splits: _Splits, index: int) -> Floats | str:
    """Each component's least correlation, or why a half cannot be fitted."""
    if not splits.reference.shape[1]:
        return np.empty(0)
    try:
        first, second = (
            _matches(splits, rows, n_jobs) for rows in halves(splits.blocks, splits.seed, index)
        )
    except DegenerateDataError as error:
        return f"In half of the rows: {error}"
    pairs = (first, second), (first, splits.reference), (second, splits.reference)
    return np.asarray(np.min([np.abs(np.sum(a * b, axis=0)) for a, b in pairs], axis=0).clip(max=1))


def _matches(splits: _Splits, rows: Indices, n_jobs: int | None) -> Floats:
    """Like the reference, for the components of a fit to these rows that match it best."""
    model = clone(splits.model).set_params(n_jobs=n_jobs)
    with quiet_convergence():
        _fit(model, splits.matrix[rows], splits.groups[rows] if len(splits.groups) else None)
        values = _units(model._scores(splits.matrix)[splits.inliers])
    own, matched = linear_sum_assignment(np.abs(splits.reference.T @ values), maximize=True)
    matches = np.zeros_like(splits.reference)
    matches[:, own] = values[:, matched]
    return matches


def _fit(model: ComponentEstimator, X: Table, groups: Groups) -> ComponentEstimator:
    return model.fit(X, groups=groups) if isinstance(model, RefinedSICS) else model.fit(X)


def _units(values: Floats) -> Floats:
    """Centred columns of unit length, unless they are constant."""
    centred = values - values.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(lengths > 0, lengths, 1))
