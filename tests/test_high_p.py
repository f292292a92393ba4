"""Sparse sources that no single column shows, and graphs of many variables."""

import numpy as np
import pytest
from oracles import correlations
from scipy import stats
from sics import (
    DataWarning,
    GaussianComponentWarning,
    RefinedSICS,
    causal_graph,
    datasets,
    metrics,
    screen_variables,
    stability_selection,
)
from sics._errors import InputError
from sics._estimators import refinement
from sklearn.exceptions import ConvergenceWarning

LAWS = {"laplace": stats.laplace(), "uniform": stats.uniform(), "exponential": stats.expon()}


def draw(law, n, rng):
    return (LAWS[law].rvs(n, random_state=rng) - LAWS[law].mean()) / LAWS[law].std()


def cancelling(n, p, laws, seed=0):
    data = datasets.make_sparse_ica(n, p, 7, sources=laws, random_state=seed)
    return data.X, data.unmixing[: len(laws)]


def spread(n, p, laws, seed=0):
    """Uncorrelated columns, four of which share each source."""
    rng, truth = np.random.default_rng(seed), np.zeros((len(laws), p))
    X = rng.normal(size=(n, p))
    for b, law, columns in zip(truth, laws, rng.choice(p, (len(laws), 4), False), strict=True):
        b[columns] = rng.choice([-0.5, 0.5], 4)
        X += np.outer(draw(law, n, rng) - X @ b, b)
    return X, truth


def network(n, p, laws, seed=0):
    """Each column has three earlier ones as causes. The last columns' errors are the sources."""
    rng, truth = np.random.default_rng(seed), np.zeros((len(laws), p))
    X = rng.normal(size=(p, n))
    for j in range(3, p):
        causes, effects = rng.choice(j, 3, replace=False), rng.choice([-1.5, 1.5], 3)
        is_source = p - j <= len(laws)
        column = (draw(laws[j - p], n, rng) if is_source else X[j]) + effects @ X[causes]
        X[j] = column / column.std()
        if is_source:
            truth[j - p, [j, *causes]] = [column.std(), *-effects]
    return X.T, truth


def assert_finds(model, X, truth):
    k = len(truth)
    matches = correlations(X @ truth.T, X @ model.components_.T)
    assert model.significant_.tolist() == [True] * k
    assert matches.max(axis=1).min() > 0.97
    assert np.array_equal(model.components_[matches.argmax(axis=1)] != 0, truth != 0)


SETTINGS = [
    (cancelling, 1200, 100, "laplace"),
    (cancelling, 500, 250, "exponential"),
    (network, 400, 600, "exponential"),
    (spread, 1500, 150, "laplace"),
    (spread, 1500, 60, "uniform"),
]


@pytest.mark.parametrize(("make", "n", "p", "law"), SETTINGS)
@pytest.mark.parametrize("defect", ["none", "outliers", "gaps"])
def test_a_hidden_source(make, n, p, law, defect):
    X, truth = make(n, p, [law])
    dirty = datasets.contaminate(X, 0.05 * (defect == "outliers"), random_state=7)
    dirty.X[np.random.default_rng(7).random(X.shape) < 0.01 * (defect == "gaps")] = np.nan
    model = RefinedSICS(missing="estimate").fit(dirty.X)
    assert_finds(model, X, truth)
    assert not model.inlier_mask_[dirty.outliers].any()
    assert model.inlier_mask_[~dirty.outliers].mean() > 0.995


@pytest.mark.parametrize(("make", "n", "p"), [(cancelling, 2000, 120), (network, 1200, 500)])
def test_sources_of_three_shapes_and_no_more(make, n, p):
    X, truth = make(n, p, list(LAWS))
    assert_finds(RefinedSICS("auto").fit(X), X, truth)


def test_sources_that_share_their_columns():
    data = datasets.make_block_ica(1500, 500, shuffle=True)
    assert_finds(RefinedSICS("auto").fit(data.X), data.X, data.unmixing[:3])


@pytest.mark.parametrize(("n", "p"), [(1200, 100), (500, 250)])
@pytest.mark.parametrize("count", [7, 10])
def test_a_fixed_count_keeps_the_hidden_columns(n, p, count):
    X, (truth,) = cancelling(n, p, ["exponential"])
    (b,) = RefinedSICS(1, count).fit(X).components_
    assert np.count_nonzero(b) == count
    assert np.all(b[truth != 0])


@pytest.mark.parametrize("max_iter", [1, 3])
def test_a_wide_fit_counts_the_steps_of_all_its_sweeps(max_iter):
    X = datasets.make_block_ica(1500, 500, shuffle=True).X
    with pytest.warns(ConvergenceWarning, match="residual"):
        model = RefinedSICS(3, max_iter=max_iter).fit(X)
    assert (model.converged_, model.n_iter_) == (False, max_iter)


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_fit_ends_at_the_joint_maximum_on_its_columns(seed):
    """Block updates among all columns, against one joint ascent on the few that are used."""
    X = datasets.make_block_ica(1500, 500, shuffle=True, random_state=seed).X
    wide = RefinedSICS(3, outliers="none").fit(X)
    used = wide.components_.any(axis=0)
    tall = RefinedSICS(3, wide.n_nonzero_.tolist(), outliers="none").fit(X[:, used])
    assert wide.converged_
    errors = np.abs(wide.components_[:, used] - tall.components_)
    assert np.all(errors <= 0.1 * tall.standard_errors_)


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
def test_imputed_cells_of_a_wide_table_are_no_source():
    for seed in range(8):
        X = cancelling(400, 150, [], seed)[0]
        X[np.random.default_rng(seed).random(X.shape) < 0.08] = np.nan
        assert not RefinedSICS(missing="estimate").fit(X).significant_[0]


def test_more_columns_than_their_correlations_are_kept_for():
    X, truth = network(300, 8300, ["exponential"])
    assert_finds(RefinedSICS().fit(X), X, truth)


def test_threads_units_and_order_do_not_matter():
    (X, _), rng = cancelling(500, 250, ["exponential"]), np.random.default_rng(0)
    one, three = (RefinedSICS(n_jobs=n_jobs).fit(X).components_ for n_jobs in (1, 3))
    assert np.array_equal(one, three)
    units, columns = 10 ** rng.uniform(-8, 8, 250), rng.permutation(250)
    other = RefinedSICS().fit(rng.permutation(X)[:, columns] * units).components_ * units
    np.testing.assert_allclose(np.abs(other), np.abs(one[:, columns]), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
@pytest.mark.parametrize("make", [cancelling, network, spread])
@pytest.mark.parametrize(("n", "p"), [(400, 60), (150, 200)])
def test_gaussian_tables_have_no_source(make, n, p):
    assert not any(RefinedSICS().fit(make(n, p, [], seed)[0]).significant_[0] for seed in range(5))


@pytest.mark.parametrize("decimals", [2, 15])
def test_a_total_among_many_columns_is_no_source(decimals):
    X, truth = network(400, 400, ["exponential"])
    parts = X[:, truth[0] != 0]
    totals = 0.13 * X[:, :20].round(decimals) + 0.17 * X[:, 20:40].round(decimals)
    X = np.c_[X, totals, parts[:, 0] + parts[:, 1]].round(decimals)
    model = RefinedSICS("auto").fit(X)
    assert model.n_components_ == 1
    assert abs(np.corrcoef(model.transform(X)[:, 0], X[:, :400] @ truth[0])[0, 1]) > 0.97


def test_new_rows_that_break_the_relations_of_a_wide_table_are_far_out():
    X, _ = cancelling(1000, 250, ["exponential"])
    model, new = RefinedSICS().fit(X[:500]), datasets.contaminate(X[500:], 0.1, random_state=1)
    assert np.array_equal(model.robust_distance(new.X) > model.distance_cutoff_, new.outliers)


@pytest.mark.parametrize(("n", "p"), [(400, 20), (200, 100)])
def test_redundant_columns_change_no_distance(n, p):
    X, _ = cancelling(n, p, ["exponential"])
    more = np.c_[np.ones(n), X, X[:, 0]]
    with pytest.warns(DataWarning, match="constant"):
        distances = RefinedSICS().fit(more).robust_distance(more)
    np.testing.assert_allclose(distances, RefinedSICS().fit(X).robust_distance(X))


@pytest.mark.parametrize(("make", "n", "p", "law"), SETTINGS[1:4])
def test_screening_keeps_a_hidden_source(make, n, p, law):
    X, (truth,) = make(n, p, [law])
    result = screen_variables(X, np.count_nonzero(truth), scatter="fobi", n_rounds=2)
    assert sorted(result.selected) == np.flatnonzero(truth).tolist()


def test_screening_says_when_only_subsets_fit_in_memory(monkeypatch):
    def refuse(*_):
        raise InputError("Not enough memory.")

    monkeypatch.setattr(refinement, "require_workspace", refuse)
    X = datasets.make_block_ica(400, 50).X
    with pytest.warns(DataWarning, match="Only subsets.*Not enough memory"):
        assert screen_variables(X, 1, scatter="fobi").selected.tolist() == [0]


def test_selection_finds_a_hidden_source():
    X, (truth,) = cancelling(1400, 200, ["exponential"], 1)
    result = stability_selection(X, method="refined", n_subsamples=4)
    assert sorted(result.selected) == np.flatnonzero(truth).tolist()


def test_a_graph_of_many_variables():
    rng, p = np.random.default_rng(0), 100
    X, effects = rng.laplace(size=(2000, p)), np.zeros((p, p))
    for j in range(2, p):
        effects[j, rng.choice(j, 2, replace=False)] = rng.uniform(0.5, 1, 2) * rng.choice(
            [-1, 1], 2
        )
        X[:, j] += X @ effects[j]
    graph = causal_graph(X[:, ::-1], n_bootstrap=20)
    assert metrics.support_recovery(graph.adjacency[::-1, ::-1], effects).f1 >= 0.99
    np.testing.assert_allclose(
        causal_graph(X, n_bootstrap=20).adjacency, graph.adjacency[::-1, ::-1]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(2000, 8), (200, 100)])
def test_too_few_loadings_to_hold_the_source_are_noise(shape, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=shape)
    X[:, 0] = X[:, 1] + 0.05 * rng.exponential(size=len(X))
    assert RefinedSICS(1, n_nonzero=2).fit(X).significant_[0]
    with pytest.warns(GaussianComponentWarning):
        assert not RefinedSICS(1, n_nonzero=1).fit(X).significant_[0]


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shape", [(2000, 8), (200, 100)])
def test_two_sources_do_not_share_their_one_column(shape, seed):
    rng = np.random.default_rng(seed)
    X, (a, b) = rng.normal(size=shape), 2 * rng.exponential(size=(2, shape[0])) ** 1.5
    X[:, :3] = np.transpose([a + b, a, b]) + X[:, :1]
    first, second = RefinedSICS(2, n_nonzero=1).fit(X).components_ != 0
    assert first.sum() == second.sum() == 1
    assert not (first & second).any()
