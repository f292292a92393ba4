"""The refined estimator, which is our extension of the paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from sics import _core
from sics._errors import DegenerateDataError, GaussianComponentWarning, warn, warn_once
from sics._estimators.base import ComponentEstimator, regression_mixing
from sics._estimators.outliers import Outliers, check_outliers, warn_of_outliers
from sics._estimators.sparse_ics import check_limits
from sics._input.options import check_choice, check_n_components, check_n_nonzero
from sics._input.tables import check_data, row_blocks
from sics._records import Request
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.threads import context, thread_count
from sics._scatters.estimation import check_settings
from sics._typing import Floats, Mask, Seed, Table

_FEWEST_ROWS = 4


class RefinedSICS(ComponentEstimator):
    """Sparse independent components by maximum likelihood, after flagging outlying rows.

    This is our extension, not the paper's algorithm. Each component's density is estimated from
    the data, so heavy-tailed, light-tailed, skewed and bimodal sources need no tuning. The result
    does not depend on the columns' units or order, and there may be more columns than rows.

    Parameters
    ----------
    n_components : int, "auto" or None
        "auto" keeps just the components that can be told from Gaussian noise, possibly none.
        `None` is one per column.
    n_nonzero : "auto", int, one int per component, or None
        "auto" chooses each support by the extended BIC, and `None` keeps all columns. Counts per
        component are used in the order the components are found, which is most non-Gaussian first.
    outliers : "auto", "distance" or "none"
        "auto" sets a distant row aside only if the components do not explain it, so heartbeats,
        blinks and the states of a switch stay. "distance" sets aside all distant rows but those
        in a source's own unbroken tail; use it to drop a shifted copy of the data.
    tol : float
        Stop once the loadings are within this many standard errors of their maximum, or within
        what single precision resolves.
    max_iter : int
        The most steps in the final fit.
    n_partners : "auto", None or int
        The pairs of rows in the scatter that starts the flagging; see `sics.scatter`.
    random_state : int, generator or None
        Seeds the partners, and the rows that the search looks at when there are over 50,000.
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
        that the data chose it. They mean nothing for a component that is not `significant_`.
    n_nonzero_ : ndarray of shape (k,)
    n_components_ : int
    negentropy_ : ndarray of shape (k,)
        The non-Gaussianity, in nats; 0 for a Gaussian.
    significant_ : ndarray of bool, of shape (k,)
        Whether the component can be told from Gaussian noise.
    kurtosis_ : ndarray of shape (k,)
        The fourth moment over 3; 1 for a Gaussian.
    inlier_mask_ : ndarray of bool, of shape (n,)
    distance_cutoff_ : float
        The `robust_distance` beyond which a row is suspected of being an outlier.
    location_ : ndarray of shape (p,)
        The mean of the inliers.
    mixing_ : ndarray of shape (p, k)
        The regression of the columns on the components, over the inliers.
    explained_variance_ratio_ : ndarray of shape (k,)
        The share of the columns' total variance that each component makes up, over the inliers.
    scatters_ : tuple of two ndarrays of shape (p, p), or None
        The covariance and FOBI scatters of the rows fitted; `None` for fewer than 4 (p + 1) rows.
    n_iter_ : int
    converged_ : bool
    stop_reason_ : {"converged", "max_iter"}

    Examples
    --------
    >>> from sics.datasets import contaminate, make_sparse_ica
    >>> X = contaminate(make_sparse_ica(n_nonzero=4).X, 0.1).X
    >>> model = RefinedSICS("auto").fit(X)
    >>> model.n_nonzero_, int((~model.inlier_mask_).sum())
    (array([4, 4]), 150)
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] | None = 1,
        n_nonzero: int | Sequence[int] | Literal["auto"] | None = "auto",
        *,
        outliers: Outliers = "auto",
        tol: float = 1e-4,
        max_iter: int = 500,
        n_partners: int | Literal["auto"] | None = "auto",
        random_state: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.outliers = outliers
        self.tol = tol
        self.max_iter = max_iter
        self.n_partners = n_partners
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: object = None) -> RefinedSICS:
        """Flag outliers and estimate the loadings from `X`, of shape (n, p). `y` is ignored."""
        self._check_names(X)
        data = check_data(X)
        n, p = data.values.shape
        if n < _FEWEST_ROWS:
            raise DegenerateDataError(f"X has n_samples = {n}, and {_FEWEST_ROWS} rows are needed.")
        automatic = _is_auto(self.n_components, "n_components")
        k = p if automatic else check_n_components(self.n_components, p)
        counts: list[Any] = [None] * k
        if not _is_auto(self.n_nonzero, "n_nonzero"):
            counts = check_n_nonzero(p if self.n_nonzero is None else self.n_nonzero, k, p)
        limits = check_limits(self.tol, self.max_iter)
        settings = check_settings(self.n_partners, self.random_state)
        outliers = check_outliers(self.outliers)
        _require_workspace(n, p, min(k, n), thread_count(self.n_jobs))

        with progress_bar(self.progress, "RefinedSICS", "passes") as report:
            call = context(self.n_jobs, data.names, lambda count: report(count["passes"]))
            fit = _core.refined(
                call, data.values, Request(counts, automatic, outliers, limits, settings)
            )
        converged = fit["residual"] <= limits.tol
        if not converged:
            warn_once(
                f"The refinement did not converge: the loadings are {fit['residual']:.2g} standard "
                "errors (the residual) from their maximum. Raise max_iter or tol."
            )
        warn_of_outliers(fit["inliers"])
        _warn_of_noise(fit["significant"])
        mixing = regression_mixing(fit["components"], fit["covariances"].T)

        self._record_columns(data)
        self.components_ = fit["components"]
        self.standard_errors_ = fit["standard_errors"]
        self.n_nonzero_ = np.count_nonzero(self.components_, axis=1)
        self.n_components_ = len(self.components_)
        self.negentropy_ = fit["negentropy"]
        self.significant_ = fit["significant"]
        self.kurtosis_ = fit["kurtosis"]
        self.inlier_mask_ = fit["inliers"]
        self.distance_cutoff_ = float(np.sqrt(fit["cutoff"]))
        self.location_ = fit["location"]
        self.mixing_ = mixing
        self.explained_variance_ratio_ = np.sum(mixing**2, axis=0) / fit["variances"].sum()
        self.scatters_ = fit["scatters"]
        self.n_iter_ = fit["n_iter"]
        self.converged_ = converged
        self.stop_reason_ = "converged" if converged else "max_iter"
        self._centre = fit["centre"]
        self._metric = fit["metric"]
        return self

    def robust_distance(self, X: Table) -> Floats:
        """How far out each row is, to compare with `distance_cutoff_`.

        This is the Mahalanobis distance (not squared) under the covariance of the central rows. For
        fewer than 4 (p + 1) training rows it is the Euclidean distance over standardised columns.
        """
        values = self._check_new_data(X)
        distances = np.empty(len(values))
        for block in row_blocks(*values.shape):
            centred = values[block] - self._centre
            z = centred @ self._metric.T if self._metric.ndim == 2 else centred * self._metric
            distances[block] = np.sqrt(np.einsum("ij,ij->i", z, z))
        return distances

    def _outlying(self, X: Table) -> Mask:
        """The flags of the training rows, which their mean identifies, and else distant rows."""
        values = self._check_new_data(X)
        if len(values) == len(self.inlier_mask_):
            shift = (values[self.inlier_mask_] - self.location_).mean(axis=0)
            if np.abs(self.components_ @ shift).max(initial=0) < 1e-6:
                return np.asarray(~self.inlier_mask_)
        return np.asarray(self.robust_distance(X) > self.distance_cutoff_)

    def _migrate(self, version: int) -> None:
        if version < 2 and hasattr(self, "components_"):
            n = np.count_nonzero(self.inlier_mask_)
            if self.scatters_ is None:
                total = np.sum(self._metric**-2.0)
            else:
                total = np.trace(self.scatters_[0]) * (1 - 1 / n)
            self.explained_variance_ratio_ = np.sum(self.mixing_**2, axis=0) / total

    def _headline(self) -> str:
        k, p = self.components_.shape
        flagged, n = np.sum(~self.inlier_mask_), len(self.inlier_mask_)
        return (
            f"RefinedSICS: {k} of {p} components; {flagged} of {n} rows flagged as outliers\n"
            "± is one standard error, given the support"
        )

    def _describe(self, component: int) -> str:
        verdict = "" if self.significant_[component] else " (cannot be told from Gaussian noise)"
        return f"negentropy {self.negentropy_[component]:.3g}{verdict}"

    def _format_loading(self, component: int, column: int) -> str:
        loading = super()._format_loading(component, column)
        return f"{loading} ± {self.standard_errors_[component, column]:#.2g}"


def _is_auto(value: object, name: str) -> bool:
    return isinstance(value, str) and bool(check_choice(value, f"{name}, if text,", ["auto"]))


def _require_workspace(n: int, p: int, k: int, n_threads: int) -> None:
    tall, searched = n >= 4 * (p + 1), min(n, max(50_000, 50 * p))
    cells = 8 * n + 8 * k * p + 3 * (p + k) * searched + (n * p // 2 if tall else n * p)
    if n > p + 1:
        cells += 30 * p * p
    require_memory(
        8 * cells, f"refining {n} by {p} data", "Use fewer rows, or screen_variables.", n_threads
    )


def _warn_of_noise(significant: Any) -> None:
    if len(significant) == 0:
        message = "No component can be told from Gaussian noise, so none is returned."
    elif not significant.all():
        which = ", ".join(map(str, np.flatnonzero(~significant)))
        message = (
            f"These components cannot be told from Gaussian noise, so their loadings are "
            f'arbitrary: {which}. Use n_components="auto" to leave them out.'
        )
    else:
        return
    warn(message, GaussianComponentWarning)
