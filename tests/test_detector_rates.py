"""The detector flags its share of ordinary rows, and all that lie apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from sics import DataWarning, OutlierDetector, datasets


def factors(rng, n, p=8):
    return rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) + 0.5 * rng.normal(size=(n, p))


def mixed(rng, n):
    level = rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05])
    numbers = factors(rng, n, 5) + np.array([0, 5, -3, 9])[level, None]
    others = [
        rng.lognormal(size=n),
        rng.poisson(3, n),
        rng.random(n) < 0.1,
        rng.integers(5, size=n),
    ]
    return np.c_[numbers, level, np.transpose(others)]


TABLES = {
    "gaussian": factors,
    "wide": lambda rng, n: factors(rng, n, 100),
    "t(5)": lambda rng, n: rng.standard_t(5, (n, 8)) @ rng.normal(size=(8, 8)),
    "lognormal": lambda rng, n: rng.lognormal(size=(n, 8)),
    "uniform": lambda rng, n: rng.random((n, 3)),
    "mixed": mixed,
    "binary": lambda rng, n: 1.0 * (rng.random((n, 25)) < np.linspace(0.03, 0.5, 25)),
    "counts": lambda rng, n: 1.0 * rng.poisson(np.linspace(0.3, 6, 16), (n, 16)),
    "mostly zero": lambda rng, n: rng.lognormal(size=(n, 6)) * (rng.random((n, 6)) < 0.3),
}


def flags(X, **options):
    return OutlierDetector(**options).fit_predict(X) == -1


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("kind", TABLES)
def test_two_in_a_hundred_ordinary_rows_are_flagged(kind, gaps):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        X = TABLES[kind](rng, 6000)
        X[rng.random(X.shape) < gaps] = np.nan
        flagged = OutlierDetector(missing="estimate").fit(X[:2000]).predict(X) == -1
        assert 0.01 < flagged[:2000].mean() < 0.04
        assert 0.01 < flagged[2000:].mean() < 0.04


def test_rows_with_few_cells_are_flagged_as_often_as_whole_ones():
    rng = np.random.default_rng(0)
    X = factors(rng, 16_000, 12)
    model, new = OutlierDetector(missing="estimate").fit(X[:8000]), X[8000:]
    for n_seen in (1, 3, 9):
        new = np.where(np.arange(12) < n_seen, X[8000:], np.nan)
        assert 0.012 < np.mean(model.predict(new) == -1) < 0.028
    assert model.predict(np.full((1, 12), np.nan)) == 1


@pytest.mark.parametrize("kind", ["gaussian", "lognormal", "mixed", "binary"])
def test_p_values_are_uniform_and_agree_with_the_flags(kind):
    X = TABLES[kind](np.random.default_rng(0), 25_000)
    model = OutlierDetector().fit(X[:5000])
    values = model.p_values(X)
    assert stats.kstest(values[5000:], "uniform").statistic < 0.03
    assert 0.001 < np.mean(values[5000:] < 0.002) < 0.004
    assert np.all(np.diff(values[np.argsort(model.score_samples(X))]) >= -1e-12)
    for rate in (1e-6, 0.02, 0.3):
        refit = OutlierDetector(false_alarm_rate=rate).fit(X[:5000])
        assert np.array_equal(refit.predict(X) == -1, values < rate)


def test_p_values_of_gaussian_rows_are_those_of_theory():
    rng = np.random.default_rng(0)
    model, new = OutlierDetector().fit(rng.normal(size=(50_000, 4))), rng.normal(size=(500, 4))
    exact = stats.chi2.sf((new**2).sum(axis=1), 4)
    np.testing.assert_allclose(model.p_values(new), exact, rtol=0.2)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.1, 0.2, 0.3])
@pytest.mark.parametrize("kind", ["gaussian", "mixed"])
def test_scattered_rows_are_flagged_whatever_their_share(kind, share):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, bad = TABLES[kind](rng, 3000), np.arange(3000) < share * 3000
        X[bad] = rng.uniform(-4, 4, X[bad].shape) * X.std(axis=0)
        flagged = flags(X)
        assert flagged[bad].mean() >= 0.95
        assert flagged[~bad].mean() < 0.045


@pytest.mark.parametrize("share", [0.03, 0.3])
@pytest.mark.parametrize("kind", ["cluster", "point", "diffuse"])
@pytest.mark.parametrize("p", [6, 60])
def test_a_group_does_not_hide_itself(p, kind, share):
    X = factors(np.random.default_rng(0), 1000, p)
    dirty = datasets.contaminate(X, share, kind=kind, scale=30)
    flagged = flags(dirty.X)
    assert flagged[dirty.outliers].all()
    assert 0.01 < flagged[~dirty.outliers].mean() < 0.04


def test_dense_rows_stand_apart_in_a_sparse_binary_table():
    rng, bad = np.random.default_rng(0), np.arange(2000) % 10 == 0
    flagged = flags(rng.random((2000, 60)) < np.where(bad, 0.6, 0.05)[:, None])
    assert flagged[bad].mean() >= 0.95
    assert flagged[~bad].mean() < 0.04


def test_over_a_third_of_the_rows_are_flagged_across_a_void():
    X, bad = factors(np.random.default_rng(0), 1000), np.arange(1000) % 5 < 2
    X[bad] *= 100
    assert flags(X)[bad].all()


@given(
    st.integers(0, 10**6),
    st.sampled_from(["gaussian", "t(5)", "uniform"]),
    st.lists(st.tuples(st.integers(1, 80), st.floats(0, 4), st.booleans()), min_size=2, max_size=3),
)
def test_adding_outliers_unflags_none(seed, kind, batches):
    rng = np.random.default_rng(seed)
    X = TABLES[kind](rng, 600)
    root, p = np.linalg.cholesky(np.cov(X.T)), X.shape[1]
    for count, decades, is_cluster in batches:
        ways = rng.normal(size=(1 if is_cluster else count, p))
        shifts = 20 * 10**decades * ways / np.linalg.norm(ways, axis=1, keepdims=True)
        X = np.r_[X, X[:600].mean(axis=0) + (shifts + rng.normal(size=(count, p))) @ root.T]
        assert flags(rng.permutation(X[:600]).tolist() + X[600:].tolist())[600:].all()


def slow(seed, n=600):
    noise = np.random.default_rng(seed).normal(size=(11 * n, 20))
    X = signal.lfilter([1], [1, -0.9], noise, axis=0)[100:]
    return X[:n], X[n:]


def test_a_series_keeps_its_rate_if_blocks_are_held_out():
    shares = []
    for seed in range(8):
        X, new = slow(seed)
        with pytest.warns(DataWarning, match="Pass time_series=True"):
            plain = OutlierDetector(time_series=False).fit(X)
        model = OutlierDetector().fit(X)
        assert np.array_equal(
            model.p_values(new), OutlierDetector(time_series=True).fit(X).p_values(new)
        )
        shares.append(
            [np.mean(d.predict(T) == -1) for d, T in [(plain, new), (model, X), (model, new)]]
        )
    plain, fitted, new = np.mean(shares, axis=0)
    assert plain > 0.1
    assert 0.01 < fitted < 0.04
    assert 0.01 < new < 0.05


def test_a_short_table_is_not_taken_for_a_series():
    X = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(60, 3)), axis=0)
    plain = OutlierDetector(time_series=False).fit(X)
    assert np.array_equal(OutlierDetector().fit(X).p_values(X), plain.p_values(X))


def test_a_long_fault_in_a_series_is_flagged():
    X, _ = slow(0, 2000)
    X[700:1100, 3] += 40
    flagged = flags(X, time_series=True)
    assert flagged[700:1100].all()
    assert np.delete(flagged, slice(700, 1100)).mean() < 0.04
