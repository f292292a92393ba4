"""The published estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from sics import _core
from sics._errors import quiet_convergence, warn_of_data, warn_once
from sics._estimators.components import ComponentEstimator, variance_ratios
from sics._estimators.sparse_ics import MAX_ITER, TOL, check_limits, fit_matrices
from sics._input.chunks import open_table
from sics._input.columns import Redundant, check_redundant, prepare
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_flag, check_n_components, check_sparsity
from sics._input.set_aside import outlier_problem
from sics._input.tables import Data, require_rows
from sics._records import Settings
from sics._runtime.threads import context
from sics._scatters import kinds
from sics._scatters.estimation import can_stream, check_settings
from sics._scatters.pair import Member, ScatterPair, check_pair, estimate_pair, row_rule
from sics._typing import Mask, Seed, Table


class SICS(ComponentEstimator):
    """Sparse invariant coordinate selection: Algorithm 1 of Heinonen and Virta (2026).

    Finds sparse loadings ``b`` of high generalised kurtosis ``b' S2 b / b' S1 b``.

    Parameters
    ----------
    n_components : int, optional
        The default is the rank: p, unless columns are redundant.
    n_nonzero : int or one per component, optional
        Nonzero loadings per component. Without it and `alpha`, the result is plain ICS.
    scatter : "robust", "reweighted", "fobi" or a pair
        "robust" is the symmetrized t (nu = 1) and Huber (q = 0.9) scatters; "fobi" is the
        covariance and FOBI. "reweighted" is ours, and resists far more outliers: it is the robust
        pair of the rows that ``RefinedSICS(outliers="distance")`` keeps. A pair holds names of
        `sics.scatter` functions, or callables that take the (n, p) array and return a matrix or a
        `ScatterResult`. The name "symmetrized_t" means that function with ``consistent=True``.
    alpha : float or one per component, optional
        The penalty on ``|b|_1``, instead of a count.
    standardize : bool
        Penalise loadings in units of ``sqrt(diag(S1))``, so that the support does not depend on
        the columns' units. Loadings are reported in the original units either way.
    redundant : "warn" or "raise"
        Constant and linearly dependent columns are left out with a `DataWarning`, or refused. Those
        left out get zero loadings, and `mixing_` and `location_` still cover them.
    missing : "raise" or "estimate"
        NaN cells are refused, or estimated from the rest of their rows. Empty rows are left out.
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
    rank_ : int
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
        redundant: Redundant = "warn",
        missing: Missing = "raise",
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
        self.redundant = redundant
        self.missing = missing
        self.tol = tol
        self.max_iter = max_iter
        self.n_partners = n_partners
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Table, y: object = None) -> SICS:
        """Estimate the scatters and the loadings from `X`, of shape (n, p). `y` is ignored.

        A Dask array or frame is streamed, unless a scatter is a callable, `tcov` or `mcd`, or
        `n_partners` is `None`.
        """
        self._check_names(X)
        pair, settings = (
            check_pair(self.scatter),
            check_settings(self.n_partners, self.random_state),
        )
        streams = can_stream(pair, settings)
        missing = check_missing(self.missing)
        with open_table(X, missing, settings.seed, "auto", "SICS", streams=streams) as (table, _):
            return self._fit(table, pair, settings)

    def _fit(self, table: Data, pair: list[Member], settings: Settings) -> SICS:
        n, p = table.n_rows, table.values.shape[1]
        k = check_n_components(self.n_components, p)
        sparsity = check_sparsity(self.n_nonzero, self.alpha, k, p)
        standardize = check_flag(self.standardize, "standardize")
        limits = check_limits(self.tol, self.max_iter)
        tol = _scatter_tol(table)
        settings = replace(settings, tol=tol)
        require_rows(n, min(p, 1))
        refuse, rule = check_redundant(self.redundant), row_rule(self.scatter)
        data, basis, inliers = prepare(table, refuse, settings, self.n_jobs, rule)
        n, rank = data.values.shape
        require_rows(n, rank)
        k = rank if self.n_components is None else k
        basis.require_rank(k)
        sparsity = sparsity and [min(r, rank) if isinstance(r, int) else r for r in sparsity[:k]]

        first, second = estimate_pair(data, pair, settings, self.n_jobs)
        S1, S2 = first.matrix, second.matrix
        fit = fit_matrices(S1, S2, k, sparsity, limits, standardize, self.n_jobs, data.names)
        robust = None if pair[0] == kinds.covariance() else S1
        call = context(self.n_jobs, data.names)
        location = _core.location(call, data.values, robust, tol, data.remote)
        mixing = _core.regression_mixing(call, fit.components, fit.components @ S1)
        mixing = basis.columns.extend(mixing.T, offsets=False).T
        warn_of_data(basis.problem(n), rule and outlier_problem(n, len(inliers), can_keep=False))
        warn_once(first._problem("S1"), second._problem("S2"), fit._problem())
        if fit.converged and not (first.converged and second.converged):
            fit = replace(fit, converged=False, stop_reason="max_iter")

        self._record_columns(table.header, table.values.shape[1])
        self.components_ = basis.pad(fit.components)
        self.mixing_ = mixing
        self.kurtosis_ = fit.kurtosis
        self.location_ = basis.columns.extend(location, offsets=True)
        self.scatters_ = (basis.columns.extend_scatter(S1), basis.columns.extend_scatter(S2))
        self.explained_variance_ratio_ = variance_ratios(
            self.components_, mixing, self.scatters_[0]
        )
        self.rank_ = rank
        self.n_partners_ = first.n_partners or second.n_partners
        self.n_iter_ = fit.n_iter
        self.converged_ = fit.converged
        self.stop_reason_ = fit.stop_reason
        return self

    def _migrate(self, version: int) -> None:
        if version < 2 and hasattr(self, "components_"):
            S1 = self.scatters_[0]
            self.explained_variance_ratio_ = variance_ratios(self.components_, self.mixing_, S1)
            self.rank_ = len(S1)

    def _outlying(self, X: Table) -> Mask:
        data = Data(self._check_new_data(X), None)
        with quiet_convergence():
            return ~prepare(data, False, check_settings(), self.n_jobs, "auto")[2]

    def _headline(self) -> str:
        k, p = self.components_.shape
        return f"SICS: {k} of {p} components; {self.n_iter_} iterations ({self.stop_reason_})"


def _scatter_tol(table: Data) -> float:
    """Always far below the sampling error, and looser where passes over the rows cost more."""
    if table.remote:
        return float(0.01 / table.n_rows**0.5)
    return 1e-9 if table.n_rows <= _core.ALL_PAIRS_ROWS else 1e-6
