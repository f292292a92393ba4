import pickle

import numpy as np
import pandas as pd
import pytest
from sics import InputError, OutlierDetector, plot


def correlated(n, p, seed):
    root = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(p), range(p))))
    return np.random.default_rng(seed).normal(size=(n, p)) @ root.T


@pytest.mark.parametrize("rate", [0.02, 0.05])
@pytest.mark.parametrize(("n", "p"), [(300, 5), (400, 40)])
def test_the_false_alarm_rate_on_fitted_and_on_new_rows(n, p, rate):
    shares = []
    for seed in range(10):
        X = correlated(2 * n, p, seed)
        flagged = OutlierDetector(false_alarm_rate=rate).fit(X[:n]).predict(X) == -1
        shares.append([flagged[:n].mean(), flagged[n:].mean()])
    np.testing.assert_allclose(np.mean(shares, axis=0), rate, rtol=0.4)


def test_a_weak_defect_stands_out_along_a_strong_one():
    X = np.random.default_rng(0).normal(size=(2000, 100))
    X[[3, 4], 0] = 60, 6
    model = OutlierDetector(false_alarm_rate=0.004).fit(X)
    assert model.n_components_ == 1
    assert model.predict(X)[[3, 4]].tolist() == [-1, -1]
    assert model.predict(np.eye(100)[[50]] * 15) == -1  # a defect of a new kind


def test_explain_names_the_shifted_columns_in_their_units():
    rng, units = np.random.default_rng(1), np.logspace(-4, 4, 80)
    X, columns = correlated(1500, 80, 0), [rng.choice(80, 3, replace=False) for _ in range(30)]
    for row, chosen in enumerate(columns):
        X[row, chosen] += [4, -4, 4]
    X = pd.DataFrame(X * units).rename(columns=str)
    model = OutlierDetector().fit(X)
    reasons = model.explain(X)
    assert list(reasons) == np.flatnonzero(model.predict(X) == -1).tolist()
    assert (
        np.mean([{*map(int, reasons[row])} == {*chosen} for row, chosen in enumerate(columns)])
        >= 0.9
    )
    np.testing.assert_allclose(
        [reasons[0][str(j)] / units[j] for j in columns[0]], [4, -4, 4], atol=1.5
    )
    assert pickle.loads(pickle.dumps(model)).explain(X) == reasons

    ax = plot.outliers(model, X)
    assert len(ax.collections[1].get_offsets()) == len(reasons)
    assert ax.texts[0].get_text().startswith(f"{np.argmin(model.score_samples(X))}: ")


@pytest.mark.parametrize("value", [999999999, 1e30])
def test_sentinels_beside_a_rare_category(value):
    X = np.c_[correlated(400, 4, 0), np.arange(400) % 20 == 0]
    X[[5, 6], :4] = value
    assert OutlierDetector().fit_predict(X)[[5, 6]].tolist() == [-1, -1]


def test_a_row_scores_alike_alone_and_on_any_number_of_threads():
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_t(4, (5000, 30)), rng.integers(3, size=(5000, 4))]
    X[:, 0] += X[:, -1]
    X[rng.random(X.shape) < 0.02] = np.nan
    one, two = (OutlierDetector(missing="estimate", n_jobs=n).fit(X[:3000]) for n in (1, 2))
    assert np.array_equal(one.p_values(X), two.p_values(X))
    alone = [one.score_samples(row[None])[0] for row in X[2990:3010]]
    np.testing.assert_allclose(alone, one.score_samples(X)[2990:3010], rtol=1e-9)


@pytest.mark.parametrize("value", [1e150, -1.7e308])
def test_huge_new_values_are_flagged_with_finite_scores(value):
    X = np.c_[correlated(500, 4, 0), np.arange(500) % 3]
    model, new = OutlierDetector().fit(X), np.where(np.eye(5), value, X[:5])
    assert np.all(np.isfinite(model.score_samples(new)) & (model.p_values(new) == 0))
    assert [next(iter(names)) for names in model.explain(new).values()] == [
        f"x{j}" for j in range(5)
    ]


def test_time_series_must_be_a_flag():
    with pytest.raises(InputError, match="time_series"):
        OutlierDetector(time_series="yes").fit(correlated(50, 2, 0))
