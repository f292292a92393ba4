"""`FactorSICS` against planted truths: sources, columns, noise, and dirty tables."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from planted import Planted, assert_recovers, correlations, counts, sparse_mixing
from scipy.stats import skew
from sics import DataWarning, FactorSICS, GaussianComponentWarning, RefinedSICS

SHAPES = {"wide": (200, 1500, 4, 30), "tall": (2000, 200, 4, 20), "narrow": (1000, 40, 3, 10)}
shapes = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


@pytest.mark.parametrize(
    "shape",
    [
        *SHAPES.values(),
        (40, 2000, 3, 100, 1.5),
        (20_000, 20, 2, 8),
        (300, 300, 3, 240),
        (600, 1200, 14, 25),
        (600, 1200, 35, 25),
    ],
    ids=str,
)
def test_sources_and_their_columns_are_found(shape):
    truth = sparse_mixing(*shape)
    model = FactorSICS().fit(truth.X)
    assert_recovers(model, truth.X, truth)
    assert model.converged_


def test_sources_that_only_sparsity_lifts_above_the_noise():
    """Each has a signal to noise of 6, and gives a principal axis that correlates 0.7 with it."""
    truth = sparse_mixing(300, 3000, 4, 20, 0.65)
    assert_recovers(FactorSICS().fit(truth.X), truth.X, truth)


def test_two_candidates_for_one_source_become_one(monkeypatch):
    """In this table they share it up to the last rotation, where neither would get a column."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benches")
    models = import_module("factor_models")
    model = FactorSICS().fit(models.sparse_mixing(models.SHAPES[4], seed=0)[0])
    assert model.n_components_ == 20
    assert np.count_nonzero(model.mixing_, axis=0).min() > 25


def test_groups_in_sparse_counts():
    truth = counts()
    assert_recovers(FactorSICS().fit(truth.X), truth.X, truth)


@pytest.mark.parametrize("noise", [1, 1e-3, 0])
@pytest.mark.parametrize("p", [20, 100])
def test_a_dense_mixing_is_separated_by_independence(p, noise):
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(4000, 5))
    X = sources @ rng.normal(size=(5, p)) + noise * rng.normal(size=(4000, p))
    matches = np.abs(correlations(sources, FactorSICS().fit_transform(X)))
    assert matches.shape == (5, 5)
    assert matches.max(axis=1).min() > 0.93


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.2])
def test_false_columns_come_at_the_stated_rate(rate):
    shares = []
    for seed in range(10):
        truth = sparse_mixing(size=50, seed=seed)
        model = FactorSICS(false_discovery_rate=rate).fit(truth.X)
        matches = np.abs(correlations(truth.sources, model.transform(truth.X))).argmax(axis=1)
        listed = model.mixing_[:, matches] != 0
        shares += list(np.sum(listed & (truth.mixing == 0), axis=0) / listed.sum(axis=0))
    assert 0.2 * rate < np.mean(shares) < rate + 2 * np.std(shares) / np.sqrt(len(shares))


@pytest.mark.parametrize("shape", [(50_000, 50, 4, 8, 1), (500, 600, 4, 40, 1e4)], ids=str)
def test_sources_do_not_list_each_others_columns_when_errors_are_tiny(shape):
    truth = sparse_mixing(*shape)
    assert_recovers(FactorSICS().fit(truth.X), truth.X, truth, least=0.85)


NOISES = {
    "gaussian": lambda rng, n, p: rng.normal(size=(n, p)),
    "t3": lambda rng, n, p: rng.standard_t(3, (n, p)),
    "cauchy": lambda rng, n, p: rng.standard_cauchy((n, p)),
    "lognormal": lambda rng, n, p: rng.lognormal(size=(n, p)),
    "elliptical": lambda rng, n, p: rng.normal(size=(n, p)) / np.sqrt(rng.chisquare(3, (n, 1))),
    "counts": lambda rng, n, p: rng.poisson(rng.lognormal(-2.5, 1.5, p), (n, p)),
}


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize("shape", [(30, 500), (200, 1000), (2000, 50), (20, 8)], ids=str)
@pytest.mark.parametrize("law", NOISES)
def test_noise_gives_no_source(law, shape):
    X = NOISES[law](np.random.default_rng(0), *shape)
    with pytest.warns(GaussianComponentWarning, match="No source"):
        model = FactorSICS().fit(X)
    assert model.transform(X).shape == (len(X), 0)
    assert model.summary().startswith("FactorSICS: 0 sources")


def test_attributes_mean_what_they_say():
    X, sources, mixing = sparse_mixing(2000, 300)
    model = FactorSICS().fit(X + 7)
    scores = model.transform(X + 7)
    np.testing.assert_allclose(scores, (X + 7 - model.location_) @ model.components_.T, atol=1e-10)
    np.testing.assert_allclose(model.location_, X.mean(axis=0) + 7)
    np.testing.assert_allclose(scores.std(axis=0), 1, rtol=0.005)
    np.testing.assert_allclose(model.kurtosis_, np.mean(scores**4, axis=0) / 3, rtol=0.02)
    assert skew(scores).min() > -0.01

    noise = X - sources @ mixing.T
    np.testing.assert_allclose(model.noise_variance_, noise.var(axis=0), rtol=0.15)
    matches = correlations(sources, scores)
    turn = np.where(np.abs(matches) > 0.9, np.sign(matches), 0)
    assert np.abs((model.mixing_ - mixing @ turn) / noise.std(axis=0)[:, None]).max() < 0.2
    shares = np.sum((mixing @ turn) ** 2, axis=0) / X.var(axis=0).sum()
    np.testing.assert_allclose(model.explained_variance_ratio_, shares, rtol=0.15)
    rebuilt = model.inverse_transform(scores)
    np.testing.assert_allclose(rebuilt, model.location_ + scores @ model.mixing_.T)


def test_the_rate_changes_only_the_lists():
    X = sparse_mixing().X
    strict, loose = (FactorSICS(false_discovery_rate=rate).fit(X) for rate in (0.001, 0.3))
    order = np.abs(correlations(strict.transform(X), loose.transform(X))).argmax(axis=1)
    np.testing.assert_array_equal(strict.components_, loose.components_[order])
    assert np.all(loose.mixing_[:, order][strict.mixing_ != 0] != 0)
    assert np.count_nonzero(loose.mixing_) > np.count_nonzero(strict.mixing_)


def test_a_number_gives_the_strongest_sources_or_fills_up_with_noise():
    truth = sparse_mixing()
    matches = np.abs(correlations(truth.sources, FactorSICS(2).fit_transform(truth.X)))
    assert matches.shape == (4, 2)
    assert matches.max(axis=0).min() > 0.9
    with pytest.warns(GaussianComponentWarning, match="Only 4 of the 7"):
        model = FactorSICS(7).fit(truth.X)
    assert list(model.mixing_.any(axis=0)) == [True] * 4 + [False] * 3
    scores = model.transform(truth.X)
    assert np.abs(correlations(scores[:, :4], scores[:, 4:])).max() < 0.05


def test_remove_takes_out_one_source_from_its_own_columns():
    X, sources, mixing = sparse_mixing(1000, 300)
    model = FactorSICS().fit(X)
    chosen = int(np.abs(correlations(sources, model.transform(X)))[0].argmax())
    cleaned, others = model.remove(X, chosen), model.mixing_[:, chosen] == 0
    np.testing.assert_array_equal(cleaned[:, others], X[:, others])
    assert np.abs(correlations(sources[:, :1], cleaned[:, mixing[:, 0] != 0])).max() < 0.15


@shapes
@pytest.mark.parametrize("kind", ["wide", "wild", "huge", "codes"])
def test_outlying_rows_are_flagged_and_turn_nothing(shape, kind):
    truth, rng = sparse_mixing(*shape), np.random.default_rng(1)
    X, bad = truth.X.copy(), np.arange(len(truth.X)) % 20 == 0
    factor = {"wide": 5, "wild": 100, "huge": 1e30}.get(kind)
    X[bad] = factor * X.std(axis=0) * rng.normal(size=X[bad].shape) if factor else -999
    model = FactorSICS().fit(X)
    assert_recovers(model, X, truth, ~bad)
    assert not model.inlier_mask_[bad].any()
    assert model.inlier_mask_[~bad].mean() > 0.99


@shapes
@pytest.mark.parametrize("share", [0.005, 0.05, 0.15])
@pytest.mark.parametrize("code", [-9999, np.nan])
def test_wrong_and_missing_cells_spoil_neither_fit_nor_scores(shape, share, code):
    truth = sparse_mixing(*shape)
    X = np.where(np.random.default_rng(1).random(truth.X.shape) < share, code, truth.X)
    assert_recovers(FactorSICS(missing="estimate").fit(X), X, truth)


def test_a_wrong_cell_in_a_new_row_counts_as_missing():
    X = sparse_mixing().X
    model = FactorSICS(missing="estimate").fit(X)
    rows = np.repeat(X[:1], 3, axis=0)
    rows[1:, np.abs(model.components_[0] * X.std(axis=0)).argmax()] = 1e6, np.nan
    clean, wrong, missing = model.transform(rows)
    np.testing.assert_allclose(wrong, missing, atol=1e-3)
    np.testing.assert_allclose(wrong, clean, atol=0.2)


@shapes
@pytest.mark.parametrize(("size", "width"), [(8, 20), (1000, 20), (4, None), (30, None)])
def test_a_rare_group_of_rows_is_a_source(shape, size, width):
    (X, sources, _), rng = sparse_mixing(*shape), np.random.default_rng(1)
    # Fewer than 2 √(n / p) rows cannot be told from outliers that happen to agree.
    group = np.arange(len(X)) < max(5, 4 * np.sqrt(len(X) / X.shape[1]))
    shift = size * X.std(axis=0) * rng.choice([-1, 1], X.shape[1])
    X[group, :width] += shift[:width]
    model = FactorSICS().fit(X)
    matches = correlations(np.column_stack([group, sources]), model.transform(X))
    assert matches[0].max() > 0.9
    assert np.abs(matches).max(axis=1).min() > 0.9
    assert model.inlier_mask_[group].all()


@pytest.mark.parametrize("strength", [3, 30, 1000])
def test_a_switch_with_slight_noise_is_a_source_and_has_no_wrong_cells(strength):
    X, sources, mixing = sparse_mixing(500, 600, 4, 40, strength)
    model = FactorSICS().fit(X)
    switch = correlations(sources, model.transform(X))[1].argmax()
    own = mixing[:, 1] != 0
    np.testing.assert_allclose(model.mixing_[own, switch], mixing[own, 1], rtol=0.2)
    assert "cells set aside" not in model.summary()


@shapes
@pytest.mark.parametrize("share", [0.05, 1])
def test_repeated_rows_are_no_source(shape, share):
    X, sources, mixing = sparse_mixing(*shape)
    rows = np.r_[: len(X), : int(share * len(X))]
    assert_recovers(FactorSICS().fit(X[rows]), X[rows], Planted(X[rows], sources[rows], mixing))


def test_summary_has_a_few_lines_for_each_source():
    truth = counts()
    model, names = FactorSICS().fit(truth.X), [f"gene{j}" for j in range(500)]
    blocks = model.summary(feature_names=names).split("\n\n")[1:]
    assert len(blocks) == 3
    for block, mixing in zip(blocks, model.mixing_.T, strict=True):
        first = np.abs(mixing / np.sqrt(model.noise_variance_)).argmax()
        head, *lines = block.splitlines()
        assert f"{np.count_nonzero(mixing)} columns" in head
        assert lines[0].startswith(f"  gene{first} {mixing[first]:+.3g},")
        assert lines[-1].endswith(f"and {np.count_nonzero(mixing) - 10} more")
        assert len(lines) <= 3


def test_dense_loadings_get_a_short_summary_too():
    X = sparse_mixing(strength=3).X
    model = RefinedSICS(2, max_rank=4).fit(X / X.std(axis=0))
    assert len(model.summary().splitlines()) < 18
    assert model.summary().count("and 990 more") == 2


def test_single_columns_of_a_wide_table_point_to_the_factor_model():
    X = np.random.default_rng(0).lognormal(size=(600, 120))
    with pytest.warns(DataWarning, match=r"of the 4 components are single columns.*FactorSICS"):
        RefinedSICS(4, outliers="none").fit(X)
    assert list(RefinedSICS(4, 1, outliers="none").fit(X).n_nonzero_) == [1] * 4
