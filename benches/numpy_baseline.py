"""The symmetrized scatters as a careful NumPy user would write them.

It has the O(n²p) Gram form, cache-sized tiles of the upper triangle, in-place weights, the
mean-weight trick for t, and Anderson acceleration on log S.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats
from sics._typing import Floats

TILE = 256
#: `(gain, offset, floor)` for the weight ``gain / max(d + offset, floor)``.
Weight = tuple[float, float, float]


def t_weight(p: int) -> Weight:
    return p + 1.0, 1.0, 0.0


def huber_weight(p: int) -> Weight:
    c2 = 2 * stats.chi2.ppf(0.9, p)
    return c2 / (2 * stats.chi2.cdf(c2 / 2, p + 2) + 0.1 * c2 / p), 0.0, c2


def one_pass(Z: Floats, weight: Weight) -> tuple[Floats, float]:
    """The weighted mean of outer products of differences, and the mean weight."""
    gain, offset, floor = weight
    n, p = Z.shape
    norms, ones = np.einsum("ij,ij->i", Z, Z), np.ones(n)
    left, right = np.c_[-2 * Z, norms + offset, ones], np.c_[Z, ones, norms]
    products, totals = np.zeros((n, p + 1)), np.zeros(n)
    for i in range(0, n, TILE):
        for j in range(i, n, TILE):
            W = left[i : i + TILE] @ right[j : j + TILE].T
            if floor:
                np.maximum(W, floor, out=W)
            np.divide(0.5 if i == j else 1.0, W, out=W)
            if i == j:
                np.fill_diagonal(W, 0.0)
            products[i : i + TILE] += W @ right[j : j + TILE, :-1]
            totals[j : j + TILE] += ones[: len(W)] @ W
    totals += products[:, -1]
    half = Z.T @ (0.5 * totals[:, np.newaxis] * Z - products[:, :-1])
    scale = 2 * gain / (n * (n - 1))
    return scale * (half + half.T), 0.5 * scale * float(totals.sum())


def residual(X: Floats, S: Floats, weight: Weight) -> float:
    Z = (X - np.median(X, axis=0)) @ np.linalg.inv(np.linalg.cholesky(S)).T
    return float(np.linalg.norm(one_pass(Z, weight)[0] - np.eye(len(S))))


def _apply(function: Callable[[Floats], Floats], S: Floats) -> Floats:
    values, vectors = np.linalg.eigh(S)
    return np.asarray((vectors * function(values)) @ vectors.T)


def solve(X: Floats, weight: Weight, tol: float, start: Floats | None = None) -> Floats:
    root = np.linalg.cholesky(np.cov(X.T) if start is None else start)
    Y = (X - np.median(X, axis=0)) @ np.linalg.inv(root).T
    log_S: Floats = np.zeros(root.shape)
    last = np.inf
    images: list[Floats] = []
    errors: list[Floats] = []
    for _ in range(1000):
        values, vectors = np.linalg.eigh(log_S)
        half = vectors * np.exp(values / 2)
        mean, mean_weight = one_pass(Y @ (vectors * np.exp(-values / 2)), weight)
        error = float(np.linalg.norm(mean - np.eye(len(mean))))
        if error <= tol:
            break
        if error > 2 * last:
            images, errors = [], []
        last = error
        image = _apply(np.log, half @ mean @ half.T / (mean_weight if weight[1] else 1.0))
        images, errors = [*images[-5:], image], [*errors[-5:], (image - log_S).ravel()]
        shares = np.linalg.lstsq(np.diff(errors, axis=0).T, errors[-1], rcond=1e-10)[0]
        log_S = image - np.tensordot(shares, np.diff(images, axis=0), 1)
    return np.asarray(root @ half @ half.T @ root.T)


def robust_pair(X: Floats, tols: tuple[float, float]) -> tuple[Floats, Floats]:
    S1 = solve(X, t_weight(X.shape[1]), tols[0])
    return S1, solve(X, huber_weight(X.shape[1]), tols[1], S1 / 2)
