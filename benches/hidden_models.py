"""Tables whose sparse sources no single column shows, for the benchmarks of many columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from sics import datasets
from sics._typing import Floats, Indices

#: A source is found if a component has this correlation with it.
FOUND = 0.8


@dataclass(frozen=True)
class Planted:
    X: Floats
    #: One per column.
    sources: Floats
    supports: list[Indices]

    def matches(self, scores: Floats) -> Floats:
        """The size of each source's correlation with each column of `scores`."""
        k = len(self.supports)
        return np.asarray(np.abs(np.corrcoef(self.sources.T, scores.T)[:k, k:]))

    def head(self, n: int) -> "Planted":
        return Planted(self.X[:n], self.sources[:n], self.supports)


def _draw(n: int, laws: Sequence[str], seed: int) -> Floats:
    data = datasets.make_sparse_ica(n, len(laws) + 1, 1, sources=laws, random_state=10**6 + seed)
    return data.sources[:, :-1]


def cancelling(n: int, p: int, laws: Sequence[str], seed: int) -> Planted:
    """The paper's study 1: each source is a small difference of seven large columns."""
    data, k = datasets.make_sparse_ica(n, p, 7, sources=laws, random_state=seed), len(laws)
    return Planted(data.X, data.sources[:, :k], [np.flatnonzero(b) for b in data.unmixing[:k]])


def network(n: int, p: int, laws: Sequence[str], seed: int) -> Planted:
    """Each column has three earlier ones as causes, and a source is a late column's error."""
    rng, sources = np.random.default_rng(seed), _draw(n, laws, seed)
    X, places = rng.standard_normal((n, p)), rng.permutation(p)
    children = rng.choice(places[p // 2 :], len(laws), replace=False)
    X[:, children], families = sources, {}
    for rank, j in enumerate(places[3:], 3):
        causes = places[rng.choice(rank, 3, replace=False)]
        column = X[:, j] + 1.5 * X[:, causes] @ rng.choice([-1, 1], 3)
        X[:, j], families[j] = column / column.std(), np.sort([j, *causes])
    return Planted(X, sources, [families[j] for j in children])


def spread(n: int, p: int, laws: Sequence[str], seed: int, size: int = 4) -> Planted:
    """Uncorrelated columns, `size` of which have an equal share of each source."""
    rng, sources = np.random.default_rng(seed), _draw(n, laws, seed)
    X, supports = rng.standard_normal((n, p)), rng.choice(p, (len(laws), size), replace=False)
    for source, support in zip(sources.T, supports, strict=True):
        loadings = rng.choice([-1, 1], size) / np.sqrt(size)
        X[:, support] += np.outer(source - X[:, support] @ loadings, loadings)
    return Planted(X, sources, list(np.sort(supports)))


Model = Callable[[int, int, Sequence[str], int], Planted]
