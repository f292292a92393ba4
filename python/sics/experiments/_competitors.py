"""The methods that the paper's study 4 compares with.

FastICA is scikit-learn's. JADE and RIFLE have no maintained Python package, so these are small
versions of the published methods, which the tests compare with R.
"""

from __future__ import annotations

import threading
import warnings

import numpy as np
from scipy.linalg import eigh
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from sics._typing import Floats

_GAUSSIAN_LOG_COSH = 0.3745672
#: Two threads inside `catch_warnings` at once would leave its filter behind.
_FILTERS = threading.Lock()


def hard_threshold(b: Floats, r: int) -> Floats:
    kept = np.zeros_like(b)
    largest = np.argsort(-np.abs(b))[:r]
    kept[largest] = b[largest]
    return kept


def soft_threshold(b: Floats, r: int) -> Floats:
    """Also shrinks the kept entries by the largest of those dropped."""
    shrinkage = np.abs(b - hard_threshold(b, r)).max()
    return np.asarray(np.sign(b) * np.maximum(np.abs(b) - shrinkage, 0))


def most_kurtotic(B: Floats, X: Floats) -> Floats:
    """The paper's first component."""
    Y = (X - X.mean(axis=0)) @ B.T
    return np.asarray(B[np.argmax(np.mean(Y**4, axis=0) / np.var(Y, axis=0) ** 2)])


def fast_ica(X: Floats, seed: int) -> tuple[Floats, bool]:
    """As in the paper: up to three runs of 400 iterations, and the best if none converges."""
    runs = []
    for attempt in range(3):
        model = FastICA(max_iter=400, random_state=(seed + attempt) % 2**32)
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            Y = model.fit_transform(X)
        if model.n_iter_ < 400:
            return model.components_, True
        contrast = np.mean(np.logaddexp(Y, -Y), axis=0) - np.log(2) - _GAUSSIAN_LOG_COSH
        runs.append((np.sum(contrast**2), model.components_))
    return max(runs, key=lambda run: run[0])[1], False


def jade(X: Floats, max_sweeps: int = 100, tol: float = 1e-6) -> tuple[Floats, bool]:
    """Cardoso and Souloumiac (1993): Jacobi rotations that diagonalise all cumulant matrices."""
    n, p = X.shape
    centred = X - X.mean(axis=0)
    unmixing = np.linalg.inv(np.linalg.cholesky(centred.T @ centred / n))
    Z, eye = centred @ unmixing.T, np.eye(p)
    products = (Z[:, :, np.newaxis] * Z[:, np.newaxis, :]).reshape(n, p * p)
    gaussian = sum(np.einsum(f"{pairs}->ijkl", eye, eye) for pairs in ("ij,kl", "ik,jl", "il,jk"))
    i, j = np.triu_indices(p)
    cumulants = ((products.T @ products / n).reshape(p, p, p, p) - gaussian)[:, :, i, j]
    cumulants *= np.where(i == j, 1, np.sqrt(2))

    for _ in range(max_sweeps):
        largest = 0.0
        # The planes with one sum of indices modulo p share no axis, so they turn together.
        for total in range(p):
            a = np.flatnonzero(np.arange(p) < (total - np.arange(p)) % p)
            b = (total - a) % p
            on, off = cumulants[a, a] - cumulants[b, b], 2 * cumulants[a, b]
            angles = np.arctan2(2 * np.sum(on * off, axis=1), np.sum(on**2 - off**2, axis=1)) / 4
            rotation = eye.copy()
            rotation[a, a] = rotation[b, b] = np.cos(angles)
            rotation[a, b], rotation[b, a] = np.sin(angles), -np.sin(angles)
            cumulants = rotation @ (rotation @ cumulants.reshape(p, -1)).reshape(p, p, -1)
            unmixing = rotation @ unmixing
            largest = np.abs(angles).max(initial=largest)
        if largest < tol:
            return np.asarray(unmixing), True
    return np.asarray(unmixing), False


def rifle(
    S1: Floats,
    S2: Floats,
    r: int,
    start: Floats | None = None,
    tol: float = 1e-5,
    max_iter: int = 1000,
) -> Floats:
    """The truncated Rayleigh flow of Tan, Wang, Liu and Zhang (2018), scaled to ``b'S1b = 1``.

    It starts from the dense eigenvector, where the original starts from a convex relaxation.
    """
    step = 0.9 / np.linalg.norm(S1, 2)
    b = eigh(S2, S1)[1][:, -1] if start is None else start
    b = b / np.linalg.norm(b)
    for _ in range(max_iter):
        first, second = S1 @ b, S2 @ b
        new = hard_threshold(b + step * (second * (b @ first) / (b @ second) - first), r)
        b, old = new / np.linalg.norm(new), b
        if np.linalg.norm(b - old) < tol:
            break
    return np.asarray(b / np.sqrt(b @ S1 @ b))
