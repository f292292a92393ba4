"""The safeguards leave clean data as the plain fit would have it."""

from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from oracles import correlations
from scipy.signal import lfilter
from sics import DataWarning, RefinedSICS, causal_graph, datasets, metrics, stability_selection

pytestmark = pytest.mark.filterwarnings(
    "ignore::sics.GaussianComponentWarning",
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:.*time_series=True:sics.DataWarning",
)

BENCH = run_path(str(Path(__file__).parents[1] / "benches" / "clean_models.py"))
MODELS, compare = BENCH["MODELS"], BENCH["compare"]


def matches(model, X, sources):
    return correlations(sources, model.transform(X))


def left_after_removal(model, X, blink, clean):
    component = matches(model, X, blink[:, np.newaxis]).argmax()
    return np.sqrt((model.remove(X, component) - clean).var(0).sum() / (X - clean).var(0).sum())


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if name != "rare_sources"])
def test_the_defaults_do_as_well_as_the_plain_fit(name):
    errors, lost, _ = np.transpose([compare(name, seed) for seed in (100, 101, 102)], (2, 1, 0))
    assert np.all(np.median(errors[1:] / errors[0], axis=1) <= 1.15)
    assert not lost.any()


@pytest.mark.parametrize("seed", range(12))
def test_a_frontal_blink_is_a_source_and_not_wrong_cells(seed):
    rng, n = np.random.default_rng(seed), 6000
    blink = np.convolve(rng.random(n) < 0.002, 25 * np.hanning(60), "same")
    loudness = lfilter([0.5 * np.sqrt(1 - 0.99**2)], [1, -0.99], rng.normal(size=(n, 15)), axis=0)
    brain = lfilter([1], [1, -0.9], rng.normal(size=(n, 15)), axis=0) * np.exp(loudness)
    clean = brain / brain.std(axis=0) @ rng.normal(size=(15, 16))
    X = clean + np.outer(blink, 3 * np.exp(-np.arange(16) / 2))
    model = RefinedSICS("auto", time_series=True).fit(X)
    assert (model.cell_mask_[model.inlier_mask_].sum(), model.rank_) == (0, 16)
    assert np.sum(~model.inlier_mask_) <= 1
    assert left_after_removal(model, X, blink, clean) < 0.1


def test_bursts_keep_their_cells():
    found = []
    for seed in range(16):
        X, _, sources = MODELS["bursts"](np.random.default_rng(seed))
        model = RefinedSICS("auto").fit(X)
        assert (model.cell_mask_.sum() < 5, model.rank_) == (True, X.shape[1])
        found += list(matches(model, X, sources).max(axis=1) > 0.9)
    assert np.mean(found) > 0.95


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("glitches", [0, 30])
def test_many_rare_sources(seed, glitches):
    rng, (n, p, k) = np.random.default_rng(seed), (2000, 36, 18)
    sources = np.zeros((n, k))
    for source in sources.T:
        rows = rng.choice(n - 30, rng.integers(6, 30), replace=False) + 30
        source[rows] = rng.uniform(1, 3, len(rows)) * rng.choice([1, 1, 1, -1], len(rows))
    X = sources @ rng.normal(size=(k, p)) + 0.25 * rng.normal(size=(n, p))
    X[:glitches] = 5 * rng.normal(size=(glitches, p))
    model = RefinedSICS("auto").fit(X)
    assert np.array_equal(model.inlier_mask_, np.arange(n) >= glitches)
    X, sources = X[glitches:], sources[glitches:]
    best_possible = (X @ np.linalg.lstsq(X, sources)[0]).std(axis=0) / sources.std(axis=0)
    assert np.all(matches(model, X, sources).max(axis=1) > 0.8 * best_possible)


@pytest.mark.parametrize("count", [4, 9])
def test_a_few_rows_are_a_source_along_a_line_and_outliers_at_one_place(count):
    data = datasets.make_sparse_ica(2000, 10, 4)
    sizes, direction = np.zeros((2000, 1)), data.X.std(axis=0)
    sizes[:count, 0] = np.linspace(15, 45, count)
    X = data.X + sizes * direction
    assert matches(RefinedSICS().fit(X), X, sizes)[0, 0] > 0.95
    with pytest.warns(DataWarning, match="resemble each other"):
        model = RefinedSICS(2).fit(data.X + 30 * (sizes > 0) * direction)
    assert np.array_equal(model.inlier_mask_, sizes[:, 0] == 0)
    assert matches(model, data.X, data.sources[:, :2]).max(axis=1).min() > 0.99


def test_a_rare_source_in_a_wide_table():
    rng = np.random.default_rng(0)
    X, source = rng.normal(size=(300, 200)), np.zeros((300, 1))
    source[:12, 0] = rng.uniform(10, 20, 12)
    X[:, :3] += source
    model = RefinedSICS().fit(X)
    assert model.inlier_mask_.all()
    assert matches(model, X, source).max() > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_mains_hum_is_a_component(seed):
    rng, hum = np.random.default_rng(seed), np.sin(2 * np.pi * 49.97 / 250 * np.arange(5000))
    sources = np.c_[hum, rng.laplace(size=(5000, 4))]
    X = sources @ rng.normal(size=(5, 5))
    assert (
        matches(RefinedSICS("auto", time_series=True).fit(X), X, sources).max(axis=1).min() > 0.99
    )


def test_a_sine_a_square_wave_and_a_sawtooth():
    time = np.arange(2000) / 200
    waves = np.c_[np.sin(3 * time), np.sign(np.sin(5 * time)), 2 * (1.3 * time % 1)]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = (waves + 0.1 * rng.normal(size=waves.shape)) @ rng.normal(size=(3, 3))
        model = RefinedSICS("auto", time_series=True).fit(X)
        assert matches(model, X, waves).max(axis=1, initial=0).min() > 0.95


def drifting(seed):
    rng, (n, p) = np.random.default_rng(seed), (6000, 8)
    blink = np.convolve(rng.random(n) < 0.002, 15 * np.hanning(60), "same")
    clean = rng.laplace(size=(n, p - 1)) @ rng.normal(size=(p - 1, p)) / 1.4
    clean += 0.04 * rng.normal(size=(n, p)).cumsum(axis=0)
    return clean + np.outer(blink, rng.normal(size=p)), blink, clean


@pytest.mark.parametrize("seed", range(4))
def test_drift_hides_no_blink(seed):
    X, blink, clean = drifting(seed)
    plain, serial = (RefinedSICS("auto", time_series=flag).fit(X) for flag in (False, True))
    left = [left_after_removal(model, X, blink, clean) for model in (plain, serial)]
    assert left[1] < 1.1 * left[0]


def test_time_series_changes_labels_and_errors_alone():
    X = drifting(0)[0]
    plain, serial = (RefinedSICS(None, time_series=flag).fit(X) for flag in (False, True))
    assert np.array_equal(serial.components_, plain.components_)
    assert serial.significant_.sum() < plain.significant_.sum()
    assert serial.standard_errors_[0].sum() > 2 * plain.standard_errors_[0].sum()


def test_slow_noise_does_not_take_a_sources_place():
    rng = np.random.default_rng(0)
    sources = np.c_[
        rng.logistic(size=6000), lfilter([0.1], [1, -0.998], rng.normal(size=(6000, 4)), axis=0)
    ]
    X = sources @ rng.normal(size=(5, 5))
    plain, serial = (RefinedSICS(time_series=flag).fit(X) for flag in (False, True))
    assert matches(plain, X, sources)[0, 0] < 0.5 < 0.95 < matches(serial, X, sources)[0, 0]


def test_selection_in_a_series_counts_only_firm_loadings():
    rng, truth = np.random.default_rng(0), datasets.make_sparse_ica(8, 8, 3)
    sources = lfilter([0.44], [1, -0.9], rng.normal(size=(20_000, 8)), axis=0)
    sources[:, 0] = np.repeat(rng.exponential(size=2000), 10)
    result = stability_selection(
        sources @ truth.mixing.T, method="refined", time_series=True, n_subsamples=10
    )
    assert np.abs(result.probabilities[0] - (truth.unmixing[0] != 0)).max() <= 0.2


def test_components_too_weak_to_be_significant_are_still_fitted():
    errors = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        mixing = rng.normal(size=(10, 10))
        model = RefinedSICS(None, None).fit(rng.standard_t(9, (2000, 10)) @ mixing.T)
        errors.append(metrics.minimum_distance_index(model.components_, mixing))
    assert np.median(errors) < 0.35


def spoilt(X, share, n_columns=None):
    rng = np.random.default_rng(1)
    wrong = (rng.random(X.shape) < share) & (np.arange(X.shape[1]) < (n_columns or X.shape[1]))
    spikes = X.std(axis=0) * rng.choice([-1, 1], X.shape) * rng.uniform(6, 14, X.shape)
    return np.where(wrong, spikes, X), wrong


@pytest.mark.parametrize("fit", [RefinedSICS().fit, lambda X: causal_graph(X, n_bootstrap=2)])
def test_cells_in_over_a_fifth_of_the_rows_give_one_warning(fit):
    X = datasets.make_sparse_ica(2000, 20, 4).X
    fit(spoilt(X, 0.008)[0])
    dirty, wrong = spoilt(X, 0.02)
    share = f"{wrong.any(axis=1).mean():.0%}"
    with pytest.warns(DataWarning, match=f'{share} of the rows.*outliers="distance"') as caught:
        fit(dirty)
    assert len(caught) == 1


def test_the_warning_of_cells_names_no_option_that_the_caller_lacks():
    dirty = spoilt(datasets.make_sparse_ica(2000, 20, 4).X, 0.02)[0]
    with pytest.warns(DataWarning, match="set aside as wrong") as caught:
        stability_selection(dirty, method="refined", n_subsamples=2)
    assert not any("outliers=" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_a_relation_that_only_wrong_cells_break():
    data = datasets.make_sparse_ica(3000, 15, 4)
    X = np.c_[data.X, -data.X.sum(axis=1)]
    dirty, wrong = spoilt(X, 0.01)
    model = RefinedSICS(2).fit(dirty)
    assert model.rank_ == 15
    assert np.sum(model.cell_mask_ != wrong) < 0.02 * wrong.sum()
    assert matches(model, X, data.sources[:, :2]).max(axis=1).min() > 0.98


@pytest.mark.parametrize(("share", "n_columns"), [(0.02, 5), (0.002, 1)])
def test_wrong_cells_in_a_few_columns_are_no_sources(share, n_columns):
    data = datasets.make_sparse_ica(3000, 40, 5)
    dirty, wrong = spoilt(data.X, share, n_columns)
    model = RefinedSICS(2).fit(dirty)
    assert np.array_equal(model.cell_mask_, wrong)
    assert matches(model, data.X, data.sources[:, :2]).max(axis=1).min() > 0.98


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_blink_among_wrong_cells(seed):
    rng, (n, p) = np.random.default_rng(seed), (6000, 16)
    blink = np.convolve(rng.random(n) < 0.002, 25 * np.hanning(60), "same")
    X = rng.laplace(size=(n, p)) @ rng.normal(size=(p, p)) + np.outer(
        blink, 3 * np.exp(-np.arange(p) / 2)
    )
    dirty, wrong = spoilt(X, 0.005)
    model = RefinedSICS("auto").fit(dirty)
    assert matches(model, X, blink[:, np.newaxis]).max() > 0.95
    assert model.cell_mask_[wrong].mean() > 0.8
    assert model.cell_mask_[~wrong].sum() < 0.1 * wrong.sum()
