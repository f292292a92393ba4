"""Algorithm 1 of the paper, for any two matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sics import _core
from sics._errors import warn_once
from sics._input.options import check_count, check_n_components, check_number, check_sparsity
from sics._input.tables import check_symmetric
from sics._records import Limits
from sics._runtime.memory import require_memory
from sics._runtime.threads import context, thread_count
from sics._stored import Result
from sics._typing import Floats, Table

TOL = 1e-6
MAX_ITER = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class SparseICSResult(Result):
    """Sparse invariant coordinates.

    Attributes
    ----------
    components : ndarray of shape (k, p)
        One loading vector per row, with its first nonzero entry positive.
    kurtosis : ndarray of shape (k,)
        ``b' S2 b / b' S1 b`` for each component.
    n_iter : int
    converged : bool
    stop_reason : {"converged", "cycle", "max_iter"}
        After a cycle, `components` is the cycle's iterate of highest total kurtosis.
    residual : float
        The relative change of the loadings in the last iteration.
    """

    components: Floats
    kurtosis: Floats
    n_iter: int
    converged: bool
    stop_reason: str
    residual: float

    def _problem(self) -> str | None:
        if self.converged:
            return None
        change = f"the loadings still change by {self.residual:.2g} (the residual)"
        if self.stop_reason == "cycle":
            return (
                f"Algorithm 1 entered a cycle within {self.n_iter} iterations, and {change}. The "
                "cycle's iterate of highest kurtosis is returned; another n_nonzero may converge."
            )
        return (
            f"Algorithm 1 did not converge in {self.n_iter} iterations: {change}. "
            "Raise max_iter, or try another n_nonzero."
        )


def sparse_ics(
    S1: Table,
    S2: Table,
    n_components: int | None = None,
    n_nonzero: int | Sequence[int] | None = None,
    *,
    alpha: float | Sequence[float] | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    n_jobs: int | None = None,
) -> SparseICSResult:
    """Sparse solutions of ``S2 b = kurtosis S1 b``, by Algorithm 1 of Heinonen and Virta (2026).

    Parameters
    ----------
    S1, S2 : array of shape (p, p)
        Symmetric and positive definite.
    n_components : int, optional
        The default is p.
    n_nonzero : int or one per component, optional
        Nonzero loadings per component. Without it and `alpha`, the result is plain ICS.
    alpha : float or one per component, optional
        The paper's penalty on ``|b|_1``, instead of a count.
    tol : float
        Stop once the loadings change by less than this, relative to their size.
    max_iter : int
    n_jobs : int, optional

    Examples
    --------
    >>> S2 = [[3.0, 1.0, 0.1], [1.0, 2.0, 0.0], [0.1, 0.0, 1.0]]
    >>> sparse_ics([[1, 0, 0], [0, 1, 0], [0, 0, 1]], S2, 1, 2).components.round(2)
    array([[0.85, 0.51, 0.  ]])
    """
    first = check_symmetric(S1, "S1")
    p = len(first.values)
    second = check_symmetric(S2, "S2", p)
    k = check_n_components(n_components, p)
    sparsity = check_sparsity(n_nonzero, alpha, k, p)
    limits = check_limits(tol, max_iter)
    result = fit_matrices(
        first.values, second.values, k, sparsity, limits, False, n_jobs, first.names
    )
    warn_once(result._problem())
    return result


def fit_matrices(
    S1: Floats,
    S2: Floats,
    k: int,
    sparsity: Sequence[float] | None,
    limits: Limits,
    standardize: bool,
    n_jobs: int | None,
    names: list[str] | None = None,
) -> SparseICSResult:
    """`sparse_ics` for checked arguments, with no warning."""
    require_memory(
        12 * S1.nbytes,
        f"ICS of {len(S1)} columns",
        "Use screen_variables first.",
        thread_count(n_jobs),
    )
    call = context(n_jobs, names)
    return SparseICSResult(**_core.sparse_ics(call, S1, S2, k, sparsity, limits, standardize))


def check_limits(tol: Any, max_iter: int) -> Limits:
    return Limits(check_number(tol, "tol", closed=True), check_count(max_iter, "max_iter"))
