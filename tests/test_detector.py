import pickle

import numpy as np
import pandas as pd
import pytest
from sics import OutlierDetector, datasets, plot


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


def test_heavy_tails_are_not_defects():
    X = np.random.default_rng(0).standard_t(5, size=(3000, 8))
    assert 0.005 < np.mean(OutlierDetector().fit_predict(X) == -1) < 0.03


def test_a_weak_defect_stands_out_along_a_strong_one():
    X = np.random.default_rng(0).normal(size=(2000, 100))
    X[[3, 4], 0] = 60, 6
    model = OutlierDetector(false_alarm_rate=0.004).fit(X)
    assert model.n_components_ == 1
    assert model.predict(X)[[3, 4]].tolist() == [-1, -1]
    assert model.predict(np.eye(100)[[50]] * 15) == -1  # a defect of a new kind


@pytest.mark.parametrize("kind", ["cluster", "diffuse"])
def test_a_large_group_does_not_hide_itself(kind):
    dirty = datasets.contaminate(correlated(600, 6, 0), 0.25, kind=kind, scale=30)
    flagged = OutlierDetector().fit_predict(dirty.X) == -1
    assert flagged[dirty.outliers].all()
    assert flagged[~dirty.outliers].mean() < 0.04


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
