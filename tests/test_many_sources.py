"""Tables in which nearly every direction has a source, and each is weak for so many columns."""

import numpy as np
import pytest
from oracles import matches
from sics import RefinedSICS

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")


def fit_mixture(sources, n_noise, rng):
    """The model, and the scores of its significant components."""
    Z = np.c_[sources, rng.normal(size=(len(sources), n_noise))]
    X = Z @ rng.normal(size=(Z.shape[1], Z.shape[1]))
    model = RefinedSICS(None).fit(X)
    return model, model.transform(X)[:, model.significant_]


@pytest.mark.parametrize(("n", "n_noise"), [(2400, 0), (2800, 6)])
def test_their_number_vouches_for_weak_sources(n, n_noise):
    rng, k = np.random.default_rng(0), 64 - n_noise
    sources = rng.laplace(size=(n, k))
    model, scores = fit_mixture(sources, n_noise, rng)
    assert model.converged_
    assert model.significant_.sum() == k
    assert matches(sources, scores).min() > 0.95


def test_it_does_not_vouch_for_the_noise_beside_them():
    rng = np.random.default_rng(0)
    sources = rng.standard_t(5, (5000, 90))
    model, scores = fit_mixture(sources, 6, rng)
    assert model.significant_.sum() >= 85
    assert matches(scores, sources).min() > 0.9


def test_a_table_longer_than_the_search_reaches_the_same_maximum():
    """Only 50,000 rows are searched, and the last steps on all rows are few."""
    rng = np.random.default_rng(0)
    X = rng.laplace(size=(60_000, 5)) @ rng.normal(size=(5, 5))
    usual, tight = (RefinedSICS(None, **options).fit(X) for options in ({}, {"tol": 1e-5}))
    assert usual.converged_
    assert np.all(np.abs(usual.components_ - tight.components_) < 0.2 * tight.standard_errors_)
