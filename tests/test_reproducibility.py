"""Sources come back in both halves of the rows, and noise does not."""

import pickle

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy.signal import lfilter
from scipy.sparse import csr_array
from sics import (
    SICS,
    DegenerateDataError,
    FactorSICS,
    InputError,
    OutlierDetector,
    RefinedSICS,
    datasets,
    reproducibility,
)
from sics._analyses.halves import find_blocks, halves
from sklearn.exceptions import ConvergenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
X = datasets.make_sparse_ica(3000, 12, 4).X


def wide(seed=0):
    rng = np.random.default_rng(seed)
    rates = np.ones((300, 400))
    rates[:, :60] += 2 * rng.exponential(size=(300, 3)).repeat(20, axis=1)
    return rng.poisson(rates).astype(float)


@pytest.mark.parametrize(
    ("model", "table", "sources"),
    [
        (RefinedSICS(None), X, [0, 1]),
        (RefinedSICS(4), datasets.contaminate(X, 0.1).X, [0, 1]),
        (RefinedSICS(3, [4, 4, 4]), X, [0, 1]),
        (SICS(), datasets.make_sparse_ica(8000, 12, 4).X, [0, 11]),
        (FactorSICS(5), wide(), [0, 1, 2]),
    ],
)
def test_sources_recur_and_noise_does_not(model, table, sources):
    scores = reproducibility(model, table).scores
    assert scores[sources].min() > 0.9
    assert np.delete(scores, sources).max() < 0.7
    assert not hasattr(model, "components_")


def test_one_of_many_equal_sources_recurs():
    rng = np.random.default_rng(0)
    table = rng.laplace(size=(4000, 5)) @ rng.normal(size=(5, 5))
    assert reproducibility(RefinedSICS(), table).scores[0] > 0.95


def test_a_fitted_model_is_scored_as_it_is():
    model = RefinedSICS(3).fit(pd.DataFrame(X).add_prefix("c"))
    before = pickle.dumps(model)
    result = reproducibility(model, pd.DataFrame(X).add_prefix("c"), n_splits=4)
    assert (result.model is model, pickle.dumps(model)) == (True, before)
    assert (result.significant.tolist(), result.n_blocks) == ([True, True, False], 3000)
    np.testing.assert_allclose(result.scores, result.correlations.mean(axis=0))
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    splits, kept, others = result.plot().lines
    assert np.array_equal(splits.get_ydata(), result.correlations.ravel())
    assert [*kept.get_ydata(), *others.get_ydata()] == list(result.scores)


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_every_backend_gives_the_same(backend):
    expected = reproducibility(RefinedSICS(3), X, n_splits=3).correlations
    with parallel_config(backend=backend, n_jobs=2):
        assert np.array_equal(reproducibility(RefinedSICS(3), X, n_splits=3).correlations, expected)
    other = reproducibility(RefinedSICS(3), X, n_splits=3, random_state=1).correlations
    assert not np.array_equal(other, expected)


@pytest.mark.parametrize(
    "kind", [csr_array, da.from_array, lambda T: anndata.AnnData(csr_array(T))]
)
def test_any_table_that_the_model_takes(kind):
    table, model = wide(), FactorSICS(missing="estimate")
    table[::7, 3] = np.nan
    expected = reproducibility(model, table, n_splits=2).scores
    np.testing.assert_allclose(
        reproducibility(model, kind(table), n_splits=2).scores, expected, rtol=1e-3
    )


def test_copies_do_not_vouch_for_noise():
    rng, model = np.random.default_rng(0), SICS(1, scatter="fobi")
    noise = rng.permutation(rng.normal(size=(200, 10)).repeat(40, axis=0))
    result = reproducibility(model, noise)
    assert result.n_blocks == 200
    assert result.scores[0] < 0.6 < reproducibility(model, noise, groups=np.arange(8000)).scores[0]


@pytest.mark.parametrize(("lag", "p"), [(1, 6), (24, 6), (400, 6), (24, 300)])
def test_halves_keep_dependent_rows_together(lag, p):
    fresh = np.random.default_rng(0).normal(size=(2400 // lag + 50, lag, p))
    table = lfilter([1], [1, -0.9], fresh, axis=0)[50:].reshape(-1, p)
    _, blocks, _ = find_blocks(table, np.zeros(p), np.ones(2400, bool), "auto", None, None)
    first, second = halves(blocks, 0, 0)
    assert sorted([*first, *second]) == list(range(2400))
    assert abs(len(first) - 1200) < 150
    is_first = np.isin(np.arange(2400), first)
    assert np.mean(is_first[lag:] != is_first[:-lag]) < 0.02


def test_groups_stay_whole():
    groups = np.random.default_rng(0).integers(3, size=3000)
    result = reproducibility(SICS(1), X, groups=groups, n_splits=2)
    assert result.n_blocks == 3


def test_a_model_without_components():
    result = reproducibility(RefinedSICS("auto"), np.random.default_rng(0).normal(size=(300, 4)))
    assert (result.scores.shape, result.correlations.shape) == ((0,), (10, 0))
    assert not len(result.plot().lines[0].get_xdata())


def test_halves_that_cannot_be_fitted():
    with pytest.raises(DegenerateDataError, match=r"Most splits.*In half of the rows"):
        reproducibility(SICS(), X[:20])
    rare = np.c_[X[:300, :2], np.arange(300) < 3]
    with pytest.warns(ConvergenceWarning, match="left out"):
        result = reproducibility(SICS(3, scatter="fobi"), rare, n_splits=30)
    assert len(result.correlations) == 30 - result.n_failed < 30


def test_bad_arguments():
    with pytest.raises(InputError, match="not OutlierDetector"):
        reproducibility(OutlierDetector(), X)
    with pytest.raises(InputError, match="n_splits"):
        reproducibility(SICS(), X, n_splits=0)
    with pytest.raises(InputError, match="one label for each"):
        reproducibility(SICS(), X, groups=[1, 2])
    with pytest.raises(ValueError, match="12 features"):
        reproducibility(SICS().fit(X), X[:, :5])
