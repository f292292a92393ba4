"""`max_rank`, against NumPy's principal axes and planted sources."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sics
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import matches
from scipy.linalg import subspace_angles
from sics import RefinedSICS
from sics.datasets import contaminate
from sklearn.base import clone
from sklearn.decomposition import FastICA

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")


def planted(n=2000, p=40, k=5, noise=0.5, seed=0):
    """The table, its sources of unit variance, and their mixing, one row for each."""
    rng = np.random.default_rng(seed)
    draws = (
        lambda: rng.laplace(size=n) / np.sqrt(2),
        lambda: rng.uniform(-1, 1, n) * np.sqrt(3),
        lambda: rng.exponential(size=n) - 1,
    )
    sources, mixing = np.transpose([draws[j % 3]() for j in range(k)]), rng.normal(size=(k, p))
    return sources @ mixing + noise * rng.normal(size=(n, p)) + 7, sources, mixing


def principal(X):
    _, values, axes = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return values**2, axes


@pytest.mark.parametrize(("n", "p"), [(2000, 40), (400, 3000), (1500, 300)])
def test_the_fit_is_that_to_the_principal_scores(n, p):
    X, sources, _ = planted(n, p)
    model = RefinedSICS(None, max_rank=5, outliers="none").fit(X)
    axes = principal(X)[1][:5]
    assert subspace_angles(model.components_.T, axes.T).max() < 1e-3
    assert subspace_angles(model.mixing_, axes.T).max() < 1e-3
    direct = RefinedSICS(None, None, outliers="none").fit(X @ axes.T)
    assert matches(direct.transform(X @ axes.T), model.transform(X)).min() > 0.9999
    assert matches(sources, model.transform(X)).min() > 0.98
    assert (model.rank_, model.scatters_) == (5, None)
    assert (model.n_nonzero_ == p).all()
    assert (model.components_[:, 0] > 0).all()
    np.testing.assert_allclose(model.location_, X.mean(axis=0))
    np.testing.assert_allclose(model.transform(X).var(axis=0), 1, rtol=1e-6)
    parts = [(X - model.remove(X, j)).var(axis=0).sum() for j in range(5)]
    np.testing.assert_allclose(model.explained_variance_ratio_, parts / X.var(axis=0).sum(), 1e-6)
    rest = (X - X.mean(axis=0)) @ (np.eye(p) - axes.T @ axes)
    np.testing.assert_allclose(model.remove(X, range(5)) - X.mean(axis=0), rest, atol=1e-2)


@given(st.integers(0, 999), st.floats(0.2, 0.99), st.sampled_from([(300, 12), (100, 500)]))
@settings(max_examples=15)
def test_a_share_takes_the_fewest_axes_that_have_it(seed, share, shape):
    rng = np.random.default_rng(seed)
    X = rng.laplace(size=shape) * 0.9 ** np.arange(shape[1])
    variances = principal(X)[0]
    count = 1 + np.searchsorted(variances.cumsum() / variances.sum(), share)
    assert RefinedSICS(max_rank=share, outliers="none").fit(X).rank_ == count


def spoilt(X, kind, rng):
    if kind in ("diffuse", "point", "cluster"):
        result = contaminate(X, 0.1, kind=kind, scale=3)
        return result.X, result.outliers
    X, bad, p = X.copy(), rng.random(len(X)) < 0.1, X.shape[1]
    X[bad] = {
        "gross": 100 * rng.normal(size=(bad.sum(), p)),
        "sentinel": 1e12,
        "scaled": 1e6 * X[bad],
    }[kind]
    return X, bad


@pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")
@pytest.mark.parametrize("kind", ["diffuse", "point", "cluster", "gross", "sentinel", "scaled"])
@pytest.mark.parametrize(("n", "p", "noise"), [(2000, 40, 0.5), (500, 600, 0.5), (2000, 40, 0)])
def test_outliers_do_not_turn_the_subspace(kind, n, p, noise):
    X, sources, mixing = planted(n, p, noise=noise)
    X, bad = spoilt(X - 7, kind, np.random.default_rng(1))
    model = RefinedSICS(None, max_rank=5).fit(X)
    assert subspace_angles(model.mixing_, mixing.T).max() < 0.05
    assert matches(sources[~bad], model.transform(X)[~bad]).min() > 0.98
    assert not model.inlier_mask_[bad].any()
    assert model.inlier_mask_[~bad].mean() > 0.99
    assert (model.robust_distance(X)[bad] > model.distance_cutoff_).all()
    assert np.mean(model.robust_distance(X)[~bad] > model.distance_cutoff_) < 0.02


@pytest.mark.parametrize("kind", ["blink", "switch"])
def test_a_rare_source_takes_an_axis_and_keeps_its_rows_without_one(kind):
    X, sources, _ = planted(4000)
    rng = np.random.default_rng(1)
    rare = 20.0 * (rng.random(4000) < 0.05)
    if kind == "blink":
        rare = np.convolve(np.arange(4000) % 400 == 50, 30 * np.hanning(30), "same")
    X += np.outer(rare, rng.normal(size=40))
    model = RefinedSICS(None, max_rank=6, time_series=True).fit(X)
    assert matches(np.c_[sources, rare], model.transform(X)).min() > 0.98
    assert model.inlier_mask_.mean() > 0.99
    assert model.set_params(max_rank=2).fit(X).inlier_mask_.mean() > 0.99


def modules(seed, count, n=2500, p=100):
    """Small groups of genes, under broad factors and noise whose size varies by gene."""
    rng, members = np.random.default_rng(seed), np.zeros((n, count))
    for column in members.T:
        genes = rng.choice(n, int(5 * 8 ** rng.random()), replace=False)
        column[genes] = rng.uniform(0.5, 1.5, len(genes)) * rng.uniform(4, 10)
    rest = 0.7 * rng.normal(size=(n, 15)) @ rng.normal(size=(15, p)) + 4 * rng.normal(size=(n, p))
    return members @ rng.normal(size=(count, p)) + rng.lognormal(0, 0.35, (n, 1)) * rest, members


@pytest.mark.filterwarnings("ignore:.* of 2000 rows")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.1, 0.25])
def test_a_cluster_among_the_central_rows_takes_no_axis(share, seed):
    rng, m = np.random.default_rng(seed), int(share * 2000)
    sources = rng.laplace(size=(2000, 5)) * [2, 1, 0.5, 0.3, 0.2]
    X = sources @ rng.normal(size=(5, 40)) + 0.5 * rng.normal(size=(2000, 40))
    X[:m] = 2 * rng.normal(size=40) + 0.05 * rng.normal(size=(m, 40))
    scores = RefinedSICS(None, max_rank=5).fit(X).transform(X[m:])
    # Noise leaves the weakest source a correlation of about 0.95, and without its axis it has none.
    assert np.abs(np.corrcoef(sources[m:].T, scores.T)[:5, 5:]).max(axis=1).min() > 0.8


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_more_modules_than_axes_are_kept_apart_as_well_as_by_fastica():
    found = []
    for seed in range(4):
        X, members = modules(seed, 50)
        reduced = X @ principal(X)[1][:35].T
        scores = (
            RefinedSICS(None, max_rank=35).fit_transform(X),
            FastICA(35, random_state=0).fit_transform(X),
            RefinedSICS(None, None).fit_transform(reduced),
        )
        found.append([np.mean(matches(members, own) ** 2) for own in scores])
    ours, peer, fitted = np.mean(found, axis=0)
    assert ours > max(peer, fitted)


def test_modules_that_no_other_row_shows_are_all_found():
    rng, members = np.random.default_rng(0), np.zeros((4000, 20))
    for column in members.T:
        genes = rng.choice(4000, rng.integers(8, 60), replace=False)
        column[genes] = rng.uniform(1, 3, len(genes))
    X = members @ rng.normal(size=(20, 200)) + 0.3 * rng.normal(size=(4000, 200))
    assert matches(members, RefinedSICS("auto", max_rank=20).fit_transform(X)).min() > 0.9


def test_weak_sources_are_kept_where_all_are_asked_for():
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(2000, 50))
    X = sources @ rng.normal(size=(50, 500)) + rng.normal(size=(2000, 500))
    assert matches(sources, RefinedSICS(None, max_rank=50).fit_transform(X)).min() > 0.9


@pytest.mark.parametrize("noise", [0.2, 2])
def test_intervals_cover(noise):
    """Under round noise, the loadings tend to those of the pseudo-inverse, at unit variance."""
    hits = []
    for seed in range(25):
        X, _, mixing = planted(3000, 60, 3, noise, seed)
        left, _, right = np.linalg.svd(mixing, full_matrices=False)
        mixing = np.sqrt(60) * left @ right
        X = planted(3000, 60, 3, 0, seed)[1] @ mixing
        X += noise * np.random.default_rng(seed + 99).normal(size=X.shape)
        truth = mixing / np.sqrt(60 * (60 + noise**2))
        model = RefinedSICS(None, max_rank=3).fit(X)
        for loadings, errors in zip(model.components_, model.standard_errors_, strict=True):
            nearest = truth[np.abs(truth @ loadings).argmax()]
            hits += list(np.abs(loadings - nearest * np.sign(nearest @ loadings)) < 1.96 * errors)
    assert 0.92 < np.mean(hits) < 0.98


def test_a_rank_that_cuts_nothing_is_the_dense_fit():
    X = planted(p=6, k=6)[0] * np.logspace(-8, 8, 6)
    dense = RefinedSICS(None, None).fit(X).components_
    assert np.array_equal(RefinedSICS(None, max_rank=6).fit(X).components_, dense)


@pytest.mark.parametrize("rounded", [lambda X: X, np.float32, lambda X: X.round(3)])
def test_rounding_is_no_axis(rounded):
    X = rounded(planted(noise=0)[0])
    assert RefinedSICS(None, max_rank=20).fit(X).rank_ == 5
    with pytest.raises(sics.DegenerateDataError, match="n_components=5 or fewer"):
        RefinedSICS(6, max_rank=20).fit(X)


@pytest.mark.parametrize("factor", [1e-13, 1e13])
def test_scale_order_and_threads_change_nothing(factor):
    X = contaminate(planted(600, 300)[0], 0.05, scale=30).X
    model = RefinedSICS(3, max_rank=5, n_jobs=1).fit(X)
    assert np.array_equal(clone(model).set_params(n_jobs=3).fit(X).components_, model.components_)
    other = clone(model).fit(factor * X[:, ::-1])
    assert np.array_equal(other.inlier_mask_, model.inlier_mask_)
    difference = np.abs(factor * other.components_[:, ::-1]) - np.abs(model.components_)
    assert np.abs(difference / model.standard_errors_).max() < 0.1


@pytest.mark.filterwarnings("ignore:Cells in")
@pytest.mark.parametrize(
    ("n", "p", "value"), [(2000, 40, np.nan), (400, 500, np.nan), (2000, 40, 40)]
)
def test_missing_and_wrong_cells_are_filled_and_marked(n, p, value):
    X, sources, _ = planted(n, p)
    bad = np.random.default_rng(1).random(X.shape) < 0.02
    spoilt = X + np.where(bad, value, 0)
    model = RefinedSICS(None, max_rank=5, missing="estimate").fit(spoilt)
    assert model.cell_mask_[bad].all()
    assert model.cell_mask_[~bad].mean() < 1e-3
    assert matches(sources, model.transform(np.where(bad, np.nan, X))).min() > 0.98


def test_a_constant_column_is_named_and_the_fit_is_stored():
    X = pd.DataFrame(planted()[0]).add_prefix("v").assign(v3=2.0)
    with pytest.warns(sics.DataWarning, match="constant in column 'v3'"):
        model = RefinedSICS(2, max_rank=5).fit(X)
    assert (model.components_[:, 3] == 0).all()
    assert (model.remove(X, 0)["v3"] == 2).all()
    opened = pickle.loads(pickle.dumps(model))
    assert np.array_equal(opened.robust_distance(X), model.robust_distance(X))
    with pytest.raises(sics.DegenerateDataError, match="'v3'"):
        clone(model).set_params(redundant="raise").fit(X)
    X = X.drop(columns="v3")
    distances = model.set_params(max_rank=None).fit(X).robust_distance(X)
    assert np.array_equal(distances, RefinedSICS(2).fit(X).robust_distance(X))


def test_few_rows_for_each_axis():
    X, sources, _ = planted(60, 500, 3, noise=0.1)
    scores = RefinedSICS(None, max_rank=20).fit_transform(X)
    assert scores.shape == (60, 20)
    assert subspace_angles(scores, sources - sources.mean(axis=0)).max() < 0.02
    for max_rank in (100, 10**6):
        model = RefinedSICS(2, max_rank=max_rank).fit(X)
        assert model.rank_ == 58
        assert np.isfinite(model.standard_errors_).all()


def test_dask_streams_the_same_fit():
    X, sources, _ = planted(70_000, 12, 3)
    X, bad = spoilt(X, "gross", np.random.default_rng(1))
    X[::1000, 2] = np.nan
    options = {"max_rank": 3, "missing": "estimate"}
    local = RefinedSICS(None, **options).fit(X)
    chunks = da.from_array(X, chunks=(9000, 12))
    model = RefinedSICS(None, **options).fit(chunks)
    assert np.abs((model.components_ - local.components_) / local.standard_errors_).max() < 3
    assert not model.inlier_mask_.compute()[bad].any()
    assert np.array_equal(model.cell_mask_.compute(), np.isnan(X))
    assert matches(sources[~bad], model.transform(chunks).compute()[~bad]).min() > 0.97


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(
            ({"max_rank": bad}, "max_rank must be")
            for bad in (0, -1, 1.0, 2.5, 0.0, True, "a", np.nan)
        ),
        ({"max_rank": 3, "n_components": 4}, "raise max_rank"),
        ({"max_rank": 3, "n_nonzero": 2}, "dense"),
        ({"max_rank": 0.3, "n_components": 5}, "subspace of X has rank"),
    ],
)
def test_bad_options_say_what_to_do(options, words):
    with pytest.raises(sics.InputError, match=words):
        RefinedSICS(**options).fit(planted()[0])
