"""`transform` and `remove` on tables with wrong cells, and in single precision."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import matches
from scipy.sparse import csr_array
from sics import SICS, FactorSICS, RefinedSICS, datasets

pytestmark = pytest.mark.filterwarnings(
    "ignore::sics.GaussianComponentWarning", "ignore:Cells in .* rows:sics.DataWarning"
)


def halves(n, p, value=-999):
    """Twice the clean rows, their sources, the wrong cells and the table with those."""
    data = datasets.make_block_ica(2 * n, p)
    wrong = np.random.default_rng(0).random(data.X.shape) < 0.1 / p
    arrays = (data.X, data.sources[:, :1], wrong, np.where(wrong, value, data.X))
    return zip(*(np.split(array, 2) for array in arrays), strict=True)


def linear(model, X):
    return (X - model.location_) @ model.components_.T


@pytest.mark.parametrize("shape", [(3000, 20), (600, 200)])
@pytest.mark.parametrize("fitted_to", ["clean", "dirty"])
@pytest.mark.parametrize("options", [{}, {"missing": "estimate"}])
def test_wrong_cells_have_no_part_in_scores(shape, fitted_to, options):
    first, second = halves(*shape)
    model = RefinedSICS(**options).fit(first[0 if fitted_to == "clean" else 3])
    for clean, sources, wrong, dirty in (first, second):
        assert matches(sources, model.transform(dirty))[0] > 0.98
        assert np.array_equal(model.transform(clean), linear(model, clean))
        cleaned = model.remove(dirty, 0)
        assert np.array_equal(cleaned[wrong], dirty[wrong])
        assert np.abs((cleaned - model.remove(clean, 0)) / clean.std(axis=0))[~wrong].max() < 3


def test_a_wrong_cell_counts_as_a_missing_one():
    (_, _, wrong, dirty), _ = halves(3000, 20)
    gaps = np.random.default_rng(1).random(dirty.shape) < 0.02
    dirty[gaps] = np.nan
    model = RefinedSICS(2, missing="estimate").fit(dirty)
    blanked = np.where(wrong, np.nan, dirty)
    np.testing.assert_allclose(model.transform(dirty), model.transform(blanked), atol=1e-9)
    spared = ~wrong | gaps
    np.testing.assert_allclose(model.remove(dirty, 0)[spared], model.remove(blanked, 0)[spared])


def test_cells_that_only_their_rows_show_to_be_wrong():
    data = datasets.make_sparse_ica(6000, 30, 5)
    wrong = np.random.default_rng(0).random(data.X.shape) < 0.01
    fitted, new = np.split(np.where(wrong, data.X[::-1], data.X), 2)
    model, sources = RefinedSICS(2).fit(fitted), data.sources[3000:, :2]
    mended, plain = (
        1 - matches(sources, y).min() for y in (model.transform(new), linear(model, new))
    )
    assert mended < plain / 3


@pytest.mark.parametrize("options", [{}, {"max_rank": 4}, {"max_lag": 2}])
def test_with_redundant_columns_on_dask_and_once_stored(options):
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(4000, 4))
    X = sources @ rng.normal(size=(4, 30)) + 0.1 * rng.normal(size=(4000, 30))
    dirty = np.c_[np.ones(4000), np.where(rng.random(X.shape) < 0.003, 1e6, X)]
    with pytest.warns(UserWarning, match="constant"):
        model = RefinedSICS(4, **options).fit(dirty[:2000])
    scores = model.transform(dirty[2000:])
    assert matches(sources[2000:], scores).min() > 0.98
    assert np.array_equal(pickle.loads(pickle.dumps(model)).transform(dirty[2000:]), scores)
    np.testing.assert_allclose(model.transform(da.from_array(dirty[2000:], (700, -1))), scores)
    np.testing.assert_allclose(model.transform(dirty[2000:2001]), scores[:1])


@pytest.mark.parametrize("law", ["lognormal", "t", "bursts"])
def test_heavy_tails_keep_their_linear_scores(law):
    rng = np.random.default_rng(0)
    X = {
        "lognormal": rng.lognormal(0, 1.5, (20_000, 8)),
        "t": rng.standard_t(3, (20_000, 8)) @ rng.normal(size=(8, 8)),
        "bursts": rng.laplace(size=(20_000, 8))
        * np.where(rng.random((20_000, 8)) < 0.02, [20, 20] + 6 * [1], 1),
    }[law]
    model = RefinedSICS(None).fit(X[:4000])
    np.testing.assert_allclose(model.transform(X), linear(model, X), atol=1e-12)


def test_distance_keeps_every_cell():
    (clean, _, _, dirty), _ = halves(3000, 20)
    model = RefinedSICS(outliers="distance").fit(clean)
    assert np.array_equal(model.transform(dirty), linear(model, dirty))


@pytest.mark.parametrize("container", [np.asarray, csr_array])
def test_factors_leave_a_wrong_cell_as_it_is(container):
    rng = np.random.default_rng(0)
    X = np.outer(rng.exponential(size=1000), np.arange(100) < 30) + rng.normal(size=(1000, 100))
    wrong = rng.random(X.shape) < 0.003
    model, dirty = FactorSICS(1).fit(X), np.where(wrong, -999, X)
    cleaned = csr_array(model.remove(container(dirty), 0)).toarray()
    assert np.array_equal(cleaned[wrong], dirty[wrong])
    assert np.abs(cleaned - model.remove(X, 0))[~wrong].max() < 1


CONTAINERS = {
    "array": np.asarray,
    "pandas": pd.DataFrame,
    "polars": lambda X: pl.DataFrame(X),
    "dask": lambda X: da.from_array(X, (300, -1)),
    "dask frame": lambda X: dd.from_pandas(pd.DataFrame(X), 2),
}


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("model", [SICS(2, scatter="fobi"), RefinedSICS(2), FactorSICS(2)])
def test_float32_in_gives_float32_out(model, container):
    X = datasets.make_sparse_ica(1000, 12, 3).X.astype(np.float32)
    model.fit(X)
    for method, given in (
        (model.transform, X),
        (lambda X: model.remove(X, 0), X),
        (model.inverse_transform, X[:, :2]),
    ):
        single, double = (
            method(CONTAINERS[container](own)) for own in (given, given.astype(float))
        )
        assert getattr(single, "dtype", np.float32) == np.float32
        assert np.asarray(double).dtype == np.float64
        np.testing.assert_allclose(
            np.asarray(single), np.asarray(double).astype(np.float32), 1e-6, strict=True
        )
