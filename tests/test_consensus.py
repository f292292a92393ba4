"""The aggregation of bootstrap graphs, against one that takes each edge by itself."""

from itertools import product

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sics._analyses.consensus import GraphPool


def pooled(graphs):
    pool = GraphPool(len(graphs[0]))
    for graph in graphs:
        pool.add(graph)
    return pool


def edge_by_edge(graphs, threshold, before):
    """The frequencies, the kept edges, and the three quantiles."""
    p = len(graphs[0])
    frequencies, quantiles = np.zeros((p, p)), np.zeros((3, p, p))
    for i, j in product(range(p), repeat=2):
        if effects := sorted(graph[i, j] for graph in graphs if graph[i, j]):
            frequencies[i, j] = len(effects) / len(graphs)
            quantiles[:, i, j] = [effects[len(effects) * k // 40] for k in (1, 20, 39)]

    kept, taken = np.zeros((p, p), dtype=bool), [] if before is None else [*np.argwhere(before)]
    for i, j in sorted(product(range(p), repeat=2), key=lambda at: -frequencies[at]):
        is_frequent = frequencies[i, j] > 0 and frequencies[i, j] >= threshold
        trial = nx.DiGraph([tuple(edge) for edge in (*taken, (i, j))])
        if is_frequent and (before is None or nx.is_directed_acyclic_graph(trial)):
            kept[i, j] = True
            taken.append((i, j))
    return frequencies, kept, quantiles


@given(
    st.integers(0, 10**6),
    st.integers(1, 7),
    st.sampled_from([1, 2, 5, 40, 101]),
    st.sampled_from([0, 0.2, 0.4, 1]),
)
def test_it_is_the_brute_force_result(seed, p, count, threshold):
    rng = np.random.default_rng(seed)
    # Some edges are in no graph and some in all, and rounding ties their effects.
    chances = rng.choice([0, 0.3, 0.5, 1], (p, p)) * ~np.eye(p, dtype=bool)
    graphs = rng.normal(size=(count, p, p)).round(1) * (rng.random((count, p, p)) < chances)
    tiers = rng.choice([0, 1, 2, np.nan], p)
    for before in (None, np.zeros((p, p), dtype=bool), tiers[:, np.newaxis] > tiers):
        result = pooled(graphs).consensus(threshold, before)
        frequencies, kept, quantiles = edge_by_edge(graphs, threshold, before)
        assert np.array_equal(result.frequencies, frequencies)
        assert np.array_equal(result.kept, kept)
        assert np.array_equal([result.low, result.median, result.high], quantiles)
        assert np.array_equal(result.adjacency, quantiles[1] * kept)


def test_a_cycle_loses_its_rarest_edge():
    first, second, third = (np.outer(np.eye(3)[(j + 1) % 3], np.eye(3)[j]) for j in range(3))
    pool = pooled([first + second, first + second, first + third])
    assert np.array_equal(pool.consensus(0.3).adjacency, first + second + third)
    unordered = np.zeros((3, 3), dtype=bool)
    assert np.array_equal(pool.consensus(0.3, unordered).adjacency, first + second)


def test_graphs_without_edges():
    result = pooled(np.zeros((4, 3, 3))).consensus(0.0)
    assert not np.any([result.kept, result.frequencies, result.low, result.high])
