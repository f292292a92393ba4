"""Scatter matrices.

All but `mcd`, and `cov_w` at other powers than 0 and 1, have the independence property: they are
diagonal for independent columns, which is what lets a pair of them find independent components.

The symmetrized M-estimators solve ``S = mean of u(d) v v'`` over differences ``v`` of rows, where
``d = v' S^-1 v``. They share these keyword arguments:

tol : float
    Stop once ``S^-1/2 (weighted mean) S^-1/2`` is this near the identity, in Frobenius norm.
max_iter : int
    The most passes over the pairs.
init : array of shape (p, p), optional
    A positive definite matrix to start from. Only its shape is used, not its scale.
n_partners : "auto", None or int
    `None` uses all pairs. A count shuffles the rows and pairs each with that many of the next,
    which is linear in n. "auto" uses all pairs up to n = 5000, and 24 partners beyond.
random_state : int, generator or None
    Seeds that shuffle.
n_jobs : int, optional
    Threads. The result is bitwise the same for any number.
progress : bool or "auto"
    "auto" shows a bar for long runs in a terminal or notebook.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from sics._errors import warn_once
from sics._input.chunks import open_table
from sics._input.columns import prepare
from sics._input.options import check_number
from sics._input.tables import check_symmetric, require_rows
from sics._records import ScatterKind, Settings
from sics._runtime.progress import Progress
from sics._scatters import kinds
from sics._scatters.estimation import MAX_ITER, TOL, can_stream, check_settings, estimate
from sics._stored import Result
from sics._typing import Floats, Seed, Table

__all__ = [
    "ScatterResult",
    "cov_w",
    "covariance",
    "duembgen",
    "fobi",
    "mcd",
    "symmetrized_huber",
    "symmetrized_t",
    "tcov",
]


@dataclass(frozen=True, repr=False, eq=False)
class ScatterResult(Result):
    """A scatter matrix. It can be passed wherever an array can.

    Attributes
    ----------
    matrix : ndarray of shape (p, p)
    n_iter : int
        Passes over the pairs; 0 for a closed form.
    converged : bool
    residual : float
        The distance from solving the estimating equation, as `tol` measures it.
    n_partners : int or None
        Partners per row, or `None` where all pairs were used.
    feature_names : tuple of str
    """

    matrix: Floats
    n_iter: int
    converged: bool
    residual: float
    n_partners: int | None
    feature_names: tuple[str, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return (np.array if copy else np.asarray)(self.matrix, dtype=dtype)

    def _problem(self, name: str) -> str | None:
        if self.converged:
            return None
        return (
            f"{name} did not converge in {self.n_iter} passes: its residual is {self.residual:.2g}."
        )


def covariance(X: Table, *, n_jobs: int | None = None) -> ScatterResult:
    """The sample covariance, with divisor ``n - 1``."""
    return _estimate(X, kinds.covariance(), n_jobs)


def fobi(X: Table, *, n_jobs: int | None = None) -> ScatterResult:
    """The fourth-moment scatter ``mean(d y y') / (p + 2)``.

    ``y`` is a centred row and ``d`` its squared Mahalanobis norm under the covariance.
    """
    return _estimate(X, kinds.fobi(), n_jobs)


def symmetrized_t(
    X: Table,
    nu: float = 1.0,
    *,
    consistent: bool = False,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    init: Table | None = None,
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> ScatterResult:
    """The symmetrized t scatter: ``u(d) = (nu + p) / (nu + d)``.

    With ``consistent=True`` it is scaled to estimate the covariance of Gaussian data; otherwise
    it has the scale of R's ``fastM::MVTMLEsymm``. The module describes the other arguments.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(2000, 2)) * [1, 3]
    >>> X[:20] = 1e9
    >>> np.sqrt(np.diag(symmetrized_t(X, consistent=True).matrix)).round()
    array([1., 3.])
    """
    kind = kinds.symmetrized_t(nu, consistent)
    settings = check_settings(n_partners, random_state, tol, max_iter)
    return _estimate(X, kind, n_jobs, settings, init, progress)


def symmetrized_huber(
    X: Table,
    q: float = 0.9,
    *,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    init: Table | None = None,
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> ScatterResult:
    """The symmetrized Huber scatter: ``u(d) = min(1, c2 / d) / s2``.

    A share `q` of Gaussian pairs has ``d < c2``, and ``s2`` makes the result estimate their
    covariance. A smaller `q` is more robust. The module describes the other arguments.
    """
    kind = kinds.symmetrized_huber(q)
    settings = check_settings(n_partners, random_state, tol, max_iter)
    return _estimate(X, kind, n_jobs, settings, init, progress)


def duembgen(
    X: Table,
    *,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    init: Table | None = None,
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> ScatterResult:
    """Dümbgen's shape matrix: ``u(d) = p / d``, skipping zero differences, with determinant 1.

    The module describes the arguments.
    """
    settings = check_settings(n_partners, random_state, tol, max_iter)
    return _estimate(X, kinds.duembgen(), n_jobs, settings, init, progress)


def cov_w(
    X: Table, alpha: float = 1.0, cf: float = 1.0, *, n_jobs: int | None = None
) -> ScatterResult:
    """The weighted covariance ``cf * mean(d**alpha y y')``, as R's ``ICS::covW``.

    ``y`` and ``d`` are as for `fobi`. A negative `alpha` plays distant rows down.
    """
    cf, result = check_number(cf, "cf"), _estimate(X, kinds.cov_w(alpha), n_jobs)
    return replace(result, matrix=cf * result.matrix)


def tcov(
    X: Table,
    beta: float = 2.0,
    *,
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> ScatterResult:
    """The mean of ``v v'`` over differences of rows, under the weights ``exp(-beta d / 2)``.

    ``d`` is the squared Mahalanobis norm of ``v`` under the covariance. Near pairs count most, so
    this is the scatter within groups, and the pair ``("tcov", "covariance")`` finds clusters. Here
    ``n_partners="auto"`` uses all pairs up to n = 20,000, and about as many beyond.
    """
    settings = check_settings(n_partners, random_state)
    return _estimate(X, kinds.tcov(beta), n_jobs, settings, None, progress)


def mcd(
    X: Table,
    support_fraction: float | None = None,
    *,
    reweight: bool = True,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> ScatterResult:
    """The covariance of the subset of rows that gives the least determinant, as a search finds it.

    The subset has ``ceil((n + p + 1) / 2)`` rows, or the share `support_fraction` if that is more.
    With `reweight`, the result is the covariance of all rows within its 97.5% ellipsoid. Either is
    scaled to estimate the covariance of Gaussian data.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(2000, 2)) * [1, 3]
    >>> X[:800] += 50
    >>> np.sqrt(np.diag(mcd(X).matrix)).round()
    array([1., 3.])
    """
    return _estimate(
        X, kinds.mcd(support_fraction, reweight), n_jobs, check_settings(random_state=random_state)
    )


def _estimate(
    X: Table,
    kind: ScatterKind,
    n_jobs: int | None,
    settings: Settings | None = None,
    init: Table | None = None,
    progress: Progress = "auto",
) -> ScatterResult:
    settings = settings or check_settings()
    streams = can_stream([kind], settings)
    with open_table(X, None, settings.seed, progress, "Scatter", streams=streams) as (table, _):
        require_rows(*table.values.shape)
        start = (
            None if init is None else check_symmetric(init, "init", table.values.shape[1]).values
        )
        data = prepare(table, True, settings, n_jobs)[0]
        (fields,) = estimate(data, [kind], settings, n_jobs, start=start, progress=progress)
    result = ScatterResult(**fields, feature_names=data.labels)
    warn_once(result._problem("The scatter"))
    return result
