"""The LASSO in Gram form: minimise ``b' gram b - 2 xy' b + alpha |b|_1``.

For a regression of ``y`` on ``X``, ``gram`` is ``X'X`` and ``xy`` is ``X'y``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sics import _core
from sics._errors import InputError
from sics._input.options import check_sparsity
from sics._input.tables import check_data, check_symmetric, check_vector
from sics._runtime.threads import context
from sics._stored import Result
from sics._typing import Floats, Table

__all__ = ["LassoPath", "path", "solve"]


@dataclass(frozen=True, repr=False, eq=False)
class LassoPath(Result):
    """The knots of the solution path, which is linear in `alpha` between them.

    Attributes
    ----------
    alphas : ndarray of shape (n_knots,)
        Decreasing, from the penalty at which the first variable enters down to 0.
    coefficients : ndarray of shape (n_knots, p)
    """

    alphas: Floats
    coefficients: Floats


def solve(
    gram: Table, xy: Table, *, n_nonzero: int | None = None, alpha: float | None = None
) -> Floats:
    """The solution at a penalty, or at a number of nonzero coefficients.

    With `n_nonzero`, the path is followed from zero to the end of the first step after which that
    many variables are still active. Tied variables enter together: the path stops short of a tie
    that would pass the count, unless the tie is for first place. With neither argument, the
    penalty is 0.

    Examples
    --------
    >>> solve(np.eye(3), [3.0, -2.0, 1.0], n_nonzero=2)
    array([ 2., -1.,  0.])
    """
    matrix, rank, vector = _check_problem(gram, xy)
    (sparsity,) = check_sparsity(n_nonzero, alpha, 1, len(vector)) or [0.0]
    return _core.lasso_solve(context(1), matrix, rank, vector, sparsity)


def path(gram: Table, xy: Table) -> LassoPath:
    """The solution at every penalty."""
    return LassoPath(**_core.lasso_path(context(1), *_check_problem(gram, xy)))


def _check_problem(gram: Table, xy: Table) -> tuple[Floats, int, list[float]]:
    """The problem without what is rounding error at the matrix's own precision, and its rank."""
    matrix = check_symmetric(gram, "gram").values
    vector = check_vector(xy, "xy", len(matrix))
    scales = np.sqrt(np.abs(np.diag(matrix)))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, np.newaxis])
    if values[0] < -1e-6 * abs(values[-1]):
        raise InputError("gram is not positive semidefinite, so the problem has no minimum.")
    # Whole numbers are exact, though single precision holds them too.
    cells = check_data(gram, "gram").values
    with np.errstate(over="ignore"):
        is_single = bool(np.all(cells.astype(np.float32) == cells) and np.any(cells % 1 != 0))
    is_single = is_single or getattr(gram, "dtype", None) == np.float32
    epsilon = 2 * float(np.finfo(np.float32).eps) if is_single else 1e-15
    null = vectors[:, values <= epsilon * values[-1]]
    standardized = vector / scales
    outside = standardized @ null
    if np.any(
        np.abs(outside) > max(1e-5, 10 * epsilon**0.5 * is_single) * np.abs(standardized).max()
    ):
        raise InputError(
            "xy is not in the column space of the singular gram, so small penalties have no "
            "minimum. Compute both from the same data, as X'X and X'y."
        )
    if not is_single or not null.size:
        return matrix, len(matrix), vector.tolist()
    rank = len(matrix) - null.shape[1]
    root = vectors[:, null.shape[1] :] * np.sqrt(values[null.shape[1] :]) * scales[:, np.newaxis]
    return root @ root.T, rank, (vector - scales * (null @ outside)).tolist()
