"""The refined estimator, which is our extension of the paper."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from sics import _core
from sics._errors import (
    DegenerateDataError,
    GaussianComponentWarning,
    InputError,
    UnsteadyRowsError,
    warn,
    warn_of_data,
    warn_once,
)
from sics._estimators import subspace
from sics._estimators.components import ComponentEstimator
from sics._estimators.outliers import Outliers, check_outliers
from sics._estimators.refinement import refine
from sics._estimators.sparse_ics import check_limits
from sics._input.arrangement import Groups, TimeSeries, check_arrangement, serial_problem
from sics._input.chunks import open_table
from sics._input.columns import Basis, Redundant, check_redundant
from sics._input.frames import is_chunked
from sics._input.gaps import Missing, check_missing
from sics._input.options import (
    check_count,
    check_n_components,
    check_n_nonzero,
    is_auto,
)
from sics._input.order import is_steady, repeats
from sics._input.rowwise import lazy_masks
from sics._input.set_aside import cell_problem, likeness_problem, outlier_problem
from sics._input.tables import Data
from sics._records import (
    CellModel,
    Cells,
    Group,
    Options,
    RefinedFields,
    Request,
    Settings,
    Subspace,
)
from sics._runtime.memory import row_blocks
from sics._runtime.progress import Progress
from sics._runtime.threads import context
from sics._scatters.estimation import check_settings
from sics._typing import Floats, Mask, Seed, Table

#: The columns from which a table counts as wide.
_WIDE = 100
FEWEST_ROWS = 4
#: The fewest further components that a half of the rows is asked for.
_SPARE = 4
#: What `tol="auto"` aims for, in standard errors.
_FINE_TOL = 1e-4
#: The least `tol` of a fit on Dask, in standard errors. A finer one is not worth more passes.
_STREAMED_TOL = 0.02


class RefinedSICS(ComponentEstimator):
    """Sparse independent components by maximum likelihood, after flagging outlying rows.

    This is our extension, not the paper's algorithm. Each component's density is estimated from
    the data, so heavy-tailed, light-tailed, skewed and bimodal sources need no tuning. There may be
    more columns than rows. Without `max_rank`, the result does not depend on the columns' units or
    order.

    A component's *support* is the set of columns on which it has nonzero loadings. The *inliers*
    are the rows that are not set aside as outliers.

    Parameters
    ----------
    n_components : int, "auto" or None
        "auto" keeps just the components that can be told from Gaussian noise, possibly none.
        `None` is as many as the rank: one per column, unless columns are redundant.
    n_nonzero : "auto", int, one int per component, or None
        The size of each support. "auto" chooses it by the extended BIC, and `None` keeps all
        columns. Counts per component are used in the order the components are found, which is most
        non-Gaussian first.
    outliers : "auto", "distance" or "none"
        "auto" sets a distant row aside only if the components do not explain it, so heartbeats,
        blinks and subpopulations stay. It also finds wrong cells, which do not fit the rest of
        their rows, and treats them as missing, in `transform` and `remove` too. It gives a
        `DataWarning` if they touch over a fifth of the rows, or if rows that it sets aside resemble
        each other.
        "distance" keeps every cell, and sets all distant rows aside. Use it to drop a shifted copy
        of the data.
        "none" keeps every row and cell.
    redundant : "warn" or "raise"
        Constant and linearly dependent columns are left out with a `DataWarning`, or refused. Those
        left out get zero loadings, and `mixing_` and `location_` still cover them.
    missing : "raise" or "estimate"
        NaN cells are refused, or estimated from the rest of their rows. Empty rows are left out.
    time_series : "auto" or bool
        Whether the rows are in order of time. Significance and standard errors then allow for the
        dependence between rows at any lag, as in seasons and panels. That can change which
        components are returned, but not how each is fitted. "auto" does so unless the rows are
        merely sorted, by a value or by a label. With `False`, dependence gives a `DataWarning`.
        Repeated rows count once under any setting.
    max_rank : int, float or None
        Fit only within the leading principal axes, as FastICA does. An integer is the most axes to
        use, and a float between 0 and 1 takes the fewest that hold this share of the variance. The
        axes are found robustly, and rows far from their span are set aside. Loadings are then
        dense, and depend on the columns' units, as those of PCA do.
    max_lag : int
        If above 0, each source is modelled as an autoregression on at most this many earlier rows.
        Sources are then told apart by their spectra too, and may be Gaussian. This implies
        `time_series`, and needs four rows for each column, or with `max_rank` for each axis. A Dask
        table is then loaded into memory.
    tol : "auto" or float
        Stop once the loadings are within this many standard errors of the likelihood's
        maximum, or as near as single precision can tell. "auto" is 1e-4 for the first 30 steps.
        After those it is enough that the components are within 5% of their sampling error, in
        root mean square. For s loadings, that error is √s standard errors.
    max_iter : int
        The most steps in the final fit.
    n_partners : "auto", None or int
        The pairs of rows in the robust scatter that starts the search for outliers; see
        `sics.scatter`.
    random_state : int, generator or None
        Seeds the draws for cells that are filled in. With `max_lag` or over 50,000 rows, it also
        seeds those pairs and the sample in which the components are first sought. In any other
        table, the order of the rows changes nothing.
    n_jobs : int, optional
        Threads. The default is every core the process may use.
    progress : bool or "auto"
        "auto" shows a bar for long fits in a terminal or notebook.

    Attributes
    ----------
    components_ : ndarray of shape (k, p)
        By decreasing non-Gaussianity. Each has unit variance on the inliers.
    standard_errors_ : ndarray of shape (k, p)
        For the kept loadings, and 0 elsewhere. They are conditional on the support: they ignore
        that the data chose it. Do not rely on them for a component that is not `significant_`.
    n_nonzero_ : ndarray of shape (k,)
    n_components_ : int
    negentropy_ : ndarray of shape (k,)
        The non-Gaussianity, in nats; 0 for a Gaussian. With `max_lag`, it includes what the
        component's past says of its next value, and is 0 for white Gaussian noise.
    significant_ : ndarray of bool, of shape (k,)
        Whether the component can be told from Gaussian noise, whose rows may depend on each other
        and share a scale. With `max_lag`, a Gaussian one is significant if its spectrum is not
        white, and is unlike that of every other Gaussian one.
    kurtosis_ : ndarray of shape (k,)
        The fourth moment over 3; 1 for a Gaussian.
    inlier_mask_ : ndarray of bool, of shape (n,)
    cell_mask_ : ndarray of bool, of shape (n, p)
        The cells set aside: missing, wrong, or the reason why their row is an outlier.
    rank_ : int
        The rank of the inliers, or with `max_rank` the number of axes used.
    distance_cutoff_ : float
        The `robust_distance` beyond which a row is suspected of being an outlier.
    location_ : ndarray of shape (p,)
        The mean of the inliers.
    mixing_ : ndarray of shape (p, k)
        The regression of the columns on the components, over the inliers.
    explained_variance_ratio_ : ndarray of shape (k,)
        The share of the columns' total variance that each component makes up, over the inliers.
    scatters_ : tuple of two ndarrays of shape (p, p), or None
        The covariance and FOBI scatters of the rows fitted; `None` for fewer than 4 (p + 1) rows,
        and in a principal subspace.
    n_iter_ : int
        The steps of the final ascent. In a wide table, the most that any one component took.
    converged_ : bool
        Whether every component is within `tol` of the maximum, given all the others.
    stop_reason_ : {"converged", "max_iter"}

    Examples
    --------
    >>> from sics.datasets import contaminate, make_sparse_ica
    >>> X = contaminate(make_sparse_ica(n_nonzero=4).X, 0.1).X
    >>> model = RefinedSICS("auto").fit(X)
    >>> model.n_nonzero_, int((~model.inlier_mask_).sum())
    (array([4, 4]), 150)
    """

    #: After a fit in a principal subspace. The distance is then on its scores.
    _subspace: Subspace | None = None
    #: Whether the tests allowed for dependence between rows.
    _is_dependent: bool
    #: After a fit that looked for wrong cells.
    _cell_model: CellModel | None

    def __init__(
        self,
        n_components: int | Literal["auto"] | None = 1,
        n_nonzero: int | Sequence[int] | Literal["auto"] | None = "auto",
        *,
        outliers: Outliers = "auto",
        redundant: Redundant = "warn",
        missing: Missing = "raise",
        time_series: TimeSeries = "auto",
        max_rank: int | float | None = None,
        max_lag: int = 0,
        tol: float | Literal["auto"] = "auto",
        max_iter: int = 500,
        n_partners: int | Literal["auto"] | None = "auto",
        random_state: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.outliers = outliers
        self.redundant = redundant
        self.missing = missing
        self.time_series = time_series
        self.max_rank = max_rank
        self.max_lag = max_lag
        self.tol = tol
        self.max_iter = max_iter
        self.n_partners = n_partners
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: object = None, groups: Groups = None) -> RefinedSICS:
        """Flag outliers and estimate the loadings from `X`, of shape (n, p). `y` is ignored.

        `groups` has a label for each row, such as its subject or its batch. Significance and
        standard errors then allow for any likeness between rows of one group, in whatever order
        they come, and no lag reaches from one group to another.

        A Dask array or frame is streamed, unless there are `groups` or a `max_lag`. Past 50,000
        rows the two masks are then lazy. They refer to `X`, and so are not pickled.
        """
        self._check_names(X)
        missing, settings = (
            check_missing(self.missing),
            check_settings(self.n_partners, self.random_state),
        )
        # Chunks are summed apart, and lags and groups would reach across them.
        streams = check_count(self.max_lag, "max_lag", 0) == 0 and groups is None
        with open_table(
            X,
            missing,
            settings.seed,
            self.progress,
            "RefinedSICS",
            streams=streams,
            is_refined=True,
        ) as (data, chunks):
            request = self._request(data, settings, groups)
            # Chunks have a bar of their own.
            progress, stretch = (False, chunks.stretch) if chunks else (self.progress, None)
            fit = refine(data, request, self.n_jobs, progress, "RefinedSICS", stretch)

        n, p = data.values.shape
        if not streams and not repeats(X, data.values):
            raise UnsteadyRowsError
        if chunks and (data.remote or not is_steady(X)):
            inliers, cells = lazy_masks(X, chunks.survey, fit["marker"], p)
        else:
            inliers = fit["inliers"]
            cells = np.isnan(data.values) if data.has_missing else np.zeros((n, p), dtype=bool)
            cells[fit["cells"]] = True
        needs_groups = missing == "estimate" and fit["scatters"] is None
        estimates = (
            _column_groups(data, fit, self.n_jobs) if needs_groups else fit["estimates"] or None
        )

        self._warn(fit, request, data)
        self._adopt(fit, request, data)
        self.inlier_mask_, self.cell_mask_, self._groups = inliers, cells, estimates
        return self

    def _request(self, data: Data, settings: Settings, groups: Groups) -> Request:
        n, p = data.values.shape
        if n < FEWEST_ROWS:
            raise DegenerateDataError(f"X has n_samples = {n}, and {FEWEST_ROWS} rows are needed.")
        automatic = is_auto(self.n_components, "n_components")
        k = p if automatic else check_n_components(self.n_components, p)
        up_to_rank = automatic or self.n_components is None
        counts: list[Any] = [None] * k
        if not is_auto(self.n_nonzero, "n_nonzero"):
            counts = check_n_nonzero(p if self.n_nonzero is None else self.n_nonzero, k, p)
        if (max_rank := subspace.check_max_rank(self.max_rank)) is not None:
            subspace.check_fits_subspace(max_rank, None if up_to_rank else k, self.n_nonzero)
            counts = [p] * k
        may_settle = is_auto(self.tol, "tol")
        limits = check_limits(_FINE_TOL if may_settle else self.tol, self.max_iter)
        if data.remote:
            limits = replace(limits, tol=max(limits.tol, _STREAMED_TOL))
        refuse, outliers = check_redundant(self.redundant), check_outliers(self.outliers)
        arrangement = check_arrangement(self.time_series, groups, n)
        return Request(
            counts,
            up_to_rank=up_to_rank,
            only_significant=automatic,
            limits=limits,
            may_settle=may_settle,
            arrangement=replace(arrangement, time_series=True) if self.max_lag else arrangement,
            max_lag=int(self.max_lag),
            options=Options(
                refuse, data.has_missing, settings, outliers, k, is_reduced=bool(max_rank)
            ),
            # A subspace of p axes cuts nothing, so it is skipped if there are rows enough.
            max_rank=max_rank if max_rank and (max_rank < p or n < p + 2) else None,
        )

    def _warn(self, fit: RefinedFields, request: Request, data: Data) -> None:
        if not fit["converged"]:
            warn_once(
                f"The refinement did not converge: the loadings are {fit['residual']:.2g} standard "
                "errors (the residual) from their maximum. Raise max_iter or tol."
            )
        warn_of_data(
            outlier_problem(fit["n_inliers"], data.n_rows),
            likeness_problem(fit["are_alike"], fit["n_inliers"], data.n_rows),
            cell_problem(fit["overwritten"]),
            serial_problem(fit["is_serial"], request.arrangement),
            _single_columns_problem(fit["components"], request),
        )
        self._warn_of_directions(fit, data)

    def _warn_of_directions(self, fit: RefinedFields, data: Data) -> None:
        """Warns of redundant columns, and of components that are only noise."""
        warn_of_data(Basis(fit["basis"], data.names).problem(fit["n_inliers"]))
        _warn_of_noise(fit["significant"], fit["is_dependent"])

    def _adopt(self, fit: RefinedFields, request: Request, data: Data) -> None:
        """Sets the attributes that do not grow with the rows."""
        converged = fit["converged"]
        self._record_columns(data.header, data.values.shape[1])
        self.__dict__.pop("_subspace", None)
        if fit["subspace"]:
            self._subspace = fit["subspace"]
        self._cell_model, self._is_dependent = fit["cell_model"], fit["is_dependent"]
        self.components_ = fit["components"]
        self.standard_errors_ = fit["standard_errors"]
        self.n_nonzero_ = np.count_nonzero(self.components_, axis=1)
        self.n_components_ = len(self.components_)
        self.negentropy_ = fit["negentropy"]
        self.significant_ = fit["significant"]
        self.kurtosis_ = fit["kurtosis"]
        self.rank_ = fit["rank"]
        self.distance_cutoff_ = float(np.sqrt(fit["cutoff"]))
        self.location_ = fit["location"]
        self.mixing_ = fit["mixing"]
        self.explained_variance_ratio_ = np.sum(self.mixing_**2, axis=0) / fit["total_variance"]
        self.scatters_ = fit["scatters"]
        self.n_iter_ = fit["n_iter"]
        self.converged_ = converged
        self.stop_reason_ = "converged" if converged else "max_iter"
        self._row_counts = (data.n_rows - fit["n_inliers"], data.n_rows)
        self._centre, self._metric, self._axes = fit["centre"], fit["metric"], fit["axes"]

    def robust_distance(self, X: Table) -> Table:
        """How far out each row is, to compare with `distance_cutoff_`.

        This is the Mahalanobis distance (not squared) under the covariance of the central rows. For
        fewer than 4 (p + 1) training rows it is the Euclidean distance over standardised columns,
        with any dominant principal axes scaled down to the others' variance.

        With `max_rank` it is the greater of two distances: that within the subspace, and that from
        the subspace, which is scaled to have the same cutoff.
        """
        if is_chunked(X):
            return self._lazily(X, "robust_distance")
        values = self._check_new_data(X)
        distances = np.empty(len(values))
        for block in row_blocks(*values.shape):
            rows, outside = values[block], np.zeros(1)
            if self._subspace:
                rows, outside = subspace.project(self._subspace, rows)
            centred = rows - self._centre
            if self._metric.ndim == 2:
                z = centred @ self._metric.T
            else:
                z = centred * self._metric
                z -= (z @ self._axes.T) @ self._axes
            squares = np.maximum(np.einsum("ij,ij->i", z, z), outside * self.distance_cutoff_**2)
            distances[block] = np.sqrt(squares)
        return distances

    def _outlying(self, X: Table) -> Mask:
        """The rows to mark in plots: those set aside if `X` is the training table, and otherwise
        those beyond the cutoff. The training table is known by the mean of its inliers."""
        values = self._check_new_data(X)
        if isinstance(self.inlier_mask_, np.ndarray) and len(values) == len(self.inlier_mask_):
            trusted = np.where(self.cell_mask_, np.nan, values)[self.inlier_mask_]
            shift = (self._filled(trusted) - self.location_).mean(axis=0)
            # Filled cells were drawn for the fit, which moves the mean by under a standard error.
            slack = 4 * np.sqrt(np.isnan(trusted).sum()) / len(trusted)
            if np.abs(self.components_ @ shift).max(initial=0) < 1e-6 + slack:
                return np.asarray(~self.inlier_mask_)
        return np.asarray(self.robust_distance(X) > self.distance_cutoff_)

    def _significant(self) -> Mask:
        return np.array(self.significant_)

    def _for_halves(self, n_rows: int) -> ComponentEstimator:
        """A half may rank the sources otherwise, or not tell them all from noise. So it is asked
        for more, unless each has a count of its own."""
        twin, k = super()._for_halves(n_rows), self.n_components_
        twin.set_params(progress=False)
        if self.n_components is not None and isinstance(self.n_nonzero, str | Integral | None):
            count = min(k + max(k, _SPARE), n_rows)
            # A share of the variance may take fewer axes in a half.
            is_all = self.rank_ <= count or not isinstance(self.max_rank, Integral | None)
            twin.set_params(n_components=None if is_all else count)
        return twin

    def _cell_groups(self) -> list[Group]:
        if self.scatters_ is not None:
            return super()._cell_groups()
        if self._groups is not None:
            return self._groups
        if self._cell_model is None:
            raise InputError(
                'X has missing values, and needs a model fitted with missing="estimate".'
            )
        return self._cell_model["groups"]

    def _wrong_cells(self, values: Floats) -> Cells:
        if self._cell_model is None:
            return super()._wrong_cells(values)
        return _core.wrong_cells(context(self.n_jobs), values, self._cell_model)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: None if is_chunked(value) else value
            for name, value in super().__getstate__().items()
        }

    def _migrate(self, version: int) -> None:
        if version < 2 and hasattr(self, "components_"):
            n = int(self.inlier_mask_.sum())
            if self.scatters_ is None:
                total = np.sum(self._metric**-2.0)
            else:
                total = np.trace(self.scatters_[0]) * (1 - 1 / n)
            self.explained_variance_ratio_ = np.sum(self.mixing_**2, axis=0) / total
            p = len(self.location_)
            self.cell_mask_ = np.zeros((len(self.inlier_mask_), p), dtype=bool)
            self._row_counts = (len(self.inlier_mask_) - n, len(self.inlier_mask_))
            self.rank_, self._groups = min(p, n - 1), None
        if version < 3 and hasattr(self, "components_"):
            self._axes = np.zeros((0, len(self.location_)))
        if version < 4 and hasattr(self, "components_"):
            self._cell_model, self._is_dependent = None, False

    def _headline(self) -> str:
        k, p = self.components_.shape
        flagged, n = self._row_counts
        count = int(self.cell_mask_.sum()) if isinstance(self.cell_mask_, np.ndarray) else 0
        cells = f"; {count} cells set aside" if count else ""
        dependence = " and the dependence between rows" * self._is_dependent
        return (
            f"RefinedSICS: {k} of {p} components; {flagged} of {n} rows flagged as outliers"
            f"{cells}\n"
            f"± is one standard error, given the support{dependence}"
        )

    def _describe(self, component: int) -> str:
        verdict = "" if self.significant_[component] else " (cannot be told from Gaussian noise)"
        return f"negentropy {self.negentropy_[component]:.3g}{verdict}"

    def _format_loading(self, component: int, column: int) -> str:
        loading = super()._format_loading(component, column)
        return f"{loading} ± {self.standard_errors_[component, column]:#.2g}"


def _column_groups(data: Data, fit: RefinedFields, n_jobs: int | None) -> list[Group]:
    varying = np.setdiff1d(np.arange(data.values.shape[1]), fit["basis"].constant)
    values = np.asarray(data.values[np.ix_(fit["inliers"], varying)], dtype=float)
    groups = _core.column_groups(context(n_jobs), values)
    return [(varying[columns].tolist(), mean, scatter) for columns, mean, scatter in groups]


def _single_columns_problem(components: Floats, request: Request) -> str | None:
    """In a wide table with noise in every column, the least Gaussian directions are its most skewed
    columns. One or two of those may be just what is sought."""
    (k, p), n_single = components.shape, np.sum(np.count_nonzero(components, axis=1) == 1)
    if p < _WIDE or n_single < 3 or 2 * n_single <= k or any(request.counts):
        return None
    return (
        f"{n_single} of the {k} components are single columns, which says little of a wide table. "
        "If its sources each act on many noisy columns, as in cells by genes, use FactorSICS."
    )


def _warn_of_noise(significant: Any, is_dependent: bool) -> None:
    if len(significant) == 0:
        message = "No component can be told from Gaussian noise, so none is returned."
    elif not significant.all():
        which = ", ".join(map(str, np.flatnonzero(~significant)))
        message = (
            f"These components cannot be told from Gaussian noise, so their loadings may be "
            f'arbitrary: {which}. Use n_components="auto" to leave them out.'
        )
    else:
        return
    cause = " The rows depend on each other, and so count as fewer." * is_dependent
    warn(message + cause, GaussianComponentWarning)
