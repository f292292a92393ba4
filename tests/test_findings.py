"""The defaults find nothing in noise of any kind, and keep what is real."""

import pickle
from pathlib import Path
from runpy import run_path

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import correlations
from scipy.signal import lfilter
from sics import FactorSICS, InputError, RefinedSICS, causal_graph, datasets, stability_selection
from sklearn.datasets import load_iris, load_wine
from sklearn.pipeline import make_pipeline

pytestmark = pytest.mark.filterwarnings(
    "ignore::sics.GaussianComponentWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
BENCH = run_path(str(Path(__file__).parents[1] / "benches" / "null_models.py"))
KINDS, autoregressive, visits = BENCH["KINDS"], BENCH["autoregressive"], BENCH["visits"]
#: The longest rows of a heavy tail may be set aside.
heavy_tails = pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")


def count(X, groups=None, **options):
    return RefinedSICS("auto", **options).fit(X, groups=groups).n_components_


def generators(count):
    return map(np.random.default_rng, range(1000, 1000 + count))


@heavy_tails
@pytest.mark.parametrize("kind", KINDS)
def test_noise_has_no_components_or_edges(kind):
    n_false, n_edges = 0, 0
    for rng in generators(10):
        values, scales, groups = KINDS[kind](rng, 2000, 6)
        n_false += count(values * scales @ rng.normal(size=(6, 6)), groups) > 0
        n_edges += len(causal_graph(values * scales, groups=groups, n_bootstrap=30).edges)
    assert n_false <= 1
    assert n_edges <= 3


@heavy_tails
@pytest.mark.parametrize("kind", KINDS)
def test_a_source_in_noise_is_found_and_covered(kind):
    covered = []
    for seed in range(1000, 1060):
        X, groups, truth = BENCH["with_source"](kind, 4000, 6, seed)
        model = RefinedSICS().fit(X, groups=groups)
        assert model.significant_[0]
        covered += list(BENCH["covers"](model, X, truth))
    # Three standard errors under 95%, as the loadings of one table err together.
    assert np.mean(covered) > 0.83


@pytest.mark.parametrize("n", [150, 4096, 4098, 30_000, 30_002, 50_002])
@pytest.mark.parametrize("kind", ["each row twice", "AR(1) at 0.8", "5 visits, sorted by visit"])
def test_each_length_at_which_the_path_changes(kind, n):
    assert count(KINDS[kind](np.random.default_rng(n), n, 3).values) == 0


@pytest.mark.parametrize("kind", ["each row twice", "AR(1) at 0.8", "a multivariate t(5)"])
@heavy_tails
@pytest.mark.parametrize(("p", "options"), [(200, {}), (200, {"max_rank": 8}), (6, {"max_lag": 3})])
def test_wide_tables_and_other_options(kind, p, options):
    tables = (KINDS[kind](rng, 2000 if p == 6 else 200, p) for rng in generators(3))
    assert sum(count(values * scales, **options) > 0 for values, scales, _ in tables) <= 1


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize(("n", "p"), [(150, 35), (100, 40)])
def test_a_search_shapes_no_source_out_of_few_slow_rows(n, p):
    assert sum(count(autoregressive(rng, n, p, 0.97).values) > 0 for rng in generators(20)) <= 1


def test_a_long_panel_has_the_errors_that_its_groups_give():
    X, _, _ = BENCH["with_source"]("5 visits, sorted by visit", 200_000, 4, 0)
    found, given, ignored = (
        RefinedSICS(1, None).fit(X, groups=groups).standard_errors_
        for X, groups in [
            (X, None),
            (X, np.arange(200_000) % 40_000),
            (np.random.default_rng(0).permutation(X), None),
        ]
    )
    np.testing.assert_allclose(found, given, rtol=0.3)
    assert np.all(found > 1.4 * ignored)


@pytest.mark.parametrize("kind", ["each row twice", "0.9 at lag 7"])
def test_a_streamed_table_has_the_errors_of_one_in_memory(kind):
    X, _, _ = BENCH["with_source"](kind, 80_000, 4, 0)
    local, streamed = (RefinedSICS(1, None).fit(T) for T in (X, da.from_array(X, (20_000, 4))))
    np.testing.assert_allclose(streamed.standard_errors_, local.standard_errors_, rtol=0.3)


@pytest.mark.parametrize("copies", [2, 5])
def test_a_repeated_row_is_one_rows_evidence(copies):
    X = datasets.make_sparse_ica(1000, 8, 3).X
    once, repeated = (RefinedSICS("auto").fit(T) for T in (X, np.tile(X, (copies, 1))))
    assert np.array_equal(repeated.components_ != 0, once.components_ != 0)
    np.testing.assert_allclose(repeated.standard_errors_, once.standard_errors_, rtol=0.25)
    apart = RefinedSICS(2, time_series=False).fit(
        np.tile(X, (copies, 1)), groups=np.arange(1000 * copies)
    )
    assert apart.standard_errors_.max() < 1.2 * once.standard_errors_.max() / np.sqrt(copies)


def test_discrete_sources_are_no_copies():
    rng = np.random.default_rng(0)
    model = RefinedSICS("auto").fit(rng.integers(2, size=(2000, 3)) @ rng.normal(size=(3, 3)))
    assert model.n_components_ == 3
    assert "dependence" not in model.summary()


@pytest.mark.parametrize("n", [300, 2000, 9000])
@pytest.mark.parametrize("key", ["source", "column", "noisy", "label"])
def test_sorted_rows_give_the_same_fit(key, n):
    rng = np.random.default_rng(n)
    sources = np.c_[rng.exponential(size=(n, 2)), rng.normal(size=(n, 4))]
    X = sources @ rng.normal(size=(6, 6))
    keys = {
        "source": sources[:, 0],
        "column": -X[:, 2],
        "noisy": sources[:, 0] + 0.3 * rng.normal(size=n),
        "label": 3 * np.digitize(sources[:, 0], [0.4, 1]) + np.digitize(sources[:, 1], [0.4, 1]),
    }
    plain, by_key = (
        RefinedSICS("auto").fit(T) for T in (X, X[np.argsort(keys[key], kind="stable")])
    )
    assert (plain.n_components_, by_key.summary()) == (2, plain.summary())


@pytest.mark.filterwarnings("ignore:.*set aside:sics.DataWarning")
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_real_tables_that_come_sorted_by_label(load):
    X = load().data
    assert count(X) == count(np.random.default_rng(0).permutation(X)) > 0


@heavy_tails
@pytest.mark.parametrize(("p", "spread"), [(3, 2), (8, 2), (8, 0.3)])
def test_a_group_of_another_spread_is_one_source(p, spread):
    counts = []
    for rng in generators(5):
        X, group = rng.normal(size=(2000, p)), rng.random(2000) < 0.15
        X[group] = spread * X[group] + 10 * np.eye(p)[0]
        counts.append(count(X @ rng.normal(size=(p, p))))
    assert sorted(counts)[:4] == [1] * 4


@heavy_tails
def test_sources_that_share_a_scale_only_with_each_other_stay():
    rng = np.random.default_rng(0)
    beats = np.where(rng.random((3000, 1)) < 0.1, 3, 1)
    sources = np.c_[beats * rng.normal(size=(3000, 2)), rng.normal(size=(3000, 4))]
    assert count(sources @ rng.normal(size=(6, 6))) == 2


@heavy_tails
def test_noise_with_heavy_tails_does_not_take_a_sources_place():
    rng = np.random.default_rng(0)
    values, scales, _ = BENCH["elliptical"](rng, 6000, 5, 4)
    sources = np.c_[rng.logistic(size=6000), values * scales]
    X = sources @ rng.normal(size=(6, 6))
    assert correlations(sources[:, :1], RefinedSICS().fit(X).transform(X))[0, 0] > 0.95


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize("shape", [(60, 200), (200, 10), (1000, 20)])
def test_unrelated_skewed_columns_are_not_joined(shape):
    sizes = [RefinedSICS("auto").fit(rng.lognormal(size=shape)).n_nonzero_ for rng in generators(8)]
    assert min(map(len, sizes)) >= 9
    assert sum(own.max() > 1 for own in sizes) <= 1


@pytest.mark.parametrize("kind", ["AR(1) at 0.8", "0.9 at lag 7", "5 visits, sorted by subject"])
def test_wide_noise_has_no_factors(kind):
    values = KINDS[kind](np.random.default_rng(0), 300, 601).values
    X = values[:, 1:]
    assert FactorSICS().fit(X).n_components_ == 0
    X[:, :20] += 2 * values[:, :1]
    assert correlations(values[:, :1], FactorSICS().fit(X).transform(X))[0].max() > 0.95


def test_groups_in_any_container():
    X, groups, _ = BENCH["with_source"]("5 visits, in random order, with `groups`", 1000, 4, 0)
    expected, names = RefinedSICS().fit(X, groups=groups), [f"id {own}" for own in groups]
    assert "dependence between rows" in pickle.loads(pickle.dumps(expected)).summary()
    assert expected.standard_errors_.max() > 1.3 * RefinedSICS().fit(X).standard_errors_.max()
    dates = np.datetime64("2020-01-01") + groups
    for given in (
        names,
        pd.Series(names, dtype="category"),
        pl.Series(names),
        dates,
        da.from_array(groups),
    ):
        assert RefinedSICS().fit(X, groups=given).summary() == expected.summary()
    assert RefinedSICS().fit(da.from_array(X), groups=groups).summary() == expected.summary()
    assert (
        make_pipeline(RefinedSICS()).fit(X, refinedsics__groups=groups)[0].summary()
        == expected.summary()
    )


@pytest.mark.parametrize("call", [RefinedSICS().fit, causal_graph, stability_selection])
@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (np.arange(49), "one label for each of the 50 rows"),
        ("subject", "Pass the labels themselves"),
        ([None, *range(49)], "missing labels"),
        (np.r_[np.nan, np.arange(49)], "missing labels"),
        (pd.array([pd.NA, *"ab" * 24, "c"], dtype="string"), "missing labels"),
        ([{}] * 50, "numbers or text"),
    ],
)
def test_bad_groups(call, groups, message):
    with pytest.raises(InputError, match=message):
        call(datasets.make_sparse_ica(50, 3, 2).X, groups=groups)


@pytest.mark.parametrize("n_groups", [1, 2, 5])
def test_a_few_batches_that_are_alike_cost_nothing(n_groups):
    data, groups = datasets.make_sparse_ica(1500, 6, 3), np.arange(1500) % n_groups
    assert count(data.X, groups) == 2
    selected = stability_selection(data.X, groups=groups, n_subsamples=8).selected
    assert set(selected) == set(data.unmixing[:2].nonzero()[1])


def test_no_lag_reaches_across_groups():
    rng = np.random.default_rng(0)
    sources = [lfilter([1], [1, -a], rng.normal(size=(200, 20)), axis=0) for a in (0.9, 0.3, -0.6)]
    sources = np.stack(sources, axis=-1).reshape(-1, 3)
    X = sources @ rng.normal(size=(3, 3))
    model = RefinedSICS("auto", max_lag=2).fit(X, groups=np.arange(4000) % 20)
    assert correlations(sources, model.transform(X)).max(axis=1).min() > 0.99


@pytest.mark.parametrize("kind", ["independent rows", "each row twice", "0.9 at lag 24"])
def test_the_default_selection_takes_nothing_from_noise(kind):
    X = KINDS[kind](np.random.default_rng(0), 1000, 8).values
    result = stability_selection(X, n_subsamples=20)
    assert (result.method, result.selected_names) == ("refined", [])


@pytest.mark.parametrize(
    "option", [{"scatter": "robust"}, {"n_nonzero": [2]}, {"standardize": True}]
)
def test_an_option_of_the_papers_selects_its_method(option):
    X = datasets.make_sparse_ica(200, 4, 2).X
    assert stability_selection(X, n_subsamples=2, **option).method == "sics"


@pytest.mark.parametrize("seed", range(4))
def test_near_copies_count_together(seed):
    data = datasets.make_sparse_ica(2000, 12, 4, sources=["laplace"], random_state=seed)
    true, rng = np.flatnonzero(data.unmixing[0]), np.random.default_rng(seed)
    origins = np.r_[np.arange(12), true, true]
    X = data.X[:, origins] + 0.02 * data.X.std(axis=0)[origins] * rng.normal(size=(2000, 20))
    assert set(origins[stability_selection(X, n_subsamples=30).selected]) == set(true)


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_the_way_out_of_mostly_equal_rows_works():
    X = np.random.default_rng(0).laplace(size=(40, 25))
    X[:24] = X[0]
    with pytest.raises(InputError, match="one of each repeated row"):
        stability_selection(X, n_subsamples=4)
    assert stability_selection(np.unique(X, axis=0), n_subsamples=4).n_failed == 0
    with pytest.raises(InputError, match="each half needs 4"):
        stability_selection(X[-7:, :2])
