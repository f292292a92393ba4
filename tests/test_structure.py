"""Selections and graphs find nothing where there is nothing, and follow what the user knows."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sics import DataWarning, InputError, RefinedSICS, causal_graph, datasets, stability_selection

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")


def autoregressive(innovations, coefficient):
    return lfilter([1], [1, -coefficient], innovations, axis=0)


def pairs(graph):
    return {edge[:2] for edge in graph.edges}


@pytest.mark.parametrize("seed", range(3))
def test_refined_selection(seed):
    data = datasets.make_sparse_ica(1500, 12, 5, sources=["laplace"], random_state=seed)
    X = datasets.contaminate(data.X, 0.1, random_state=9).X
    result = stability_selection(X, method="refined", n_subsamples=19)
    assert sorted(result.selected) == np.flatnonzero(data.unmixing[0]).tolist()
    assert (result.n_subsamples, result.refit.n_nonzero_.tolist()) == (20, [5])
    assert result.false_selection_bound == pytest.approx(
        12 / 11 * result.probabilities.sum() ** 2 / 12
    )
    widths = [bar.get_width() for bar in result.plot().patches]
    assert widths == sorted(result.probabilities[0], reverse=True)

    noise = stability_selection(data.sources[:, 1:], method="refined", n_subsamples=20)
    assert (noise.selected_names, noise.refit) == ([], None)


def test_refined_selection_among_more_columns_than_rows():
    X = datasets.make_block_ica(800, 900).X
    assert sorted(stability_selection(X, method="refined", n_subsamples=4).selected) == [0, 1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_gaussian_series_have_no_structure(seed):
    X = autoregressive(np.random.default_rng(seed).normal(size=(2000, 5)), 0.95)
    assert RefinedSICS("auto", time_series=True).fit(X).n_components_ == 0
    assert causal_graph(X, time_series=True, n_bootstrap=50).edges == []
    selection = stability_selection(X, method="refined", time_series=True, n_subsamples=6)
    assert len(selection.selected) == 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "call",
    [
        RefinedSICS(time_series=False).fit,
        lambda X: causal_graph(X, n_bootstrap=2, time_series=False),
        lambda X: stability_selection(X, n_subsamples=2, time_series=False),
    ],
)
def test_dependence_is_noticed_but_sorting_is_not(call):
    X = datasets.make_sparse_ica(2000, 5, 3).X
    call(X[np.argsort(X[:, 0])])
    with pytest.warns(DataWarning, match="time_series=True") as caught:
        call(autoregressive(X, 0.7))
    assert sum(warning.category is DataWarning for warning in caught) == 1


def test_intervals_cover_on_dependent_rows():
    truth, z = datasets.make_sparse_ica(5, 5, 5), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        sources = autoregressive(rng.normal(size=(6000, 5)), 0.8) * 0.6
        sources[:, 0] = np.repeat(rng.laplace(size=1000), 6) / np.sqrt(2)
        model = RefinedSICS(1, None, time_series=True).fit(sources @ truth.mixing.T)
        b = model.components_[0] * np.sign(model.components_[0] @ truth.unmixing[0])
        z += list((b - truth.unmixing[0]) / model.standard_errors_[0])
    assert 0.7 < np.std(z) < 1.2


def test_held_values_have_the_errors_that_bartlett_gives():
    def errors(seed, hold):
        data = datasets.make_sparse_ica(800, 4, 4, sources=["laplace"], random_state=seed)
        held = np.repeat(data.sources, hold, axis=0).T
        sources = np.transpose([np.roll(s, j * hold // 4) for j, s in enumerate(held)])
        model = RefinedSICS(1, None, time_series=True).fit(sources @ data.mixing.T)
        return np.linalg.norm(model.standard_errors_)

    # Triangular autocorrelations leave a direction 2/3 of its variance, and a scale all of it.
    ratios = [errors(seed, 20) / errors(seed, 1) for seed in range(20)]
    assert np.sqrt(2 / 3) < np.median(ratios) < 1


def test_independent_rows_lose_nothing():
    X = datasets.make_sparse_ica(1500, 10, 4).X
    plain, serial = (RefinedSICS(2, time_series=flag).fit(X) for flag in (False, True))
    np.testing.assert_allclose(serial.components_, plain.components_, rtol=1e-3)
    np.testing.assert_allclose(serial.standard_errors_, plain.standard_errors_, rtol=0.1)


def treatment(n=2000):
    rng = np.random.default_rng(0)
    z = rng.laplace(size=n)
    T = 1.0 * (z + rng.logistic(size=n) > 0)
    return pd.DataFrame({"z": z, "T": T, "y": 2 * T + z + rng.uniform(-1, 1, n)})


@pytest.mark.parametrize(
    "knowledge",
    [
        {"tiers": [["z"], ["T"], ["y"]]},
        {"tiers": [0, 1, [2]]},
        {"required": [("z", "T"), ("T", "y")]},
        {"forbidden": [("T", "z"), ("y", "z"), ("y", "T")]},
    ],
)
def test_knowledge_corrects_a_binary_treatment(knowledge):
    X = treatment()
    graph = causal_graph(X, n_bootstrap=100, **knowledge)
    assert pairs(graph) == {("z", "T"), ("z", "y"), ("T", "y")}
    np.testing.assert_allclose(graph.adjacency[2], [1, 2, 0], atol=0.06)
    assert graph.total_effects[2, 0] == pytest.approx(np.polyfit(X.z, X.y, 1)[0], abs=0.01)
    assert not np.triu(graph.total_effects).any()
    (line,) = (line.split() for line in graph.summary().splitlines() if line.startswith("T -> y"))
    assert 1.85 < float(line[5]) < 2 < float(line[7]) < 2.15


def test_required_and_forbidden_edges_overrule_the_data():
    X = treatment().assign(w=np.random.default_rng(1).laplace(size=2000))
    graph = causal_graph(
        X, required=[("w", "y")], forbidden=[("T", "y"), ("y", "T")], n_bootstrap=20
    )
    assert graph.frequencies[2, 3] == 1
    assert graph.frequencies[2, 1] == graph.frequencies[1, 2] == 0


@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        ({"tiers": [["z"], ["Z"]]}, "unknown column 'Z'"),
        ({"required": [(0, 3)]}, "unknown column 3"),
        ({"tiers": [["z"], ["T", "z"]]}, "'z' twice"),
        ({"required": ("z", "T")}, "pairs"),
        ({"required": [("z", "z")]}, "to itself"),
        ({"required": [("z", "T")], "forbidden": [(0, 1)]}, "both required and forbidden"),
        ({"required": [("z", "T"), ("T", "y"), ("y", "z")]}, "cycle"),
        ({"required": [("y", "z")], "tiers": ["z", "y"]}, "later tier"),
        ({"required": [("y", "T"), ("T", "z")], "tiers": ["z", "y"]}, "cycle"),
        ({"required": [("z", "y"), ("T", "y")], "n_nonzero": 2}, "n_nonzero to 3"),
        ({"tiers": ["z", "y"], "method": "sics"}, 'method="refined"'),
    ],
)
def test_contradictions(knowledge, message):
    with pytest.raises(InputError, match=message):
        causal_graph(treatment(), **knowledge)


def chain(errors, hidden=0):
    x = errors[0] + hidden
    y = 0.8 * x + errors[1] + hidden
    return pd.DataFrame({"x": x, "y": y, "w": 0.8 * y + errors[2]})


def doubts(graph):
    return {doubt for *_, doubt in graph.to_networkx().edges(data="doubt")}


@pytest.mark.parametrize("seed", range(3))
def test_checks_of_the_model(seed):
    rng = np.random.default_rng(seed)
    valid = causal_graph(chain(rng.exponential(size=(3, 2000))), n_bootstrap=30)
    assert doubts(valid) == {""}
    assert "no fault" in valid.summary()
    assert "dashed" not in valid.to_dot()

    gaussian = chain(rng.normal(size=(3, 2000)))
    graph = causal_graph(gaussian, n_bootstrap=30)
    assert all("near-Gaussian" in doubt for doubt in doubts(graph))
    assert graph.to_dot().count("dashed") == len(graph.edges)
    assert "dashed: in doubt" in [text.get_text() for text in graph.plot().texts]
    assert doubts(causal_graph(gaussian, tiers=["x", "y", "w"], n_bootstrap=30)) == {""}

    confounded = chain(rng.exponential(size=(3, 2000)), rng.exponential(size=2000))
    assert "depend on each other: x and y" in causal_graph(confounded, n_bootstrap=30).summary()
