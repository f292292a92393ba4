"""Finding defective rows, and the columns that make them so."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from sklearn.base import OutlierMixin

from sics import _core
from sics._errors import InputError, warn_of_data
from sics._estimators.base import TableEstimator
from sics._estimators.detector_state import to_format_4
from sics._estimators.recall import recall, remember
from sics._input.arrangement import TimeSeries, check_time_series, serial_problem
from sics._input.columns import Redundant, check_redundant, prepare
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_count, check_number, is_auto
from sics._input.tables import check_data, require_rows
from sics._records import INDEPENDENT, DetectorRequest
from sics._runtime.memory import require_memory
from sics._runtime.threads import context, thread_count
from sics._scatters.estimation import check_settings
from sics._typing import Floats, Seed, Table

#: Fitted rows keep the scores that they would have as new rows. With more rows per column than
#: this, the two hardly differ, and none is kept.
_MAX_RECALLED = 500
#: In a series, neighbouring rows pull on the fit together, so up to this many rows keep theirs.
_MAX_RECALLED_SERIES = 100_000
#: Scores are capped at the exponential of this, so that their sums and squares stay finite.
_MAX_LOG_SCORE = 345.0


class OutlierDetector(OutlierMixin, TableEstimator):
    """Flags defective rows by invariant coordinates, and names the columns at fault.

    The fit first finds a *core*: a subset of ordinary rows, which outliers do not distort. A row is
    flagged for any of these reasons:

    - It is far from the core along the invariant coordinates of high kurtosis, which are the
      directions in which a few rows stand out (Archimbaud, Nordhausen and Ruiz-Gazen 2018).
    - It is far from the core in all directions taken together.
    - It has a rare or unseen value, or a rare combination of values, in the columns that take few
      values, such as flags and codes. Such values also divide the rows into groups, and each row is
      measured against its own group.
    - It breaks an exact linear relation between columns, or changes a constant column.

    All but the first are our extension. Nothing depends on the columns' units.

    Parameters
    ----------
    n_components : "auto" or int
        The number of coordinates of high kurtosis. "auto" takes those before the steepest fall in
        kurtosis, possibly none. With a count, the distance along them is the only distance used,
        and it misses large clusters of outliers.
    false_alarm_rate : float
        The share of ordinary rows that is flagged. Rows that lie clearly apart from the rest are
        flagged in addition, if they are at most a third of all. `p_values` gives the flags at any
        other rate without a new fit.
    time_series : "auto" or bool
        Whether the rows are in order of time. The cutoff then comes from measuring each block of
        consecutive rows against the other blocks, which shows how far new rows will lie. "auto"
        does so if there are 100 rows or more, which depend on those before them and are not merely
        sorted.
    redundant, missing
        As for `SICS`. A row with missing cells is judged by those that it has.
    random_state : int, generator or None
        Seeds the search for the core.
    n_jobs : int, optional

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, p)
        The loadings of the chosen coordinates, which have unit covariance within the core's groups.
        Columns with few values have none.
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
        time_series: TimeSeries = "auto",
        redundant: Redundant = "warn",
        missing: Missing = "raise",
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.false_alarm_rate = false_alarm_rate
        self.time_series = time_series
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
        if not is_auto(self.n_components, "n_components"):
            k = check_count(self.n_components, f"n_components (for n_features = {p})", 1, p)
        rate = check_number(self.false_alarm_rate, "false_alarm_rate", 1e-12, 0.5, closed=True)
        settings = check_settings(random_state=self.random_state)
        request = DetectorRequest(k, rate, check_time_series(self.time_series), settings)
        require_rows(n, 1)
        way_out = "Use fewer rows or columns."
        require_memory(
            8 * (10 * n * p + 24 * n + 300 * p * min(n, p)),
            f"detecting outliers in {n} by {p} data",
            way_out,
            thread_count(self.n_jobs),
        )
        data, basis, used = prepare(table, check_redundant(self.redundant), settings, self.n_jobs)
        require_rows(*data.values.shape)
        basis.require_rank(k or 0)
        values = table.values if used.all() else table.values[used]
        fit = _core.detect(
            context(self.n_jobs, table.names), values, data.values, basis.columns, request
        )
        watched = "A row that breaks this will be flagged"
        harm = "new rows may be flagged more often than false_alarm_rate"
        warn_of_data(
            basis.problem(len(values), watched),
            serial_problem(
                fit["is_serial"], replace(INDEPENDENT, time_series=request.time_series), harm
            ),
        )

        self._record_columns(table.header, table.values.shape[1])
        self.components_ = fit["components"]
        self.n_components_ = len(self.components_)
        self.location_ = fit["location"]
        self.covariance_ = fit["covariance"]
        self.rank_ = len(basis.kept)
        self.offset_ = -1.0
        self._model, self._cutoff = fit["model"], fit["cutoff"]
        #: Whether the model knows how distances are distributed, and not just their cutoffs.
        self._is_calibrated = True
        # A fitted row has pulled the core toward itself, so it keeps its distance from the others.
        is_series = fit["is_serial"] and request.time_series is not False
        most = max(_MAX_RECALLED * p, _MAX_RECALLED_SERIES * is_series)
        rows = fit["rows"] if len(fit["rows"]) <= most else fit["rows"][:0]
        self._recalled = remember(values[rows], fit["outlyingness"][: len(rows)])
        return self

    def p_values(self, X: Table) -> Floats:
        """The chance that an ordinary row is as odd as each of these. Shape (n,).

        ``p_values(X) < rate`` flags what a fit with that `false_alarm_rate` would. Values below
        about ten over the number of fitted rows are extrapolated. A row that breaks an exact
        relation between columns gets zero.
        """
        values = self._rows(X)
        if not self._is_calibrated:
            raise InputError(
                "This detector was stored by sics 0.2, which kept only its cutoffs. "
                "Fit it again to get p-values."
            )
        return _core.p_values(self._model, self._outlyingness(values))

    def score_samples(self, X: Table) -> Floats:
        """Minus the ratio of each row's distance to the cutoff, so that lower is odder. Shape (n,).

        The scores rank the rows as `p_values` does.
        """
        return self._scores(self._rows(X))

    def decision_function(self, X: Table) -> Floats:
        """``score_samples(X) - offset_``, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Table) -> Any:
        """-1 for an outlier, and 1 for an ordinary row."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def explain(self, X: Table) -> dict[int, dict[str, float]]:
        """For the position of each flagged row, the few columns that make it odd.

        The result is ``{row: {column: shift}}``, with the most telling column first. A shift is how
        far the value lies from what the rest of the row predicts, in the column's own units. With
        its shifts taken away, the row would be ordinary. If any of several columns could have
        broken an exact relation, all are named, and any one of their shifts mends it.
        """
        values = self._rows(X)
        rows = np.flatnonzero(self._scores(values) < self.offset_)
        if not len(rows):
            return {}
        reasons = _core.explain(context(self.n_jobs), self._model, values[rows], self._cutoff)
        labels = self._labels()
        return {
            int(i): {labels[j]: shift for j, shift in row}
            for i, row in zip(rows, reasons, strict=True)
        }

    def _rows(self, X: Table) -> Floats:
        """A cutoff alone cannot allow for missing cells, so those are then filled in."""
        values = self._check_new_table(X).values
        return values if self._is_calibrated else self._filled(values)

    def _outlyingness(self, values: Floats) -> Floats:
        outlyingness = _core.outlyingness(context(self.n_jobs), self._model, values)
        return recall(self._recalled, values, outlyingness)

    def _scores(self, values: Floats) -> Floats:
        return -np.exp(
            np.minimum(0.5 * (self._outlyingness(values) - self._cutoff), _MAX_LOG_SCORE)
        )

    def _scatter(self) -> Floats:
        return np.asarray(self.covariance_)

    def _migrate(self, version: int) -> None:
        if version < 4:
            to_format_4(self.__dict__)
