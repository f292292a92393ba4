"""Fits to Dask arrays and frames, on a real cluster of two processes."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sics
from oracles import row_error, scatter_error
from scipy.sparse import csr_matrix
from sics import SICS, DataWarning, InputError, RefinedSICS, datasets, scatter
from sklearn.base import clone

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]
N, NAMES = 120_000, list("abcdef")
DATA = datasets.make_sparse_ica(N, 6, 3, sources=["exponential", "uniform"])
SORTED = DATA.X[np.argsort(DATA.sources[:, 0])]
#: The outliers fill one chunk, and another chunk is empty.
SIZES = (30_000, 1, 0, 1200, 50_000, N - 81_201)
DIRTY = SORTED.copy()
DIRTY[30_001:31_201] = np.random.default_rng(0).normal(size=(1200, 6)) * 30
SAMPLING_ERROR = N**-0.5


def chunked(X):
    return da.from_array(X, chunks=(SIZES, 4))


def frame(X, names=NAMES):
    return dd.from_pandas(pd.DataFrame(X, columns=names), npartitions=5)


@pytest.mark.parametrize(
    "name", ["covariance", "fobi", "symmetrized_t", "symmetrized_huber", "duembgen"]
)
def test_scatters_of_sorted_rows(name):
    function = getattr(scatter, name)
    options = {} if name in ("covariance", "fobi") else {"tol": 1e-5}
    expected = function(DIRTY, **options, **({"n_partners": 200} if options else {})).matrix
    result = function(chunked(DIRTY), **options)
    assert scatter_error(result, expected) < (SAMPLING_ERROR if options else 1e-10)


@pytest.mark.parametrize("pair", ["robust", "fobi"])
def test_the_papers_estimator(pair):
    local, remote = (SICS(1, scatter=pair).fit(X) for X in (SORTED, chunked(SORTED)))
    assert row_error(remote.components_, local.components_) < 0.5 * row_error(
        local.components_ / np.linalg.norm(local.components_ @ DATA.mixing), DATA.unmixing[0]
    )
    assert np.abs(local.transform(remote.location_[np.newaxis])).max() < SAMPLING_ERROR


def assert_agree(remote, local):
    assert np.array_equal(remote.components_ != 0, local.components_ != 0)
    assert np.all(np.abs(remote.components_ - local.components_) <= 0.5 * local.standard_errors_)
    np.testing.assert_allclose(remote.standard_errors_, local.standard_errors_, rtol=0.1)


def test_the_refined_estimator_whoever_runs_it():
    local, remote = (RefinedSICS(2).fit(X) for X in (DIRTY, chunked(DIRTY)))
    assert_agree(remote, local)
    assert np.sum(remote.inlier_mask_.compute() != local.inlier_mask_) < 20
    with dask.config.set(scheduler="synchronous"):
        assert np.array_equal(RefinedSICS(2).fit(chunked(DIRTY)).components_, remote.components_)
    stored = pickle.loads(pickle.dumps(remote))
    assert stored.inlier_mask_ is None
    assert stored.summary() == remote.summary()


def test_parquet_with_unknown_sizes_gaps_and_redundant_columns(tmp_path):
    rng, names = np.random.default_rng(1), [*NAMES, "copy", "one"]
    X = np.c_[DIRTY, 2 * DIRTY[:, 0], np.ones(N)]
    X[rng.random(X.shape) < 0.01] = np.nan
    frame(X, names).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    with pytest.raises(InputError, match=r"NaN.*columns 'a', 'b'.*missing=\"estimate\""):
        RefinedSICS().fit(table)
    with pytest.warns(DataWarning, match="constant in column 'one'.*columns 'a', 'copy'"):
        local, remote = (
            RefinedSICS(2, missing="estimate").fit(T) for T in (table.compute(), table)
        )
    assert_agree(remote, local)
    assert list(remote.feature_names_in_) == names
    assert remote.cell_mask_.compute()[np.isnan(X)].all()


def test_a_value_that_the_sample_misses_still_counts():
    X = np.c_[SORTED, np.arange(N) == 77]
    for seed in range(3):
        assert SICS(1, scatter="fobi", random_state=seed).fit(chunked(X)).rank_ == 7


@pytest.mark.parametrize("model", [SICS(2, scatter="fobi"), RefinedSICS(2)])
def test_results_are_lazy(model):
    local, table = pd.DataFrame(DIRTY[::40], columns=NAMES), frame(DIRTY[::40])
    table, local = table[table.a > 0], local[local.a > 0]
    model = clone(model).fit(table)
    assert np.array_equal(model.components_, clone(model).fit(local).components_)
    scores, cleaned = model.transform(table), model.remove(table, 0)
    assert isinstance(scores, da.Array)
    np.testing.assert_allclose(scores.compute(), model.transform(local), atol=1e-12)
    pd.testing.assert_frame_equal(cleaned.compute(), model.remove(local, 0))
    assert model.inverse_transform(scores).compute().shape == local.shape
    if isinstance(model, RefinedSICS):
        np.testing.assert_allclose(
            model.robust_distance(table).compute(), model.robust_distance(local)
        )
    with pytest.raises(ValueError, match="same order"):
        model.transform(table[NAMES[::-1]])


def test_errors_name_the_columns():
    with pytest.raises(InputError, match="not numeric in column 'town'"):
        SICS().fit(frame(SORTED[:100]).assign(town="x"))
    with pytest.raises(InputError, match="constant in column 'g'"):
        scatter.covariance(frame(SORTED).assign(g=1))
    with pytest.raises(InputError, match="1-D"):
        SICS().fit(da.ones(5))


def test_tools_gather_only_what_fits():
    expected = sics.causal_graph(DATA.X[:500], n_bootstrap=4).adjacency
    assert np.array_equal(sics.causal_graph(frame(DATA.X[:500]), n_bootstrap=4).adjacency, expected)
    with pytest.raises(InputError, match=r"Not enough memory for gathering X.*sample of the rows"):
        sics.causal_graph(da.zeros((10**12, 5), chunks=(10**10, 5)))


def test_one_bar_counts_the_passes(capsys):
    RefinedSICS(progress=True).fit(chunked(SORTED))
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "passes" in shown


def test_a_scatter_is_within_its_tolerance():
    """The last residual is extrapolated, so it is held against a far finer fit."""
    for function in (scatter.symmetrized_huber, scatter.duembgen):
        rough, fine = (function(chunked(DIRTY), tol=tol) for tol in (1e-5, 1e-10))
        assert rough.converged
        assert rough.n_iter < fine.n_iter
        assert scatter_error(rough, fine.matrix) < 2e-5


def test_arrays_of_unknown_shape_are_left_as_they_are():
    X = da.from_array(SORTED[::100], chunks=(500, 4))
    rows, columns = X[X[:, 0] > 0], X[:, X.std(axis=0) > 0]
    for table in (rows, columns):
        local = table.compute()
        model = SICS(2, scatter="fobi").fit(table)
        np.testing.assert_allclose(model.transform(table).compute(), model.transform(local))
        np.testing.assert_allclose(model.remove(table, 0).compute(), model.remove(local, 0))
        assert np.array_equal(
            sics.OutlierDetector().fit(table).location_, sics.OutlierDetector().fit(local).location_
        )
        assert np.isnan(table.shape).any()


def test_sparse_and_masked_chunks():
    X = da.from_array(SORTED[::100], chunks=(500, 6))
    for model in (SICS(), sics.OutlierDetector()):
        with pytest.raises(InputError, match=r"sparse matrix.*each block"):
            model.fit(X.map_blocks(csr_matrix))
        with pytest.raises(InputError, match="masked cells"):
            model.fit(da.ma.masked_greater(X, 3))
