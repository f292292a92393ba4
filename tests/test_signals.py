"""Bursts, switches and other sources far from the bulk are signal, and glitches are not."""

import numpy as np
import pandas as pd
import pytest
from sics import DataWarning, InputError, RefinedSICS, causal_graph, datasets, metrics

pytestmark = pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")


def bursts(rng, n, count, height):
    signal = np.zeros(n)
    for start in rng.choice(n - 30, count):
        signal[start : start + 30] += height * np.hanning(30)
    return signal


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("glitches", [0, 60])
def test_a_blink_is_removed(seed, glitches):
    rng = np.random.default_rng(seed)
    artefact = np.outer(bursts(rng, 3000, 8, 25), rng.normal(size=6))
    X = rng.laplace(size=(3000, 5)) @ rng.normal(size=(5, 6)) + artefact
    X += 0.02 * rng.normal(size=X.shape)
    X[:glitches] = 10 * X.std(axis=0) * rng.normal(size=(glitches, 6))
    model = RefinedSICS("auto", time_series=True).fit(X)
    left = (model.remove(X, 0) - (X - artefact))[glitches:]
    assert np.linalg.norm(left.std(axis=0)) < 0.15 * np.linalg.norm(artefact.std(axis=0))
    assert model.inlier_mask_[:glitches].sum() <= glitches // 10
    assert model.inlier_mask_[glitches:].mean() > 0.995


def test_dependent_bursts_in_a_shared_subspace_stay():
    """Like a heartbeat, which is far out along three components at once."""
    rng = np.random.default_rng(0)
    Z, beat = rng.laplace(size=(3000, 8)), np.arange(3000) % 200 < 14
    Z[beat, :3] += 25 * rng.normal(size=(beat.sum(), 3))
    X = Z @ rng.normal(size=(8, 8))
    assert RefinedSICS().fit(X).inlier_mask_[beat].mean() > 0.98
    assert RefinedSICS(outliers="distance").fit(X).inlier_mask_[beat].mean() < 0.2


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 0.05, 0.1, 0.2])
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_a_switch_keeps_its_rows(noise, share):
    rng = np.random.default_rng(1)
    on = rng.random(1200) < share
    x = on + noise * rng.normal(size=1200)
    y = x + 0.5 * rng.laplace(size=1200)
    X = pd.DataFrame({"x": x, "y": y, "w": 0.8 * y + rng.laplace(size=1200)})
    model = RefinedSICS("auto").fit(X)
    assert model.inlier_mask_[on].mean() > 0.98
    assert np.abs(np.corrcoef(x, model.transform(X).T)[0, 1:]).max() > 0.99
    assert {edge[:2] for edge in causal_graph(X, n_bootstrap=20).edges} == {("x", "y"), ("y", "w")}


@pytest.mark.parametrize("seed", range(3))
def test_rounding_noise_changes_no_flag(seed):
    X = datasets.load_diabetes().X
    noise = 1e-15 * np.random.default_rng(seed).normal(size=X.shape)
    expected = RefinedSICS().fit(X).inlier_mask_
    for noisy in (X * (1 + noise), X + noise):
        assert np.array_equal(RefinedSICS().fit(noisy).inlier_mask_, expected)


@pytest.mark.parametrize("p", [3, 5, 8])
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_sources_that_are_mostly_zero(p, noise):
    rng = np.random.default_rng(p)
    Z = (rng.random((1500, p)) < 0.2) * rng.exponential(size=(1500, p))
    effects = 0.8 * np.eye(p, k=-1)
    mixing = np.linalg.inv(np.eye(p) - effects)
    X = (Z + noise * rng.normal(size=Z.shape)) @ mixing.T
    model = RefinedSICS(None).fit(X)
    assert metrics.minimum_distance_index(model.components_, mixing) < 0.01
    assert model.inlier_mask_.mean() > 0.97
    assert np.array_equal(
        causal_graph(X, n_bootstrap=200, threshold=0.7).adjacency != 0, effects != 0
    )


def test_a_shifted_copy_is_a_component_unless_distance_decides():
    X = datasets.make_sparse_ica(2000, 5, 3).X
    shifted = np.random.default_rng(0).random(2000) < 0.1
    X[shifted] += 30
    assert RefinedSICS().fit(X).inlier_mask_[shifted].all()
    assert not RefinedSICS(outliers="distance").fit(X).inlier_mask_[shifted].any()


def test_many_outliers_give_one_warning_and_can_be_kept():
    X = datasets.contaminate(datasets.make_sparse_ica(1000, 5, 3).X, 0.3, scale=50).X
    with pytest.warns(DataWarning, match='30. of 1000 rows.*outliers="none"') as caught:
        RefinedSICS().fit(X)
    assert len(caught) == 1
    with pytest.warns(DataWarning, match="set aside"):
        assert "n_outliers=30" in repr(causal_graph(X, n_bootstrap=2))
    assert RefinedSICS(outliers="none").fit(X).inlier_mask_.all()
    assert causal_graph(X, outliers="none", n_bootstrap=2).inlier_mask.all()
    with pytest.raises(InputError, match="outliers must be one of"):
        RefinedSICS(outliers=True).fit(X)


def test_gaussian_components_are_uncorrelated_with_the_rest():
    X = datasets.make_sparse_ica(3000, 6, 4).X
    model = RefinedSICS(None).fit(X)
    correlations = np.corrcoef(model.transform(X[model.inlier_mask_]).T)
    np.testing.assert_allclose(correlations[2:], np.eye(6)[2:], atol=1e-8)


def test_automatic_supports_cost_little_on_dense_truths():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(20, 20))
    X = rng.laplace(size=(4000, 20)) @ mixing.T
    sparse, dense = (RefinedSICS(None, r).fit(X).components_ for r in ("auto", None))
    errors = [metrics.minimum_distance_index(B, mixing) for B in (sparse, dense)]
    assert errors[0] < 1.05 * errors[1]


def test_progress_counts_passes(capsys):
    RefinedSICS(progress=True).fit(datasets.make_sparse_ica().X)
    assert "passes" in capsys.readouterr().err
