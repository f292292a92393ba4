"""What `max_lag` gains and costs, beside FastICA and SOBI. Arguments pick parts."""

from functools import partial

import numpy as np
from harness import duration, header, line, over_seeds, run_parts, seconds
from pyriemann.geometry.ajd import rjd
from real_data import load, most_peaked, remixed
from series_models import SIX, mixture, tally
from sics import RefinedSICS
from sics._typing import Floats
from sics.metrics import minimum_distance_index
from sklearn.decomposition import FastICA

MAX_LAG = 16
MODELS = {
    "Gaussian AR(1), six coefficients": (SIX, "Gaussian"),
    "AR(1) at 0.95, Laplace innovations": ([0.95] * 6, "Laplace"),
    "AR(1) at 0.8, uniform innovations": ([0.8] * 6, "uniform"),
    "independent Laplace rows": ([0.0] * 6, "Laplace"),
}


def ours(X: Floats, max_lag: int = 0) -> Floats:
    return RefinedSICS(None, max_lag=max_lag).fit(X).components_


def sobi(X: Floats, n_lags: int = 12) -> Floats:
    whitener = np.linalg.inv(np.linalg.cholesky(np.cov(X.T)))
    Z = (X - X.mean(axis=0)) @ whitener.T
    lagged = np.array([Z[h:].T @ Z[:-h] / (len(Z) - h) for h in range(1, n_lags + 1)])
    return np.asarray(rjd((lagged + lagged.transpose(0, 2, 1)) / 2)[0].T @ whitener)


def fastica(X: Floats) -> Floats:
    return np.asarray(FastICA(random_state=0).fit(X).components_)


def errors(count: int = 60, n_timed: int = 10) -> None:
    audio, brain = load("audio_mix"), most_peaked("eeg_eeglab", 8, 8000)
    families = {
        "`audio_mix`": [(audio["X"].astype(float), audio["truth"])],
        "8 EEG sources, remixed": [remixed(brain, 0, seed) for seed in range(count)],
    }
    for name, (coefficients, kind) in MODELS.items():
        drawn = (mixture(coefficients, 5000, kind, seed) for seed in range(count))
        families[name] = [(X, np.linalg.inv(loadings)) for X, loadings in drawn]
    methods = (partial(ours, max_lag=MAX_LAG), ours, fastica, sobi)
    header(
        "sources",
        f"`max_lag={MAX_LAG}`",
        "without lags",
        "FastICA",
        "SOBI",
        "time, over that without",
    )
    for name, tables in families.items():
        found = [[minimum_distance_index(f(X), A) for f in methods] for X, A in tables]
        times = [
            seconds(*(partial(f, X) for f in methods[:2]), rounds=2) for X, _ in tables[:n_timed]
        ]
        medians = (f"{error:.3f}" for error in np.median(found, axis=0))
        line([name, *medians, f"{np.median([a / b for a, b in times]):.1f}"])


def intervals(name: str, flaw: str, seed: int) -> tuple[int, int, int]:
    coefficients, kind = MODELS[name]
    X, truth = mixture(coefficients, 5000, kind, seed, 3 if flaw == "sparse" else None)
    rng = np.random.default_rng([seed, 1])
    if flaw.endswith("missing"):
        X[rng.random(X.shape) < float(flaw.partition("%")[0]) / 100] = np.nan
    elif flaw.endswith("glitches"):
        bad = rng.random(len(X)) < 0.02
        X[bad] = 10 * X.std(axis=0) * rng.normal(size=(bad.sum(), X.shape[1]))
    return tally(RefinedSICS(None, max_lag=MAX_LAG, missing="estimate", n_jobs=1).fit(X), truth)


def coverage(count: int = 100) -> None:
    flaws = ("dense", "sparse", "2% glitches", "2% missing", "10% missing", "20% missing")
    header("sources", *flaws)
    for name in list(MODELS)[:3]:
        sums = (over_seeds(count, intervals, name, flaw).sum(axis=0) for flaw in flaws)
        line([name, *(f"{covered / total:.0%}" for covered, total, _ in sums)])


def best_match(X: Floats, reference: Floats, max_lag: int) -> float:
    return float(np.abs(np.corrcoef(reference, ours(X, max_lag) @ X.T)[0, 1:]).max())


def blink_under_drift(max_lag: int, seed: int, n: int = 15_000, p: int = 12) -> float:
    """Each electrode drifts by itself, so that sources outnumber columns."""
    rng = np.random.default_rng(seed)
    blink = np.convolve(rng.random(n) < 0.0015, 15 * np.hanning(60), "same")
    X = np.c_[blink, rng.laplace(scale=0.7, size=(n, p - 1))] @ rng.normal(size=(p, p))
    return best_match(X + 0.03 * rng.normal(size=(n, p)).cumsum(axis=0), blink, max_lag)


def blinks() -> None:
    eeglab, oset = load("eeg_eeglab"), load("eeg_oset")
    cases = {
        "`eeg_eeglab`, with EEGLAB's blink": (eeglab["X"].astype(float), eeglab["ref_blink"]),
        "`eeg_oset`, with its second EOG": (oset["X"].astype(float), oset["ref_signals"][:, 1]),
    }
    header("correlation", f"`max_lag={MAX_LAG}`", "without lags", "time", "time without")
    for name, (X, reference) in cases.items():
        times = seconds(*(partial(ours, X, lag) for lag in (MAX_LAG, 0)), rounds=3)
        found = (f"{best_match(X, reference, lag):.2f}" for lag in (MAX_LAG, 0))
        line([name, *found, *map(duration, times)])
    drifting = (np.median(over_seeds(20, blink_under_drift, lag)) for lag in (MAX_LAG, 0))
    line(["a simulated blink under drifting electrodes", *(f"{r:.2f}" for r in drifting), "", ""])


if __name__ == "__main__":
    run_parts(errors, coverage, blinks)
