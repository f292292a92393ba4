"""`max_lag`, against planted autoregressions and SOBI's simplest form."""

import pickle
from pathlib import Path
from runpy import run_path

import dask.array as da
import numpy as np
import pytest
import sics
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import matches
from scipy.linalg import eigh
from scipy.signal import lfilter
from sics import RefinedSICS
from sics.datasets import contaminate, make_sparse_ica
from sics.metrics import minimum_distance_index
from sklearn.base import clone

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
BENCH = run_path(str(Path(__file__).parents[1] / "benches" / "series_models.py"))
mixture, tally, SIX, MIXED = (BENCH[name] for name in ("mixture", "tally", "SIX", "MIXED"))
MODELS = [(SIX, "Gaussian"), ([0.95] * 6, "Laplace"), ([0.8] * 6, "uniform"), (MIXED, "Laplace")]


def fit(X, n_components=None, **options):
    return RefinedSICS(n_components, **{"max_lag": 8, **options}).fit(X)


def error(model, truth):
    return minimum_distance_index(model.components_, np.linalg.inv(truth))


def test_gaussian_sources_are_parted_as_by_the_eigenvectors_of_one_lag():
    ratios = []
    for seed in range(8):
        X, truth = mixture(SIX, 5000, "Gaussian", seed)
        lagged = X[1:].T @ X[:-1]
        amuse = eigh(lagged + lagged.T, X.T @ X)[1].T
        model = fit(X, "auto")
        ratios.append(error(model, truth) / minimum_distance_index(amuse, np.linalg.inv(truth)))
        # What the past says of an autoregression of order one.
        gains = np.sort(-0.5 * np.log1p(-np.square(SIX)))[::-1]
        np.testing.assert_allclose(model.negentropy_, gains, atol=0.1)
    # For Gaussian autoregressions of order one, those eigenvectors are the efficient estimate.
    assert np.median(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("n_nonzero", [None, 3])
@pytest.mark.parametrize(("coefficients", "kind"), MODELS)
def test_sources_supports_and_intervals(coefficients, kind, n_nonzero):
    counts = np.zeros(3)
    for seed in range(15):
        X, truth = mixture(coefficients, 5000, kind, seed, n_nonzero)
        model = fit(X)
        assert model.converged_
        assert model.significant_.all()
        assert error(model, truth) < (0.12 if kind == "Gaussian" else 0.06)
        counts += tally(model, truth)
    assert counts[0] / counts[1] > 0.9
    assert counts[2] > 0.8 * 15 * 6


@given(st.integers(0, 999), st.sampled_from([(800, 6), (2000, 30)]), st.sampled_from([0, 0.05]))
@settings(max_examples=10)
def test_independent_rows_get_the_fit_without_lags(seed, shape, share):
    X = contaminate(make_sparse_ica(*shape, 4, random_state=seed).X, share).X
    without = RefinedSICS(2, time_series=True).fit(X)
    # Without lags the rows are sorted first, so the sums differ by rounding.
    assert np.all(
        np.abs(fit(X, 2).components_ - without.components_) <= 0.1 * without.standard_errors_
    )


@pytest.mark.parametrize("p", [2, 5, 20])
@pytest.mark.parametrize("coefficients", [0, 0.3, 0.9, (1.5, -0.8)])
def test_gaussian_sources_with_one_spectrum_are_noise(coefficients, p):
    fits = [
        fit(mixture([coefficients] * p, 2000, "Gaussian", seed)[0], "auto") for seed in range(5)
    ]
    assert [model.n_components_ for model in fits] == [0] * 5


def test_a_source_comes_before_slower_noise():
    rng = np.random.default_rng(0)
    source = lfilter([1], [1, -0.3], rng.laplace(size=4000))
    X = np.c_[source, lfilter([1], [1, -0.97], rng.normal(size=(4000, 6)), axis=0)]
    X = X @ rng.normal(size=(7, 7))
    for n_components in (1, "auto"):
        (scores,) = fit(X, n_components).transform(X).T
        assert abs(np.corrcoef(scores, source)[0, 1]) > 0.995


def in_noise(coefficients, kind, p, noise, seed):
    """A table of `p` noisy columns, and its sources."""
    (X, truth), rng = mixture(coefficients, 5000, kind, seed), np.random.default_rng(seed)
    sources = X @ truth.T
    return sources @ rng.normal(size=(len(truth), p)) + noise * rng.normal(size=(5000, p)), sources


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("p", [40, 100])
def test_slow_sources_stand_out_from_many_white_directions(p, seed):
    X, sources = in_noise([0.95] * 6, "Laplace", p, 0.5, seed)
    model = fit(X, 6)
    assert matches(sources, model.transform(X)).min() > 0.98
    assert model.significant_.all()
    assert fit(in_noise([0.95] * 6, "Gaussian", p, 0.1, seed)[0], "auto").n_components_ == 0


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_a_table_of_low_rank_with_no_whole_row():
    X, sources = in_noise(SIX, "Gaussian", 40, 0, 0)
    spoilt = np.where(np.random.default_rng(1).random(X.shape) < 0.3, np.nan, X)
    with pytest.raises(sics.DegenerateDataError, match="as max_rank"):
        fit(spoilt, missing="estimate")
    model = fit(spoilt, missing="estimate", max_rank=6)
    assert matches(sources, model.transform(X)).min() > 0.98


def test_the_papers_sparse_sources_are_found_under_a_filter():
    data = make_sparse_ica(1000, 100, 7, random_state=0)
    model = fit(lfilter([1], [1, -0.8], data.X, axis=0), 2)
    supports = (
        {tuple(np.flatnonzero(row)) for row in B} for B in (model.components_, data.unmixing[:2])
    )
    assert next(supports) == next(supports)


def test_counts_hold():
    X, truth = mixture(SIX, 5000, "Gaussian", 0, 3)
    model = fit(X, 2, n_nonzero=3)
    assert tally(model, truth)[2] == 2
    assert fit(X, n_nonzero=None).n_nonzero_.tolist() == [6] * 6


@pytest.mark.parametrize(("share", "size"), [(0.02, 10), (0.15, 10), (0.02, 1)])
def test_glitches_are_set_aside_even_if_only_their_neighbours_show_them(share, size):
    errors = []
    for seed in range(5):
        (X, truth), rng = mixture([0.95] * 6, 5000, "Laplace", seed), np.random.default_rng(99)
        bad = rng.random(5000) < share
        X[bad] = size * X.std(axis=0) * rng.normal(size=(bad.sum(), 6))
        model = fit(X)
        # A few of the small ones happen to lie near the rows that they replace.
        assert model.inlier_mask_[bad].mean() < (0.1 if size == 1 else 0.01)
        assert model.inlier_mask_[~bad].mean() > 0.97
        errors.append(error(model, truth))
    assert np.median(errors) < 0.05


@pytest.mark.parametrize("pattern", [0.01, 0.1, "dropout"])
@pytest.mark.parametrize(("coefficients", "kind"), MODELS[:2])
def test_missing_cells(coefficients, kind, pattern):
    ratios, counts = [], np.zeros(3)
    for seed in range(8):
        X, truth = mixture(coefficients, 5000, kind, seed)
        whole = error(fit(X), truth)
        if pattern == "dropout":
            X[1000:2000, 0], X[3000:3100] = np.nan, np.nan
        else:
            X[np.random.default_rng(99).random(X.shape) < pattern] = np.nan
        model = fit(X, missing="estimate")
        assert model.cell_mask_[np.isnan(X)].all()
        ratios.append(error(model, truth) / whole)
        counts += tally(model, truth)
    assert np.median(ratios) < 2
    assert counts[0] / counts[1] > 0.9


def test_waves_and_switches_are_sources():
    rng, t = np.random.default_rng(0), np.arange(6000)
    sources = np.c_[np.sin(0.05 * t), np.sin(0.31 * t), t // 700 % 2, rng.laplace(size=6000)]
    mixing = rng.normal(size=(4, 4))
    model = fit(sources / sources.std(axis=0) @ mixing.T)
    assert minimum_distance_index(model.components_, mixing) < 0.03
    assert model.converged_


def test_in_a_subspace_with_glitches():
    X, truth = mixture(SIX, 4000, "Gaussian", 0)
    sources, rng = X @ truth.T, np.random.default_rng(1)
    wide = sources @ rng.normal(size=(6, 1200)) + rng.normal(size=(4000, 1200))
    wide[::50] *= 20
    with pytest.raises(sics.DegenerateDataError, match=r"Pass max_rank=\d+"):
        fit(wide)
    model = fit(wide, max_rank=6)
    kept = np.arange(4000) % 50 > 0
    assert not model.inlier_mask_[~kept].any()
    assert matches(sources[kept], model.transform(wide)[kept]).min() > 0.98


def test_units_threads_storage_and_dask_change_nothing():
    X = mixture(MIXED, 3000, "Laplace", 0, 3)[0]
    model = fit(X, n_jobs=1)
    assert np.array_equal(fit(X, n_jobs=3).components_, model.components_)
    assert np.array_equal(fit(da.from_array(X, chunks=(700, 6))).components_, model.components_)
    assert np.array_equal(
        clone(pickle.loads(pickle.dumps(model))).fit(X).components_, model.components_
    )
    units = np.logspace(-8, 8, 6)
    difference = fit(X * units).components_ * units - model.components_
    assert (np.abs(difference) <= 0.1 * model.standard_errors_).all()


def test_a_dask_table_that_does_not_fit_is_refused():
    with pytest.raises(sics.InputError, match="max_lag"):
        fit(da.zeros((10**11, 4), chunks=(10**9, 4)))


def test_lags_beyond_the_rows_are_left_out():
    X, truth = mixture((0.9, -0.9), 200, "Gaussian", 0)
    assert error(fit(X, max_lag=10**9), truth) < 0.1


@pytest.mark.parametrize("bad", [-1, 1.5, None, True, "auto"])
def test_a_bad_lag_is_refused(bad):
    with pytest.raises(sics.InputError, match="max_lag must be an integer"):
        fit(np.eye(5), max_lag=bad)
