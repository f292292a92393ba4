"""The published estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from sics import _core
from sics._errors import warn_once
from sics._estimators.base import ComponentEstimator, regression_mixing, variance_ratios
from sics._estimators.sparse_ics import MAX_ITER, TOL, check_limits, fit_matrices
from sics._input.options import check_flag, check_n_components, check_sparsity
from sics._input.tables import check_sample
from sics._records import ScatterKind
from sics._runtime.threads import context
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair, estimate_pair
from sics._typing import Mask, Seed, Table


class SICS(ComponentEstimator):
    """Sparse invariant coordinate selection: Algorithm 1 of Heinonen and Virta (2026).

    Finds sparse loadings ``b`` of high generalised kurtosis ``b' S2 b / b' S1 b``.

    Parameters
    ----------
    n_components : int, optional
        The default is the number of columns, p.
    n_nonzero : int or one per component, optional
        Nonzero loadings per component. Without it and `alpha`, the result is plain ICS.
    scatter : "robust", "fobi" or a pair
        "robust" is the symmetrized t (nu = 1) and Huber (q = 0.9) scatters; "fobi" is the
        covariance and FOBI. A pair holds names of `sics.scatter` functions, or callables that
        take the (n, p) array and return a matrix or a `ScatterResult`.
    alpha : float or one per component, optional
        The penalty on ``|b|_1``, instead of a count.
    standardize : bool
        Penalise loadings in units of ``sqrt(diag(S1))``, so that the support does not depend on
        the columns' units. Loadings are reported in the original units either way.
    tol : float
        Stop once the loadings change by less than this, relative to their size.
    max_iter : int
    n_partners : "auto", None or int
        The pairs of rows that symmetrized scatters use; see `sics.scatter`.
    random_state : int, generator or None
        Seeds the choice of partners.
    n_jobs : int, optional
        Threads. The default is every core the process may use.

    Attributes
    ----------
    components_ : ndarray of shape (k, p)
    mixing_ : ndarray of shape (p, k)
        The regression of the columns on the components, under S1.
    explained_variance_ratio_ : ndarray of shape (k,)
        The share of the columns' total variance that each component makes up, under S1.
    kurtosis_ : ndarray of shape (k,)
    location_ : ndarray of shape (p,)
        The mean if S1 is the covariance, and otherwise a robust weighted mean.
    scatters_ : tuple of two ndarrays of shape (p, p)
    n_partners_ : int or None
        Partners per row, or `None` where all pairs were used.
    n_iter_ : int
    converged_ : bool
        Whether the scatters and Algorithm 1 all converged.
    stop_reason_ : {"converged", "cycle", "max_iter"}

    Examples
    --------
    >>> from sics.datasets import load_diabetes
    >>> model = SICS(n_components=1, n_nonzero=2).fit(load_diabetes().X)
    >>> int((model.components_ != 0).sum())
    2
    """

    def __init__(
        self,
        n_components: int | None = None,
        n_nonzero: int | Sequence[int] | None = None,
        *,
        scatter: ScatterPair = "robust",
        alpha: float | Sequence[float] | None = None,
        standardize: bool = False,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        n_partners: int | Literal["auto"] | None = "auto",
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.scatter = scatter
        self.alpha = alpha
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter
        self.n_partners = n_partners
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Table, y: object = None) -> SICS:
        """Estimate the scatters and the loadings from `X`, of shape (n, p). `y` is ignored."""
        self._check_names(X)
        data = check_sample(X)
        n, p = data.values.shape
        k = check_n_components(self.n_components, p)
        sparsity = check_sparsity(self.n_nonzero, self.alpha, k, p)
        standardize = check_flag(self.standardize, "standardize")
        limits = check_limits(self.tol, self.max_iter)
        pair = check_pair(self.scatter)
        tol = 1e-9 if n <= 5000 else 1e-6  # either is far below the sampling error
        settings = check_settings(self.n_partners, self.random_state, tol)

        first, second = estimate_pair(data, pair, settings, self.n_jobs)
        S1, S2 = first.matrix, second.matrix
        fit = fit_matrices(S1, S2, k, sparsity, limits, standardize, self.n_jobs, data.names)
        if pair[0] == ScatterKind("covariance"):
            location = data.values.mean(axis=0)
        else:
            location = _core.location(context(self.n_jobs, data.names), data.values, S1, tol)
        mixing = regression_mixing(fit.components, S1 @ fit.components.T)
        warn_once(first._problem("S1"), second._problem("S2"), fit._problem())
        if fit.converged and not (first.converged and second.converged):
            fit = replace(fit, converged=False, stop_reason="max_iter")

        self._record_columns(data)
        self.components_ = fit.components
        self.mixing_ = mixing
        self.explained_variance_ratio_ = variance_ratios(fit.components, mixing, S1)
        self.kurtosis_ = fit.kurtosis
        self.location_ = location
        self.scatters_ = (S1, S2)
        self.n_partners_ = first.n_partners or second.n_partners
        self.n_iter_ = fit.n_iter
        self.converged_ = fit.converged
        self.stop_reason_ = fit.stop_reason
        return self

    def _migrate(self, version: int) -> None:
        if version < 2 and hasattr(self, "components_"):
            S1 = self.scatters_[0]
            self.explained_variance_ratio_ = variance_ratios(self.components_, self.mixing_, S1)

    def _outlying(self, X: Table) -> Mask:
        values = self._check_new_data(X)
        return ~_core.inliers(context(self.n_jobs), values, "auto", check_settings())

    def _headline(self) -> str:
        k, p = self.components_.shape
        return f"SICS: {k} of {p} components; {self.n_iter_} iterations ({self.stop_reason_})"
