"""Mixtures of autoregressions with known loadings, which the tests use too."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import lfilter
from sics import RefinedSICS
from sics._typing import Floats

#: Each has mean zero and unit variance.
INNOVATIONS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "Laplace": lambda rng, n: rng.laplace(scale=np.sqrt(0.5), size=n),
    "uniform": lambda rng, n: rng.uniform(-np.sqrt(3), np.sqrt(3), n),
}
SIX = (0.9, 0.7, 0.5, 0.3, -0.3, -0.7)
#: Three resonances, white noise, and two smooth series.
MIXED = ((1.9, -0.95), (1.5, -0.8), (0.5, -0.8), 0.0, 0.9, (2.7, -2.43, 0.729))
_WARM_UP = 500

Coefficients = Sequence[float | Sequence[float]]


def mixture(
    coefficients: Coefficients, n: int, kind: str, seed: int, n_nonzero: int | None = None
) -> tuple[Floats, Floats]:
    """A table, and the loadings of its sources, each of which has unit variance in the long run."""
    rng, p = np.random.default_rng(seed), len(coefficients)
    sources = np.empty((p, n))
    for source, own in zip(sources, coefficients, strict=True):
        taps = np.r_[1.0, -np.atleast_1d(own)]
        size = np.linalg.norm(lfilter([1], taps, np.arange(10 * _WARM_UP) == 0))
        source[:] = lfilter([1 / size], taps, INNOVATIONS[kind](rng, n + _WARM_UP))[_WARM_UP:]
    loadings = rng.normal(size=(p, p))
    if n_nonzero:
        band = (np.arange(p) - np.arange(p)[:, np.newaxis]) % p < n_nonzero
        loadings = band * np.sign(loadings) * rng.uniform(0.5, 1, (p, p)) + np.eye(p) / 4
    return np.asarray(np.linalg.solve(loadings, sources).T, dtype=float), loadings


def tally(model: RefinedSICS, truth: Floats) -> tuple[int, int, int]:
    """Over the significant components: the 95% intervals that cover, all of them, and the
    supports that are exact."""
    n_covered, n_intervals, n_exact = 0, 0, 0
    for index in np.flatnonzero(model.significant_):
        loadings, errors = model.components_[index], model.standard_errors_[index]
        parts = np.linalg.solve(truth.T, loadings)
        nearest = np.abs(parts).argmax()
        is_near = np.abs(loadings - np.sign(parts[nearest]) * truth[nearest]) <= 1.96 * errors
        n_covered += int(is_near[loadings != 0].sum())
        n_intervals += int(np.count_nonzero(loadings))
        n_exact += np.array_equal(loadings != 0, truth[nearest] != 0)
    return n_covered, n_intervals, n_exact
