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
    """With fitted densities, the error is one and a half times the bound."""
    n, p, errors = 5000, 128, []
    for rng in np.random.default_rng(0).spawn(3):
        mixing = rng.normal(size=(p, p))
        model = RefinedSICS(None).fit(rng.standard_t(5, (n, p)) @ mixing.T)
        assert model.converged_
        errors.append(minimum_distance_index(model.components_, mixing))
    assert np.mean(errors) == pytest.approx(np.sqrt(p) * cramer_rao_leak(5 / 4, n), rel=0.25)


LAWS = {
    "Laplace": lambda rng, shape: rng.laplace(size=shape),
    "logistic": lambda rng, shape: rng.logistic(size=shape),
    "uniform": lambda rng, shape: rng.uniform(size=shape),
    "sine": lambda rng, shape: np.sin(2 * np.pi * rng.uniform(size=shape)),
    "skewed": lambda rng, shape: rng.gamma(3, size=shape),
}


@pytest.mark.parametrize(
    ("law", "n", "p"),
    [
        ("Laplace", 600, 20),
        ("Laplace", 1000, 48),
        ("logistic", 3000, 20),
        ("uniform", 400, 12),
        ("uniform", 3000, 64),
        ("sine", 2000, 64),
        ("skewed", 1000, 32),
    ],
)
def test_sources_that_are_weak_alone_are_found_together(law, n, p):
    shares = []
    for rng in np.random.default_rng(0).spawn(4):
        sources = LAWS[law](rng, (n, p))
        X = sources @ rng.normal(size=(p, p))
        scores = (RefinedSICS(k).fit_transform(X) for k in (None, "auto"))
        shares.append([np.mean(matches(sources, own) > 0.9) for own in scores])
    every, significant = np.mean(shares, axis=0)
    assert every > 0.95
    assert significant > 0.9 * every


@pytest.mark.parametrize(("n", "p", "freedom"), [(1000, 10, 20), (500, 24, np.inf)])
def test_noise_does_not_vouch_for_itself(n, p, freedom):
    """A slight shared scale gives every direction the tails of a weak source."""
    n_false = 0
    for rng in np.random.default_rng(0).spawn(40):
        squares = rng.chisquare(freedom, (n, 1)) / freedom if freedom < np.inf else 1
        X = rng.normal(size=(n, p)) / np.sqrt(squares) @ rng.normal(size=(p, p))
        n_false += RefinedSICS("auto").fit(X).n_components_ > 0
    assert n_false <= 1


@pytest.mark.parametrize("p", [32, 33, 80])
def test_sparse_components_keep_their_zeros_among_dense_ones(p):
    """Above 32 columns, a quick check spares the dense ones their elimination."""
    rng = np.random.default_rng(p)
    unmixing = rng.normal(size=(p, p))
    unmixing[:3] = np.kron(np.eye(3, p), np.ones(4))[:, :p]
    sources = rng.laplace(size=(150 * p, p))
    model = RefinedSICS(None).fit(sources @ np.linalg.inv(unmixing).T)
    supports = {tuple(np.flatnonzero(row)) for row in model.components_ if 0 in row}
    assert supports == {tuple(np.flatnonzero(row)) for row in unmixing[:3]}


def test_a_slow_fit_settles_within_its_sampling_error():
    """Sources that share their scale in groups leave the likelihood nearly flat."""
    rng = np.random.default_rng(0)
    scales = np.repeat(np.exp(0.5 * rng.normal(size=(8000, 4))), 6, axis=1)
    X = rng.normal(size=(8000, 24)) * scales @ rng.normal(size=(24, 24))
    settled, exact = (RefinedSICS(None, tol=tol, max_iter=3000).fit(X) for tol in ("auto", 1e-4))
    assert settled.converged_
    assert exact.converged_
    assert 30 <= settled.n_iter_ < exact.n_iter_

    def likelihood(model):
        return model.negentropy_.sum() + np.linalg.slogdet(model.components_)[1]

    # Overfitting alone gains half a unit for each angle.
    assert len(X) * abs(likelihood(exact) - likelihood(settled)) < 24 * 23 / 4
