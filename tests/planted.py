"""Tables with a planted sparse mixing, and how a fit compares with it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class Planted(NamedTuple):
    X: np.ndarray
    sources: np.ndarray
    mixing: np.ndarray


def sparse_mixing(n=200, p=1000, k=4, size=25, strength=1.0, seed=0):
    """Skewed, two-valued, uniform and Gaussian sources in turn, with columns in mixed units."""
    rng = np.random.default_rng(seed)
    laws = [rng.exponential, lambda size: rng.random(size) < 0.15, rng.uniform, rng.normal]
    sources = np.column_stack([laws[j % 4](size=n) for j in range(k)])
    sources = (sources - sources.mean(axis=0)) / sources.std(axis=0)
    mixing = np.zeros((p, k))
    for own in mixing.T:
        sizes = strength * rng.uniform(0.7, 1.3, size) * rng.choice([-1, 1], size)
        own[rng.permutation(p)[:size]] = sizes
    units = rng.lognormal(size=p)
    X = (sources @ mixing.T + rng.normal(size=(n, p))) * units
    return Planted(X, sources, mixing * units[:, None])


def counts(n=600, p=500, seed=0):
    """Sparse counts, in which each of three groups of rows raises twenty columns."""
    rng = np.random.default_rng(seed)
    sources = (rng.random((n, 3)) < [0.05, 0.1, 0.3]).astype(float)
    mixing = np.zeros((p, 3))
    for j in range(3):
        mixing[20 * j : 20 * j + 20, j] = rng.uniform(1, 3, 20)
    X = rng.poisson(rng.uniform(0.03, 0.5, p) + sources @ mixing.T)
    return Planted(csr_array(X.astype(float)), sources, mixing)


def correlations(sources, scores):
    k = sources.shape[1]
    return np.corrcoef(sources.T, np.asarray(scores).T)[:k, k:]


def assert_recovers(model, X, truth, rows=slice(None), least=0.9):
    """Just the sources are found, with nearly all their columns and few others."""
    matches = np.abs(correlations(truth.sources[rows], model.transform(X)[rows]))
    assert model.n_components_ == len(matches)
    assert matches.max(axis=1).min() > least
    listed, own = model.mixing_[:, matches.argmax(axis=1)] != 0, truth.mixing != 0
    assert listed[own].mean() > 0.9
    assert own[listed].mean() > 0.8
