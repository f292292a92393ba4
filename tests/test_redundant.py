"""Constant and dependent columns: the result is that without them."""

import numpy as np
import pandas as pd
import pytest
import sics
from sics import SICS, DataWarning, InputError, RefinedSICS, datasets, metrics
from sklearn.base import clone
from sklearn.datasets import load_digits

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
PRECISIONS = {
    "exact": lambda X: X,
    "float32": lambda X: X.astype(np.float32),
    "3 decimals": lambda X: X.round(3),
    "5 digits": lambda X: np.char.mod("%.5g", X).astype(float),
    "a converter's steps": lambda X: np.round(X / 0.00317) * 0.00317,
}
MODELS = [SICS(), SICS(scatter="fobi"), RefinedSICS(None)]


def low_rank(kind, n=2000):
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(32, 8) if kind == "8 of 32" else (6, 5))
    if kind == "average reference":
        mixing -= mixing.mean(axis=0)
    return rng.laplace(size=(n, mixing.shape[1])) @ mixing.T + 3, mixing


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("kind", ["8 of 32", "average reference"])
def test_sources_in_a_subspace(kind, precision, model):
    X, mixing = low_rank(kind)
    X, rank = PRECISIONS[precision](X), mixing.shape[1]
    with pytest.warns(DataWarning, match=f"rank {rank} of {len(mixing)}") as caught:
        model = clone(model).fit(X)
    assert len(caught) == 1
    assert model.rank_ == len(model.components_) == rank
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), X, atol=0.03)
    if isinstance(model, RefinedSICS):
        assert metrics.minimum_distance_index(model.components_, mixing) < 0.1
        assert model.explained_variance_ratio_.sum() == pytest.approx(1, abs=0.05)


def test_small_real_directions_are_kept():
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(2000, 3))
    X = sources @ [[1, 1, 1], [0, 1e-2, 1e-2], [0, 0, 3e-5]]
    model = RefinedSICS(None).fit(X.round(8))
    assert np.abs(np.corrcoef(sources.T, model.transform(X).T)[:3, 3:]).max(axis=1).min() > 0.99


@pytest.mark.parametrize("model", [SICS(2, 2), RefinedSICS(2)])
def test_the_result_is_that_without_them(model):
    X = pd.DataFrame(datasets.make_sparse_ica(800, 4, 3).X, columns=list("abcd"))
    more = X.assign(e=7.0, f=10 * X.b + 1)
    with pytest.warns(DataWarning, match="rank 4.*constant in column 'e'.*columns 'b', 'f'"):
        wider = clone(model).fit(more)
    model = clone(model).fit(X)
    assert np.array_equal(wider.components_, np.pad(model.components_, [(0, 0), (0, 2)]))
    np.testing.assert_allclose(wider.mixing_[4:], [[0, 0], 10 * model.mixing_[1]], atol=1e-9)
    np.testing.assert_allclose(wider.location_[4:], [7, 10 * model.location_[1] + 1])
    with pytest.raises(InputError, match="n_components=4 or fewer"):
        clone(model).set_params(n_components=5).fit(more)


def test_columns_that_are_redundant_among_the_inliers():
    X, mixing = low_rank("8 of 32")
    dirty = datasets.contaminate(np.c_[X, np.ones(len(X))], 0.05, scale=10)
    with pytest.warns(DataWarning, match="rank 8 of 33"):
        model = RefinedSICS(None).fit(dirty.X)
    assert np.array_equal(model.inlier_mask_, ~dirty.outliers)
    assert metrics.minimum_distance_index(model.components_[:, :32], mixing) < 0.1
    assert np.all(model.robust_distance(dirty.X[dirty.outliers]) > model.distance_cutoff_)
    with pytest.raises(InputError, match="Once outlying rows are set aside"):
        RefinedSICS(redundant="raise").fit(dirty.X)


def test_digits():
    with pytest.warns(DataWarning):
        model = RefinedSICS(2).fit(load_digits().data)
    assert not model.components_[:, [0, 32, 39]].any()
    assert model.significant_.all()


def test_tools_report_on_all_columns():
    X = datasets.make_block_ica(1000, 5).X
    more = np.c_[np.zeros(1000), X]
    for tool, field in [
        (lambda X: sics.stability_selection(X, n_subsamples=4), "probabilities"),
        (lambda X: sics.causal_graph(X, n_bootstrap=4), "frequencies"),
        (lambda X: sics.screen_variables(X, 2), "scores"),
    ]:
        with pytest.warns(DataWarning, match="constant in column 0"):
            wider = getattr(tool(more), field)
        expected = getattr(tool(X), field)
        assert not wider[..., 0].any()
        assert np.array_equal(wider[..., 1:][-len(expected) :], expected)


def test_the_way_out_of_an_exact_relation_works():
    X = pd.DataFrame(datasets.make_block_ica(500, 3).X, columns=list("abc"))
    with pytest.raises(InputError, match=r"no direction\. Remove column 'sum'"):
        sics.causal_graph(X.assign(sum=X.a + X.b), n_bootstrap=2)
