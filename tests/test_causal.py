from functools import cache, partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sics import causal_graph, datasets
from sics.scatter import symmetrized_huber, symmetrized_t

DIABETES = datasets.load_diabetes(as_frame=True).X
STRONG = {"AGE", "SEX", "BMI", "MAP", "GLU"}


@cache
def diabetes_graph(pair, fraction):
    X = pd.DataFrame(datasets.contaminate(DIABETES, fraction, scale=20).X, columns=DIABETES.columns)
    return causal_graph(X, method="sics", n_nonzero=7, scatter=pair, n_bootstrap=400)


def causes_of_progression(graph):
    return {edge.source for edge in graph.edges if edge.target == "DP"}


@pytest.mark.parametrize("pair", ["fobi", "robust"])
def test_the_graph_of_the_paper(pair):
    graph = diabetes_graph(pair, 0)
    frequencies = pd.DataFrame(graph.frequencies, DIABETES.columns, DIABETES.columns)
    assert frequencies.loc["DP", list(STRONG)].between(0.65, 0.9).all()
    assert frequencies.loc["DP", ["LDL", "TC", "LTG"]].between(0.3, 0.6).all()
    assert frequencies.loc["LDL", "TC"] + frequencies.loc["TC", "LDL"] > 0.5
    assert all(edge.target == "DP" or {*edge[:2]} == {"LDL", "TC"} for edge in graph.edges)


def test_only_the_robust_pair_survives_contamination():
    assert causes_of_progression(diabetes_graph("robust", 0.1)) >= STRONG
    assert len(causes_of_progression(diabetes_graph("fobi", 0.1))) <= 3


def planted(seed, p=8, n=2000):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.5, 1.5, (p, p)) * rng.choice([-1, 1], (p, p))
    effects = np.tril(sizes * (rng.random((p, p)) < 0.3), -1)
    X = np.linalg.solve(np.eye(p) - effects, rng.laplace(size=(p, n))).T
    order = rng.permutation(p)
    return X[:, order], effects[np.ix_(order, order)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fraction", [0, 0.1])
def test_planted_effects_in_any_units(seed, fraction):
    X, effects = planted(seed)
    X, units = datasets.contaminate(X, fraction, scale=20).X, np.logspace(-3, 3, 8)
    graph, scaled = (causal_graph(data, n_bootstrap=50) for data in (X, X * units))
    assert np.array_equal(graph.adjacency != 0, effects != 0)
    np.testing.assert_allclose(graph.adjacency, effects, atol=0.1)
    assert np.array_equal(scaled.frequencies, graph.frequencies)
    np.testing.assert_allclose(scaled.adjacency, graph.adjacency * np.outer(units, 1 / units))


def test_the_papers_method_finds_planted_edges_given_distinct_kurtoses():
    rng = np.random.default_rng(0)
    effects = np.array([[0, 0, 0], [1.5, 0, 0], [0, -0.8, 0]])
    noise = [rng.uniform(-2, 2, 20_000), rng.exponential(size=20_000), rng.logistic(size=20_000)]
    X = np.linalg.solve(np.eye(3) - effects, noise).T
    graph = causal_graph(X, method="sics", scatter="fobi", n_bootstrap=20)
    np.testing.assert_allclose(graph.adjacency, effects, atol=0.15)


def test_refined_is_acyclic_even_where_samples_disagree():
    X = np.random.default_rng(0).normal(size=(300, 5)) @ (np.eye(5) + 0.5)
    graph = causal_graph(X, n_bootstrap=100, threshold=0.01)
    assert np.any(graph.frequencies * graph.frequencies.T > 0.01)
    assert nx.is_directed_acyclic_graph(graph.to_networkx())


@pytest.mark.parametrize("method", ["sics", "refined"])
@pytest.mark.parametrize("r", [1, 2])
def test_exact_zeros_and_few_parents(method, r):
    graph = causal_graph(DIABETES, method=method, n_nonzero=r, scatter="fobi", n_bootstrap=20)
    assert np.isfinite(graph.adjacency).all()
    assert graph.frequencies.sum(axis=1).max() <= r - 1 + 1e-12


def test_weights_equal_repeated_rows():
    run = partial(causal_graph, DIABETES, method="sics", n_nonzero=7, n_bootstrap=6)
    repeated = run(scatter=(lambda X: symmetrized_t(X), lambda X: symmetrized_huber(X)))
    assert np.array_equal(repeated.frequencies, run().frequencies)
    np.testing.assert_allclose(repeated.adjacency, run().adjacency, rtol=1e-3)


def test_exports_keep_awkward_names():
    rng = np.random.default_rng(0)
    cause = rng.laplace(size=1000)
    X = pd.DataFrame({'a "b"\\': cause, "$円$": 2 * cause + rng.laplace(size=1000)})
    graph = causal_graph(X, n_bootstrap=10)
    assert graph.edges == [('a "b"\\', "$円$", 1.0, pytest.approx(2, abs=0.1))]
    assert graph.to_networkx().edges['a "b"\\', "$円$"]["frequency"] == 1
    assert r'"a \"b\"\\" -> "$円$" [label=' in graph.to_dot()


def test_dot_labels_are_the_names():
    names = ["% body fat", "R&amp;D"]
    X = pd.DataFrame(np.random.default_rng(0).laplace(size=(200, 2)), columns=names)
    lines = causal_graph(X, n_bootstrap=2).to_dot().splitlines()
    assert lines[1:3] == [
        '  "% body fat" [label="% body fat"];',
        '  "R&amp;D" [label="R&amp;amp;D"];',
    ]
