"""Missing and wrong cells."""

import numpy as np
import pytest
import sics
from sics import SICS, DataWarning, InputError, RefinedSICS, datasets, metrics
from sklearn.base import clone
from sklearn.utils import get_tags

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:Cells in .* rows:sics.DataWarning"
)
DATA = datasets.make_sparse_ica(3000, 30, 5)


def chosen(shape, share, seed=1):
    return np.random.default_rng(seed).random(shape) < share


def spikes(X):
    rng = np.random.default_rng(2)
    return X.std(axis=0) * rng.choice([-1, 1], X.shape) * rng.uniform(6, 14, X.shape)


def assert_recovers(model, data=DATA):
    for truth in data.unmixing[:2]:
        b = min(model.components_, key=lambda b: metrics.loading_error(b, truth))
        assert metrics.support_recovery(b, truth).exact
        assert metrics.loading_error(b, truth) < 0.06 * np.abs(truth).sum()


WRONG = {
    "spikes": spikes(DATA.X),
    "sentinels": np.full(DATA.X.shape, 1e30),
    "missing": np.full(DATA.X.shape, np.nan),
}


@pytest.mark.parametrize("kind", WRONG)
def test_bad_cells_in_most_rows(kind):
    bad = chosen(DATA.X.shape, 0.03)
    model = RefinedSICS(2, missing="estimate").fit(np.where(bad, WRONG[kind], DATA.X))
    assert_recovers(model)
    assert model.inlier_mask_.mean() > 0.995
    assert np.sum(model.cell_mask_ != bad) < 0.01 * bad.sum()
    assert "cells set aside" in model.summary()


def test_cells_that_look_ordinary_in_their_columns():
    bad = chosen(DATA.X.shape, 0.01)
    model = RefinedSICS(2).fit(np.where(bad, DATA.X[::-1], DATA.X))
    assert_recovers(model)
    assert model.cell_mask_[bad].mean() > 0.5
    assert model.cell_mask_[~bad].mean() < 0.002


def test_wrong_and_missing_cells_beside_outlying_rows():
    dirty = datasets.contaminate(DATA.X, 0.05, scale=20)
    X = np.where(chosen(DATA.X.shape, 0.01), WRONG["spikes"], dirty.X)
    model = RefinedSICS(2, missing="estimate").fit(np.where(chosen(X.shape, 0.02, 3), np.nan, X))
    assert_recovers(model)
    assert np.sum(model.inlier_mask_ == dirty.outliers) < 10


def test_clean_and_heavy_tailed_tables_keep_their_cells():
    heavy = np.random.default_rng(0).standard_t(4, size=(3000, 20))
    assert not RefinedSICS(2).fit(DATA.X).cell_mask_.any()
    assert RefinedSICS(2).fit(heavy).cell_mask_.sum() < 10


def test_a_few_wrong_cells_and_a_code_are_marked():
    X, bad = DATA.X.copy(), np.zeros(DATA.X.shape, dtype=bool)
    bad[[5, 9], [3, 20]] = bad[100:140, 7] = True
    X[bad] = WRONG["spikes"][bad]
    X[100:140, 7] = 999
    assert np.array_equal(RefinedSICS(2).fit(X).cell_mask_, bad)
    assert not RefinedSICS(2, outliers="distance").fit(X).cell_mask_.any()


@pytest.mark.parametrize("model", [SICS(2, scatter="fobi"), RefinedSICS(2)])
def test_new_rows_are_filled_by_regression(model):
    model, X = clone(model).set_params(missing="estimate").fit(DATA.X), DATA.X[:3].copy()
    assert get_tags(model).input_tags.allow_nan
    expected, X[0, :2], X[1] = X.copy(), np.nan, np.nan
    S, centred = model.scatters_[0], expected[0, 2:] - model.location_[2:]
    expected[0, :2] = model.location_[:2] + S[:2, 2:] @ np.linalg.solve(S[2:, 2:], centred)
    expected[1] = model.location_
    np.testing.assert_allclose(model.transform(X), model.transform(expected), atol=1e-5)
    np.testing.assert_allclose(model.remove(X, 0), model.remove(expected, 0), atol=1e-5)
    with pytest.raises(InputError, match='missing="estimate"'):
        model.set_params(missing="raise").transform(X)


def test_scatters_survive_missing_cells():
    X = np.where(chosen(DATA.X.shape, 0.1), np.nan, DATA.X)
    S = SICS(1, scatter="fobi", missing="estimate").fit(X).scatters_[0]
    assert np.abs(DATA.unmixing @ (S - np.cov(DATA.X.T)) @ DATA.unmixing.T).max() < 0.12


@pytest.mark.parametrize("model", [SICS(1), RefinedSICS(2)])
def test_empty_rows_and_columns(model):
    model, X = clone(model).set_params(missing="estimate"), DATA.X[:1000].copy()
    X[:20] = np.nan
    expected = clone(model).fit(X[20:]).components_
    np.testing.assert_allclose(model.fit(X).components_, expected, atol=0.03)
    X[:, 4] = np.nan
    with pytest.raises(InputError, match="no value at all in column 4"):
        model.fit(X)


@pytest.mark.parametrize("share", [0.02, 0.25])
def test_a_copy_is_found_among_missing_cells(share):
    X = np.c_[DATA.X, -2 * DATA.X[:, 3]]
    with pytest.warns(DataWarning, match="rank 30.*columns 3, 30"):
        RefinedSICS(missing="estimate").fit(np.where(chosen(X.shape, share), np.nan, X))


def test_missing_cells_in_a_wide_table():
    data = datasets.make_block_ica(600, 700)
    X = np.where(chosen(data.X.shape, 0.05), np.nan, data.X)
    model = RefinedSICS(missing="estimate").fit(X)
    assert metrics.loading_error(model.components_[0], data.unmixing[0], ord=2) < 0.2
    assert np.corrcoef(model.transform(X)[:, 0], data.sources[:, 0])[0, 1] > 0.95


@pytest.mark.parametrize("kind", ["spikes", "missing"])
def test_graphs_with_bad_cells(kind):
    rng, p = np.random.default_rng(0), 20
    effects = np.diag(rng.choice([-0.8, 0.8], p - 1), -1)
    X = np.linalg.solve(np.eye(p) - effects, rng.laplace(size=(p, 3000))).T
    X = np.where(chosen(X.shape, 0.02), spikes(X) if kind == "spikes" else np.nan, X)
    graph = sics.causal_graph(X, missing="estimate", n_bootstrap=20)
    assert metrics.support_recovery(graph.adjacency, effects).f1 > 0.94
    assert graph.inlier_mask.mean() > 0.99
