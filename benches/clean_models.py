"""Seeded tables with no outlier and no wrong cell, of the kinds that a safeguard could harm.

Each model returns the table as recorded, the table as it was before any flat stretch, gap, rounding
or clipping, and its non-Gaussian sources. All sizes are drawn, so that no seed is like another.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.signal import lfilter, sawtooth
from sics import RefinedSICS
from sics._typing import Floats

Generator: TypeAlias = np.random.Generator
Drawn: TypeAlias = tuple[Floats, Floats, Floats]
#: A source is found above the first correlation, and lost below the second.
FOUND, LOST = 0.9, 0.8


def _size(rng: Generator, fewest: int = 5) -> tuple[int, int]:
    return int(rng.integers(3000, 8000)), int(rng.integers(fewest, 17))


def _ordinary(rng: Generator, n: int, count: int) -> Floats:
    """Sources of four shapes, or else slow ones whose loudness varies, as an EEG's does."""
    if rng.random() < 0.5:
        laws: list[Callable[..., Any]] = [
            rng.laplace,
            rng.uniform,
            rng.exponential,
            partial(rng.standard_t, 5),
        ]
        sources = np.transpose([laws[rng.integers(4)](size=n) for _ in range(count)])
    else:
        loudness = lfilter([0.07], [1, -0.99], rng.normal(size=(n, count)), axis=0)
        sources = lfilter([1], [1, -0.8], rng.normal(size=(n, count)), axis=0) * np.exp(loudness)
    return np.asarray((sources - sources.mean(axis=0)) / sources.std(axis=0))


def _mixed(rng: Generator, sources: Floats) -> Drawn:
    X = sources @ rng.normal(size=(sources.shape[1],) * 2)
    return X, X, sources


def _burst(rng: Generator, n: int) -> Floats:
    starts = np.zeros(n)
    starts[rng.choice(n, rng.integers(5, 20))] = rng.uniform(10, 100)
    return np.convolve(starts, np.hanning(rng.integers(20, 70)), "same")


def bursts(rng: Generator) -> Drawn:
    """Up to three, each on one column, on two, or fading over the first few."""
    (n, p), count = _size(rng, 8), int(rng.integers(1, 4))
    mixing, column = rng.normal(size=(p, p)), np.arange(p)
    for index, first in enumerate(rng.permutation(p)[:count]):
        away = (column - first) % p
        mixing[index] = [away < 1, (away < 2) * mixing[index], np.exp(-away / 2)][rng.integers(3)]
    sources = np.c_[
        np.transpose([_burst(rng, n) for _ in range(count)]), _ordinary(rng, n, p - count)
    ]
    X = sources @ mixing + rng.choice([0, 0.02]) * rng.normal(size=(n, p))
    return X, X, sources


def rare_sources(rng: Generator) -> Drawn:
    """Ten to thirty, each on in 8 to 60 rows, in two or three times as many noisy columns."""
    n, count = rng.integers(2000, 4000), rng.integers(10, 31)
    sources, p = np.zeros((n, count)), rng.integers(2 * count, 3 * count)
    for source in sources.T:
        rows = rng.choice(n, rng.integers(8, 61), replace=False)
        source[rows] = rng.uniform(1, 3, len(rows)) * rng.choice([-1, 1, 1], len(rows))
    X = sources @ rng.normal(size=(count, p)) + rng.uniform(0.2, 0.8) * rng.normal(size=(n, p))
    return X, X, sources


def switches(rng: Generator) -> Drawn:
    """Up to three, each on for 1% to 40% of the time, in runs."""
    (n, p), count = _size(rng), int(rng.integers(1, 4))
    on = rng.random((n // 10 + 1, count)) < np.exp(rng.uniform(np.log(0.01), np.log(0.4), count))
    on[0] = True
    noise = 10 ** rng.uniform(-4, -1) * rng.normal(size=(n, count))
    return _mixed(rng, np.c_[on.repeat(10, axis=0)[:n] + noise, _ordinary(rng, n, p - count)])


def waves(rng: Generator) -> Drawn:
    """A sine, a square wave and a sawtooth, each of 8 to 1000 periods."""
    n, p = _size(rng, 3)
    phases = np.outer(np.exp(rng.uniform(np.log(8), np.log(1000), 3)), np.linspace(0, 2 * np.pi, n))
    shapes = np.c_[np.sin(phases[0]), np.sign(np.sin(phases[1])), sawtooth(phases[2])]
    shapes += rng.uniform(0, 0.1) * rng.normal(size=(n, 3))
    return _mixed(rng, np.c_[shapes, _ordinary(rng, n, p)[:, 3:]])


def drift(rng: Generator) -> Drawn:
    """A burst among other sources, and a random walk in each column."""
    n, p = _size(rng)
    X, _, sources = _mixed(rng, np.c_[0.2 * _burst(rng, n), _ordinary(rng, n, p - 1)])
    X = X + 10 ** rng.uniform(-2.5, -1.5) * rng.normal(size=X.shape).cumsum(axis=0)
    return X, X, sources


def _recording(rng: Generator) -> Drawn:
    n, p = _size(rng)
    return _mixed(rng, np.c_[0.2 * _burst(rng, n), _ordinary(rng, n, p - 1)])


def _stretches(rng: Generator, n: int, p: int) -> list[tuple[slice, Any]]:
    """One to five runs of rows, each in one column or in all."""
    runs = [
        slice(start, start + rng.integers(20, 200)) for start in rng.choice(n, rng.integers(1, 6))
    ]
    return [(run, rng.integers(p) if rng.random() < 0.5 else slice(None)) for run in runs]


def flat_stretches(rng: Generator) -> Drawn:
    _, X, sources = _recording(rng)
    recorded, holds = X.copy(), rng.random() < 0.5
    for rows, columns in _stretches(rng, *X.shape):
        recorded[rows, columns] = holds * X[rows.start, columns]
    return recorded, X, sources


def gaps(rng: Generator) -> Drawn:
    _, X, sources = _recording(rng)
    recorded = X.copy()
    for cells in _stretches(rng, *X.shape):
        recorded[cells] = np.nan
    return recorded, X, sources


def rounded(rng: Generator) -> Drawn:
    """To between 1% and 20% of a column's standard deviation."""
    _, X, sources = _recording(rng)
    step = X.std(axis=0) * 10 ** rng.uniform(-2, -0.7)
    return np.round(X / step) * step, X, sources


def clipped(rng: Generator) -> Drawn:
    """Between 0.1% and 2% of each column's values."""
    _, X, sources = _recording(rng)
    tail = 10 ** rng.uniform(-3.3, -2)
    return np.clip(X, *np.quantile(X, [tail, 1 - tail], axis=0)), X, sources


MODELS: dict[str, Callable[[Generator], Drawn]] = {
    model.__name__: model
    for model in (
        bursts,
        rare_sources,
        switches,
        waves,
        drift,
        flat_stretches,
        gaps,
        rounded,
        clipped,
    )
}
#: A table, the rows of it that are most at risk, and the options of its fit.
AtRisk: TypeAlias = tuple[Floats, Any, dict[str, Any]]


def subpopulation(rng: Generator, low: float, high: float) -> AtRisk:
    """3 to 30% of the rows lie 10 to 25 deviations away, with a spread in this range."""
    n, p = int(rng.integers(1000, 4000)), int(np.exp(rng.uniform(np.log(3), np.log(100))))
    X, group = rng.normal(size=(n, p)), rng.random(n) < rng.uniform(0.03, 0.3)
    X[group] = rng.uniform(low, high) * X[group] + rng.uniform(10, 25) * np.eye(p)[0]
    return X @ rng.normal(size=(p, p)), group, {}


def elliptical(rng: Generator) -> AtRisk:
    """A multivariate t with 3 to 8 degrees of freedom."""
    n, p = _size(rng)
    X = rng.normal(size=(n, p)) / np.sqrt(rng.chisquare(rng.uniform(3, 8), (n, 1)))
    return X @ rng.normal(size=(p, p)), slice(None), {}


def lognormal(rng: Generator) -> AtRisk:
    """Independent columns, whose logarithms have a standard deviation of 1 to 2."""
    return rng.lognormal(0, rng.uniform(1, 2), _size(rng, 3)), slice(None), {}


def counts(rng: Generator) -> AtRisk:
    """Logarithms of normalised counts, scaled. Of six types of row, the rarest has four markers."""
    n, p = 2000, int(rng.integers(100, 600))
    kind = rng.permutation(np.r_[np.full(30, 5), rng.integers(5, size=n - 30)])
    means = rng.lognormal(-1, 1.2, p) * rng.choice([1, 6], (6, p), p=[0.92, 0.08])
    means[:, :4] = np.where(np.arange(6) == 5, 10, 0.02)[:, np.newaxis]
    rates = means[kind] * rng.lognormal(0, 0.3, (n, 1)) * rng.gamma(3, 1 / 3, (n, p))
    drawn = rng.poisson(rates)
    X = np.log1p(p * drawn / drawn.sum(axis=1, keepdims=True))
    return (X - X.mean(axis=0)) / X.std(axis=0), kind == 5, {"max_rank": 20}


def long_table(rng: Generator) -> AtRisk:
    """One source has 20 to 50 events, of 30 to 100 deviations."""
    sources = np.c_[rng.normal(size=10**6), rng.laplace(size=(10**6, 7))]
    events = rng.choice(10**6, rng.integers(20, 51), replace=False)
    sources[events, 0] += rng.uniform(30, 100, len(events)) * rng.choice([-1, 1], len(events))
    return sources @ rng.normal(size=(8, 8)), events, {}


KEPT: dict[str, Callable[[Generator], AtRisk]] = {
    "a subpopulation, 0.3 to 1 times as wide": partial(subpopulation, low=0.3, high=1),
    "a subpopulation, 1 to 3.5 times as wide": partial(subpopulation, low=1, high=3.5),
    "a multivariate t": elliptical,
    "lognormal columns": lognormal,
    "counts with a rare type": counts,
    "rare events in a million rows": long_table,
}
#: The plain fit, and the defaults.
CALLS: list[dict[str, Any]] = [{"outliers": "none", "n_nonzero": None, "time_series": False}, {}]


def compare(name: str, seed: int) -> Floats:
    """For each call: its error, the sources that it loses, and those that it has but calls noise.

    There are as many components as sources. The error is the mean sine of the angle between a
    source and its nearest component. Only sources that the plain fit finds are counted.
    """
    recorded, X, sources = MODELS[name](np.random.default_rng(seed))
    k, matches, labels = sources.shape[1], [], []
    # Rounding can hide a direction, and so lower the rank.
    count = k if k < X.shape[1] else None
    for options in CALLS:
        model = RefinedSICS(count, missing="estimate", n_jobs=1, **options).fit(recorded)
        correlations = np.abs(np.corrcoef(sources.T, model.transform(X).T)[:k, k:])
        matches.append(correlations.max(axis=1))
        labels.append(model.significant_[correlations.argmax(axis=1)])
    best, is_found = np.array(matches), (matches[0] > FOUND) & labels[0]
    errors = np.sqrt(1 - np.minimum(best, 1) ** 2).mean(axis=1)
    lost, miscalled = (matches[0] > FOUND) & (best < LOST), is_found & ~np.array(labels)
    return np.array([errors, lost.sum(axis=1), miscalled.sum(axis=1)]).T
