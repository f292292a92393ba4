"""One graph from the graphs of many bootstrap samples.

Entry ``[i, j]`` of every matrix here concerns the edge from j to i.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sics._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class Consensus:
    #: The share of the graphs that have each edge.
    frequencies: Floats
    #: The edges of the combined graph.
    kept: Mask
    #: The 2.5% point, the median and the 97.5% point of each effect, over the graphs that have the
    #: edge, and 0 if none has. Of two middle values, the median is the greater.
    low: Floats
    median: Floats
    high: Floats

    @property
    def adjacency(self) -> Floats:
        return np.where(self.kept, self.median, 0.0)


class GraphPool:
    """Collects graphs of `p` variables. They are sparse, so only their edges are stored."""

    def __init__(self, p: int) -> None:
        self._p = p
        #: For each graph, the flat indices of its edges, and their effects.
        self._places: list[Indices] = []
        self._effects: list[Floats] = []

    def add(self, adjacency: Floats) -> None:
        places = np.flatnonzero(adjacency)
        self._places.append(places)
        self._effects.append(adjacency.take(places))

    def consensus(self, threshold: float, before: Mask | None = None) -> Consensus:
        """Keeps the edges that some graph has, and at least the share `threshold` of all.

        ``before[i, j]`` says that j precedes i, and must be transitive. If it is given, the kept
        edges agree with that order and form no cycle.
        """
        hits, (low, median, high) = self._quantiles([0.025, 0.5, 0.975])
        frequencies = hits / len(self._places)
        kept = (frequencies >= threshold) & (hits > 0)
        if before is not None:
            kept = _without_cycles(kept, frequencies, before)
        return Consensus(frequencies, kept, low, median, high)

    def _quantiles(self, levels: list[float]) -> tuple[Indices, Floats]:
        """The number of graphs that have each edge, and a matrix of its effects for each level."""
        p, places, effects = self._p, np.concatenate(self._places), np.concatenate(self._effects)
        hits = np.bincount(places, minlength=p * p)
        # Each edge's effects become one increasing run. The last 0 is for empty runs at the end.
        ordered = np.append(effects[np.lexsort((effects, places))], 0.0)
        starts, ranks = np.cumsum(hits) - hits, np.outer(levels, hits).astype(int)
        quantiles = ordered[starts + ranks] * (hits > 0)
        return hits.reshape(p, p), quantiles.reshape(len(levels), p, p)


def _without_cycles(candidates: Mask, frequencies: Floats, before: Mask) -> Mask:
    """Takes the most frequent edges first, and skips any whose child already precedes its parent,
    by `before` or through the edges taken."""
    kept = np.zeros_like(candidates)
    # Unlike the other matrices, [a, b] says that a is b or precedes it.
    reaches = np.eye(len(candidates), dtype=bool) | before.T
    for child, parent in sorted(np.argwhere(candidates), key=lambda at: -frequencies[at[0], at[1]]):
        if not reaches[child, parent]:
            kept[child, parent] = True
            reaches[reaches[:, parent]] |= reaches[child]
    return kept
