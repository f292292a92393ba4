"""Distances between estimated and true loadings. None depends on the sign of a component."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sics._errors import InputError
from sics._input.options import check_number
from sics._input.tables import check_data, check_vector
from sics._stored import Result
from sics._typing import Floats, Table

__all__ = ["SupportRecovery", "loading_error", "minimum_distance_index", "support_recovery"]


@dataclass(frozen=True, repr=False)
class SupportRecovery(Result):
    """How well the nonzero entries were found.

    Attributes
    ----------
    precision : float
        The share of estimated nonzeros that are true.
    recall : float
        The share of true nonzeros that were found.
    f1 : float
    exact : bool
    """

    precision: float
    recall: float
    f1: float
    exact: bool


def loading_error(estimate: Table, truth: Table, *, ord: float = 1) -> float:
    """``min(|estimate - truth|, |estimate + truth|)`` in the `ord` norm.

    The paper uses the L1 norm, and L2 in its study 3. For matrices, the result is the mean over
    rows, matched in the order given.

    Examples
    --------
    >>> loading_error([-1.0, -2.5], [1.0, 2.0])
    0.5
    """
    a, b = _matching(estimate, truth)
    if ord != np.inf:
        check_number(ord, "ord", 1.0, closed=True)
    errors = np.minimum(np.linalg.norm(a - b, ord, axis=1), np.linalg.norm(a + b, ord, axis=1))
    return float(errors.mean())


def support_recovery(estimate: Table, truth: Table) -> SupportRecovery:
    """Compare the nonzero entries of two vectors, or of two matrices."""
    found, true = (values != 0 for values in _matching(estimate, truth))
    hits, n_found, n_true = int(np.sum(found & true)), int(found.sum()), int(true.sum())
    return SupportRecovery(
        precision=hits / n_found if n_found else 1.0,
        recall=hits / n_true if n_true else 1.0,
        f1=2 * hits / (n_found + n_true) if n_found + n_true else 1.0,
        exact=hits == n_found == n_true,
    )


def minimum_distance_index(unmixing: Table, mixing: Table) -> float:
    """The index of Ilmonen, Nordhausen, Oja and Ollila (2010), from 0 (perfect) to 1.

    It is the distance of ``unmixing @ mixing`` from the identity, at the best order, signs and
    scales of its rows. With k < p components, each is matched with one source.

    Examples
    --------
    >>> minimum_distance_index([[0, -2], [3, 0]], np.eye(2))
    0.0
    """
    left, right = check_data(unmixing, "unmixing").values, check_data(mixing, "mixing").values
    if left.shape[1] != len(right) or len(left) > right.shape[1]:
        raise InputError(
            f"unmixing must be k by p, and mixing p by k or more: not {left.shape}, {right.shape}."
        )
    gain = left @ right
    k, p = gain.shape
    largest = np.abs(gain).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError("A row of unmixing @ mixing is zero, so it matches no source.")
    shares = (gain / largest) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    shares[linear_sum_assignment(shares, maximize=True)] = 0.0
    return float(np.sqrt(shares.sum() * p / (k * max(p - 1, 1))))


def _matching(estimate: Table, truth: Table) -> tuple[Floats, Floats]:
    a, b = _rows(estimate, "estimate"), _rows(truth, "truth")
    if a.shape != b.shape:
        raise InputError(f"estimate and truth differ in shape: {a.shape} and {b.shape}.")
    return a, b


def _rows(values: Table, name: str) -> Floats:
    if np.ndim(values) == 1:
        return check_vector(values, name)[np.newaxis]
    return check_data(values, name).values
