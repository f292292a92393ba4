"""Finding defective rows, and the columns that make them so."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from sklearn.base import OutlierMixin

from sics import _core
from sics._estimators.base import TableEstimator
from sics._input.columns import Redundant, check_redundant, prepare, warn_of_data
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_choice, check_count, check_number
from sics._input.tables import check_data, require_rows
from sics._records import DetectorRequest
from sics._runtime.memory import require_memory, row_blocks
from sics._runtime.threads import context, thread_count
from sics._scatters.estimation import check_settings
from sics._typing import Floats, Seed, Table

#: With more rows a column than this, a row's pull on the fit is too slight to matter.
_MAX_RECALLED = 500


class OutlierDetector(OutlierMixin, TableEstimator):
    """Flags defective rows by invariant coordinates, and names the columns at fault.

    A row is flagged if it is far from a robust core of rows within the coordinates of high kurtosis
    (Archimbaud, Nordhausen and Ruiz-Gazen 2018), or within all coordinates. The core, the second
    distance, the cutoffs and `explain` are our extension. Nothing depends on the columns' units.

    Parameters
    ----------
    n_components : "auto" or int
        "auto" takes the coordinates before the steepest fall in kurtosis, possibly none. With a
        count, only the distance within that many is used.
    false_alarm_rate : float
        The share of ordinary rows that is flagged. The cutoff comes from Gaussian theory where the
        rows look Gaussian, and else from their own tail, less any rows that a gap sets apart.
    redundant, missing
        As for `SICS`. Columns that are left out are not looked at in new rows either.
    random_state : int, generator or None
        Seeds the search for the core.
    n_jobs : int, optional

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, p)
        The loadings of the chosen coordinates, which have unit covariance on the core.
    n_components_ : int
    location_ : ndarray of shape (p,)
    covariance_ : ndarray of shape (p, p)
        The mean and the covariance of the core.
    rank_ : int
    offset_ : float
        -1, the value of `score_samples` at the cutoff.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 1)) + 0.1 * rng.normal(size=(500, 10))
    >>> X[7, [2, 5]] += 1
    >>> sorted(OutlierDetector().fit(X).explain(X)[7])
    ['x2', 'x5']
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        false_alarm_rate: float = 0.02,
        redundant: Redundant = "warn",
        missing: Missing = "raise",
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.false_alarm_rate = false_alarm_rate
        self.redundant = redundant
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Table, y: object = None) -> OutlierDetector:
        """Learn what is ordinary from `X`, of shape (n, p), which may hold defects. `y` is
        ignored."""
        self._check_names(X)
        table = check_data(X, missing=check_missing(self.missing))
        (n, p), k = table.values.shape, None
        if isinstance(self.n_components, str):
            check_choice(self.n_components, "n_components, if text,", ["auto"])
        else:
            k = check_count(self.n_components, f"n_components (for n_features = {p})", 1, p)
        rate = check_number(self.false_alarm_rate, "false_alarm_rate", 1e-12, 0.5, closed=True)
        settings = check_settings(random_state=self.random_state)
        require_rows(n, 1)
        way_out = "Use fewer rows or columns."
        require_memory(
            8 * (5 * n * p + 8 * n + 300 * p * min(n, p)),
            f"detecting outliers in {n} by {p} data",
            way_out,
            thread_count(self.n_jobs),
        )
        data, basis, used = prepare(table, check_redundant(self.redundant), settings, self.n_jobs)
        require_rows(*data.values.shape)
        basis.require_rank(k or 0)
        fit = _core.detect(
            context(self.n_jobs, data.names), data.values, DetectorRequest(k, rate, settings)
        )
        warn_of_data(basis.problem(len(data.values)))

        self._record_columns(table)
        self.components_ = basis.pad(fit["chosen"]["loadings"])
        self.n_components_ = len(self.components_)
        self.location_ = basis.extend(fit["location"], offsets=True)
        self.covariance_ = basis.extend_scatter(fit["covariance"])
        self.rank_ = len(basis.kept)
        self.offset_ = -1.0
        self._kept, self._n_core, self._whitener = basis.kept, fit["n_core"], fit["all"]["loadings"]
        self._cutoffs = (fit["all"]["cutoff"], fit["chosen"]["cutoff"])
        # A fitted row has pulled the core toward itself, so it keeps its distances from the others.
        recalled = slice(None) if n <= _MAX_RECALLED * p else slice(0)
        keys, first = np.unique(_keys(table.values[used][recalled]), return_index=True)
        self._recalled = (keys, np.c_[fit["all"]["distances"], fit["chosen"]["distances"]][first])
        return self

    def score_samples(self, X: Table) -> Floats:
        """Minus each row's distance over its cutoff, so that lower is odder. Shape (n,)."""
        return self._scores(self._check_new_data(X))

    def decision_function(self, X: Table) -> Floats:
        """``score_samples(X) - offset_``, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Table) -> Any:
        """-1 for an outlier, and 1 for an ordinary row."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def explain(self, X: Table) -> dict[int, dict[str, float]]:
        """For the position of each flagged row, the few columns that make it odd.

        Each comes with how far its value lies from what the rest of the row predicts, in the
        column's own units. The most telling comes first. Without those shifts, the row would be
        ordinary.
        """
        values = self._check_new_data(X)
        rows = np.flatnonzero(self._scores(values) < self.offset_)
        if not len(rows):
            return {}
        centred = np.ascontiguousarray((values[rows] - self.location_)[:, self._kept])
        shifts = _core.explain(context(self.n_jobs), centred, self._whitener, self._n_core)
        labels = np.array(self._labels(), dtype=object)[self._kept]
        return {
            int(i): {labels[j]: shift for j, shift in row}
            for i, row in zip(rows, shifts, strict=True)
        }

    def _scores(self, values: Floats) -> Floats:
        distances, (keys, recalled) = np.empty((len(values), 2)), self._recalled
        for block in row_blocks(*values.shape):
            centred = values[block] - self.location_
            views = centred[:, self._kept] @ self._whitener.T, centred @ self.components_.T
            distances[block] = np.transpose([np.einsum("ij,ij->i", z, z) for z in views])
        if len(keys):
            own = _keys(values)
            places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            distances[keys[places] == own] = recalled[places[keys[places] == own]]
        everywhere, chosen = (
            np.sqrt(np.nan_to_num(distances, nan=1e300, posinf=1e300)).T
            / np.sqrt(self._cutoffs)[:, np.newaxis]
        )
        # Short of its cutoff, the distance in a few coordinates ranks rows less well than the
        # other.
        is_telling = (chosen > 1) | np.isinf(self._cutoffs[0])
        return np.asarray(-np.maximum(everywhere, chosen * is_telling))

    def _scatter(self) -> Floats:
        return np.asarray(self.covariance_)


def _keys(values: Floats) -> Any:
    """A hash of each row's bits."""
    bits = np.ascontiguousarray(values).view(np.uint64)
    factors = np.cumprod(np.full(bits.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return (bits ^ (bits >> np.uint64(32))) @ factors
