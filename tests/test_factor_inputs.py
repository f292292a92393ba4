"""`FactorSICS` gives one result however a table is stored, and clear errors otherwise."""

import pickle
import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from planted import counts, sparse_mixing
from scipy import sparse
from sics import SICS, DataWarning, DegenerateDataError, FactorSICS, InputError, RefinedSICS
from sklearn.base import clone

DENSE = counts().X.toarray()
DENSE[5, 70], DENSE[9, 3] = 1e4, -999
NAMES = [f"g{j}" for j in range(DENSE.shape[1])]


@pytest.fixture(scope="module")
def expected():
    return FactorSICS(missing="estimate").fit(DENSE)


def assert_same(model, expected, columns=slice(None), units=1.0, tol=1e-7):
    np.testing.assert_array_equal(model.mixing_ != 0, expected.mixing_[columns] != 0)
    np.testing.assert_allclose((model.mixing_.T / units).T, expected.mixing_[columns], atol=tol)
    np.testing.assert_allclose(
        model.components_ * units, expected.components_[:, columns], atol=tol
    )


def with_long_indices(X):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def in_halves(X):
    """Each cell has two entries, and the columns of a row are not in order."""
    X = sparse.csr_array(X)
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    order = np.argsort(np.r_[rows, rows], kind="stable")
    parts = np.r_[X.data, X.data][order] / 2, np.r_[X.indices, X.indices][order], 2 * X.indptr
    return sparse.csr_array(parts, shape=X.shape)


STORAGES = {
    "float32": np.float32,
    "int16": np.int16,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "big-endian": lambda X: X.astype(">f8"),
    "list": np.ndarray.tolist,
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "nullable": lambda X: pd.DataFrame(X, columns=NAMES).astype("Float64"),
    "polars": lambda X: pl.DataFrame(np.float32(X), schema=NAMES),
    "csr": sparse.csr_array,
    "csr float32": lambda X: sparse.csr_matrix(X, dtype=np.float32),
    "csr int": lambda X: sparse.csr_matrix(X, dtype=int),
    "csr long": with_long_indices,
    "csr repeated": in_halves,
    "csc": sparse.csc_array,
    "coo": sparse.coo_matrix,
    "lil": sparse.lil_matrix,
    "dask": lambda X: da.from_array(X, chunks=((250, 0, 1, 349), 300)),
    "dask sparse": lambda X: da.from_array(X, chunks=(130, -1)).map_blocks(sparse.csr_matrix),
    "dask frame": lambda X: dd.from_pandas(pd.DataFrame(X, columns=NAMES), npartitions=3),
}


@pytest.mark.parametrize("storage", STORAGES)
def test_storage_does_not_matter(storage, expected):
    X = STORAGES[storage](DENSE)
    model = FactorSICS().fit(X)
    assert_same(model, expected)
    for method, arguments in ("transform", ()), ("remove", (1,)):
        result = getattr(model, method)(X, *arguments)
        assert hasattr(result, "compute") == storage.startswith("dask")
        result = result.compute() if hasattr(result, "compute") else result
        result = result.toarray() if sparse.issparse(result) else np.asarray(result, dtype=float)
        np.testing.assert_allclose(result, getattr(expected, method)(DENSE, *arguments), atol=1e-6)


@pytest.mark.parametrize("storage", ["csr", "dask", "dask sparse", "nullable"])
def test_missing_cells_in_any_storage(storage):
    X = np.where(np.random.default_rng(0).random(DENSE.shape) < 0.03, np.nan, DENSE)
    X[17] = np.nan
    model = FactorSICS(missing="estimate").fit(STORAGES[storage](X))
    assert_same(model, FactorSICS(missing="estimate").fit(X), tol=1e-4)
    assert not model.inlier_mask_[17]
    with pytest.raises(InputError, match='missing="estimate"'):
        FactorSICS().fit(STORAGES[storage](X))


def test_a_cluster_gives_the_same_sources(client, expected):
    assert_same(FactorSICS().fit(STORAGES["dask sparse"](DENSE)), expected)


@pytest.mark.parametrize("X", [sparse_mixing(5000, 1100).X, counts(3000).X], ids=["dense", "csr"])
def test_threads_change_no_bit(X):
    one, three = (FactorSICS(n_jobs=n_jobs).fit(X) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.components_, three.components_)
    np.testing.assert_array_equal(one.mixing_, three.mixing_)


def test_order_units_and_offsets_do_not_matter(expected):
    rng = np.random.default_rng(0)
    rows, columns = (rng.permutation(size) for size in DENSE.shape)
    units = 10 ** rng.uniform(-13, 13, len(columns)) * rng.choice([-1, 1], len(columns))
    model = FactorSICS().fit((DENSE[rows][:, columns] + 1e3) * units)
    assert_same(model, expected, columns, units)
    np.testing.assert_array_equal(model.inlier_mask_, expected.inlier_mask_[rows])


def test_constant_columns_are_left_out(expected):
    X = np.column_stack([DENSE, np.zeros(len(DENSE)), np.full(len(DENSE), 0.1)])
    with pytest.warns(DataWarning, match="constant in columns 500, 501"):
        model = FactorSICS().fit(sparse.csr_array(X))
    np.testing.assert_allclose(model.mixing_, np.pad(expected.mixing_, ((0, 2), (0, 0))), atol=1e-7)
    np.testing.assert_allclose(model.location_[-2:], [0, 0.1])


def test_copies_of_columns_are_no_source_and_are_listed_with_their_originals(expected):
    X = np.column_stack([DENSE, 5 - 10 * DENSE[:, :100], np.float32(DENSE[:, 300:] / 3)])
    with pytest.warns(DataWarning, match="repeats another column in columns 500, 501"):
        model = FactorSICS().fit(X)
    np.testing.assert_allclose(model.transform(X), expected.transform(DENSE), atol=1e-7)
    np.testing.assert_allclose(model.mixing_[500:600], -10 * expected.mixing_[:100], atol=1e-6)
    np.testing.assert_allclose(model.location_[500:600], 5 - 10 * expected.location_[:100])
    np.testing.assert_allclose(
        model.noise_variance_[600:], expected.noise_variance_[300:] / 9, 1e-5
    )


def test_many_equal_columns_are_a_source_without_noise():
    rng = np.random.default_rng(0)
    source = rng.exponential(size=300)
    X = np.column_stack([np.outer(source, np.arange(1, 21)), rng.normal(size=(300, 200))])
    assert np.corrcoef(source, FactorSICS().fit_transform(X).T)[0, 1:] == pytest.approx([1])


@pytest.mark.parametrize("storage", ["float32", "csr float32"])
def test_single_precision_is_neither_copied_nor_changed(storage):
    X = STORAGES[storage](counts(12_000, 1500).X.toarray())
    values = X.data if sparse.issparse(X) else X
    values.flags.writeable = False
    tracemalloc.start()
    FactorSICS().fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2


def test_names_reach_the_output_and_survive_pickling():
    X = STORAGES["pandas"](DENSE).rename(index=lambda i: f"cell{i}")
    model = pickle.loads(pickle.dumps(FactorSICS().set_output(transform="pandas").fit(X)))
    scores = model.transform(X)
    assert list(scores) == ["factorsics0", "factorsics1", "factorsics2"]
    assert scores.index.equals(X.index)
    assert " g41 " in model.summary()
    assert_same(clone(model).fit(X), model)
    lazy = model.transform(dd.from_pandas(X, npartitions=2, sort=False))
    np.testing.assert_allclose(lazy.compute(), scores)
    with pytest.raises(ValueError, match="same order"):
        model.transform(X[NAMES[::-1]])


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"n_components": None}, DENSE, "an integer or"),
        ({"n_components": 0}, DENSE, "n_components"),
        ({"n_components": 9}, DENSE[:8], "at most 6"),
        ({"false_discovery_rate": 1.5}, DENSE, "false_discovery_rate"),
        ({"missing": "drop"}, DENSE, "missing"),
        ({}, DENSE[:3], "4 rows are needed"),
        ({}, np.ones((20, 5)), "vari|constant"),
        ({}, sparse.csr_array((20, 5)), "vari|constant"),
        ({}, sparse.csr_array(DENSE * 1j), "Complex"),
        ({"missing": "estimate"}, sparse.csr_array(np.where(DENSE < 0, np.inf, DENSE)), "infinit"),
        ({}, DENSE * 1e200, "1e100"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(options, X, message, expected):
    model = pickle.loads(pickle.dumps(expected)).set_params(**options)
    with pytest.raises(InputError, match=message):
        model.fit(X)
    assert_same(model, expected)


def test_a_sparse_matrix_with_a_position_out_of_range_is_refused():
    X = sparse.csr_array(DENSE)
    X.indices[7] = 10_000
    with pytest.raises(InputError, match="sparse matrix"):
        FactorSICS().fit(X)


def test_too_few_rows_that_are_not_empty():
    X = np.full((10, 6), np.nan)
    X[:3] = np.random.default_rng(0).normal(size=(3, 6))
    with pytest.raises(DegenerateDataError, match="3"):
        FactorSICS(missing="estimate").fit(X)


def test_a_fit_beyond_memory_is_refused():
    with pytest.raises(InputError, match="n_components"):
        FactorSICS(50_000).fit(sparse.eye(2_000_000, 100_000, format="csr"))


@pytest.mark.parametrize("model", [SICS(), RefinedSICS()], ids=["SICS", "RefinedSICS"])
def test_the_other_estimators_point_here(model):
    with pytest.raises(InputError, match="FactorSICS"):
        model.fit(sparse.csr_array(DENSE))
