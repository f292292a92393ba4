"""Tables in which nearly every direction has a source."""

import numpy as np
import pytest
from oracles import matches
from sics import RefinedSICS
from sics.metrics import minimum_distance_index

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")


def cramer_rao_leak(information, n):
    """The least error between two sources of this Fisher information (Tichavský et al. 2006)."""
    return np.sqrt(information / (information**2 - 1) / n)


def fit_mixture(sources, n_noise, rng):
    """The model, and the scores of its significant components."""
    Z = np.c_[sources, rng.normal(size=(len(sources), n_noise))]
    X = Z @ rng.normal(size=(Z.shape[1], Z.shape[1]))
    model = RefinedSICS(None).fit(X)
    return model, model.transform(X)[:, model.significant_]


@pytest.mark.parametrize(("n", "n_noise"), [(2800, 0), (3200, 6)])
def test_their_number_vouches_for_weak_sources(n, n_noise):
    """Tested one by one against a search of 64 columns, about half would be called noise."""
    shares = []
    for rng in np.random.default_rng(0).spawn(5):
        sources = rng.laplace(size=(n, 64 - n_noise))
        model, scores = fit_mixture(sources, n_noise, rng)
        assert model.converged_
        assert matches(scores, sources).min() > 0.9
        shares.append(np.mean(matches(sources, scores) > 0.95))
    assert np.mean(shares) > 0.9


def test_it_does_not_vouch_for_the_noise_beside_them():
    counts = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        sources = rng.standard_t(5, (5000, 90))
        model, scores = fit_mixture(sources, 6, rng)
        assert matches(scores, sources).min() > 0.9
        counts.append(model.significant_.sum())
    assert np.median(counts) >= 85


def test_a_table_longer_than_the_search_is_as_accurate_as_all_its_rows_allow():
    """Only 50,000 rows are searched. A fit to those alone would be 2.4 times as far out."""
    n, leaks = 300_000, []
    for rng in np.random.default_rng(0).spawn(4):
        mixing = rng.normal(size=(5, 5))
        model = RefinedSICS(None, None).fit(rng.logistic(size=(n, 5)) @ mixing.T)
        assert model.converged_
        gains = np.sort(np.abs(model.components_ @ mixing), axis=1)
        leaks.append(gains[:, :-1] / gains[:, -1:])
    bound = cramer_rao_leak(np.pi**2 / 9, n)
    assert np.sqrt(np.mean(np.square(leaks))) == pytest.approx(bound, rel=0.25)


def test_weak_components_do_not_chase_chance_bumps_in_their_densities():
    """Without a penalty on roughness, the error is one and a half times the bound."""
    n, p, errors = 5000, 128, []
    for rng in np.random.default_rng(0).spawn(3):
        mixing = rng.normal(size=(p, p))
        model = RefinedSICS(None).fit(rng.standard_t(5, (n, p)) @ mixing.T)
        assert model.converged_
        errors.append(minimum_distance_index(model.components_, mixing))
    assert np.mean(errors) == pytest.approx(np.sqrt(p) * cramer_rao_leak(5 / 4, n), rel=0.25)
