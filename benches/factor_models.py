"""Simulated tables with a sparse mixing, or with no source at all."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from sics._typing import Floats, Mask
from sklearn.preprocessing import scale


class Shape(NamedTuple):
    n: int
    p: int
    n_sources: int
    #: The columns of each source, and the mean size of their loadings over the noise.
    size: int
    strength: float
    outliers: float


SHAPES = [
    Shape(200, 3000, 10, 30, 0.7, 0),
    Shape(200, 3000, 10, 30, 0.7, 0.05),
    Shape(500, 3000, 10, 20, 0.5, 0),
    Shape(100, 3000, 10, 40, 0.8, 0),
    Shape(1000, 5000, 20, 30, 0.5, 0.03),
]

NOISES: dict[str, Callable[[np.random.Generator, int, int], Any]] = {
    "Gaussian": lambda rng, n, p: rng.standard_normal((n, p)),
    "t(3) cells": lambda rng, n, p: rng.standard_t(3, (n, p)),
    "t(3) rows": lambda rng, n, p: rng.standard_normal((n, p)) / rng.chisquare(3, (n, 1)) ** 0.5,
    "sparse counts": lambda rng, n, p: csr_array(
        rng.poisson(rng.lognormal(-2.5, 1.5, p) * rng.exponential(size=(n, p)))
    ),
}


def sparse_mixing(shape: Shape, seed: int) -> tuple[Floats, Floats, Mask, Mask]:
    """The table, the sources, the columns of each, and the good rows."""
    rng, (n, p, k) = np.random.default_rng(seed), shape[:3]

    def bursts(size: int) -> Floats:
        return rng.normal(rng.binomial(1, 0.1, size), 0.1)

    laws: list[Any] = [rng.laplace, rng.exponential, rng.uniform, bursts, rng.normal]
    sources = scale(np.column_stack([laws[j % len(laws)](size=n) for j in range(k)]))
    supports = rng.permuted(np.tile(np.arange(p) < shape.size, (k, 1)), axis=1).T
    sizes = shape.strength * rng.uniform(0.5, 1.5, (p, k)) * rng.choice([-1, 1], (p, k))
    good = rng.random(n) >= shape.outliers
    noise = rng.standard_normal((n, p))
    X = np.where(good[:, np.newaxis], sources @ (supports * sizes).T + noise, 5 * noise)
    return X * rng.lognormal(0, 0.5, p), sources, supports, good


def many_sparse_rows(n: int, p: int = 20_000, n_entries: int = 400) -> tuple[Any, Floats]:
    """Log counts in float32, and ten sources that are each on in a twentieth of the rows.

    A row has one entry in each of `n_entries` runs of columns. In 40 runs of its own, a source that
    is on moves most entries to the first column.
    """
    rng, run = np.random.default_rng(0), p // n_entries
    sources = rng.random((n, 10)) < 0.05
    columns, values = np.empty((n, n_entries), np.int32), np.empty((n, n_entries), np.float32)
    for rows in (slice(start, start + 2000) for start in range(0, n, 2000)):
        shape = columns[rows].shape
        moved = np.repeat(sources[rows], n_entries // 10, axis=1) & (rng.random(shape) < 0.6)
        columns[rows] = np.where(moved, 0, rng.integers(run, size=shape)) + np.arange(0, p, run)
        values[rows] = np.log(2 + rng.poisson(1, shape))
    starts = np.arange(0, columns.size + 1, n_entries, dtype=np.int32)
    return csr_array((values.ravel(), columns.ravel(), starts), (n, p)), sources.astype(float)
