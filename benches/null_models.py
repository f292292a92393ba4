"""Seeded tables with no source, whose rows are not independent Gaussian ones. Tests use them too.

Each kind draws `n` rows of `p` uncorrelated columns of unit variance, which are Gaussian until each
row is multiplied by its scale.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats
from scipy.signal import lfilter
from sics import RefinedSICS, datasets
from sics._typing import Floats

Generator: TypeAlias = np.random.Generator


class Noise(NamedTuple):
    values: Floats
    scales: Any = 1.0
    groups: Any = None


def independent(rng: Generator, n: int, p: int) -> Noise:
    return Noise(rng.normal(size=(n, p)))


def repeated(rng: Generator, n: int, p: int, share: float) -> Noise:
    """This `share` of the rows comes once more, at the end."""
    X = rng.normal(size=(round(n / (1 + share)), p))
    return Noise(np.r_[X, X[: n - len(X)]])


def resampled(rng: Generator, n: int, p: int) -> Noise:
    return Noise(rng.normal(size=(n, p))[rng.integers(n, size=n)])


def autoregressive(rng: Generator, n: int, p: int, coefficient: float, lag: int = 1) -> Noise:
    """Each row follows the one `lag` before. A panel of so many subjects, by date, is the same."""
    fresh, start = rng.normal(size=(n // lag + 1, lag, p)), rng.normal(size=(1, lag, p))
    taps = [np.sqrt(1 - coefficient**2)], [1, -coefficient]
    series, _ = lfilter(*taps, fresh, axis=0, zi=coefficient * start)
    return Noise(series.reshape(-1, p)[:n])


def visits(rng: Generator, n: int, p: int, count: int, order: str) -> Noise:
    """Subjects with `count` visits each, who differ twice as much as their visits do."""
    subjects = np.arange(n) % (n // count)
    arranged = {"visit": subjects, "subject": np.sort(subjects), "none": rng.permutation(subjects)}
    X = 2 * rng.normal(size=(n // count, p))[arranged[order]] + rng.normal(size=(n, p))
    return Noise(X / np.sqrt(5), groups=arranged[order] if order == "none" else None)


def elliptical(rng: Generator, n: int, p: int, dof: float) -> Noise:
    return Noise(rng.normal(size=(n, p)), np.sqrt((dof - 2) / rng.chisquare(dof, (n, 1))))


KINDS: dict[str, Callable[[Generator, int, int], Noise]] = {
    "independent rows": independent,
    "each row twice": partial(repeated, share=1),
    "30% of the rows twice": partial(repeated, share=0.3),
    "a bootstrap sample": resampled,
    "AR(1) at 0.8": partial(autoregressive, coefficient=0.8),
    "AR(1) at 0.95": partial(autoregressive, coefficient=0.95),
    "0.9 at lag 7": partial(autoregressive, coefficient=0.9, lag=7),
    "0.7 at lag 12": partial(autoregressive, coefficient=0.7, lag=12),
    "0.9 at lag 24": partial(autoregressive, coefficient=0.9, lag=24),
    "5 visits, sorted by visit": partial(visits, count=5, order="visit"),
    "5 visits, sorted by subject": partial(visits, count=5, order="subject"),
    "20 visits, sorted by subject": partial(visits, count=20, order="subject"),
    "5 visits, in random order, with `groups`": partial(visits, count=5, order="none"),
    "a multivariate t(5)": partial(elliptical, dof=5),
    "a multivariate t(20)": partial(elliptical, dof=20),
}


def exponential(gaussian: Floats) -> Floats:
    """With the same ranks reversed, mean zero and unit variance."""
    return np.asarray(-stats.norm.logcdf(gaussian) - 1)


def with_source(kind: str, n: int, p: int, seed: int) -> tuple[Floats, Any, Floats]:
    """A sparse mixture in which one column of the noise has been made exponential, its groups, and
    the loadings of that source."""
    values, scales, groups = KINDS[kind](np.random.default_rng(seed), n, p)
    values[:, 0] = exponential(values[:, 0])
    truth = datasets.make_sparse_ica(p, p, 3, random_state=seed)
    return values * scales @ truth.mixing.T, groups, truth.unmixing[0]


def covers(model: RefinedSICS, X: Floats, truth: Floats) -> Any:
    """For each nonzero loading of the first component, whether its 95% interval holds the truth.

    A component has unit variance on the inliers, so the truth gains what the other rows held.
    """
    loadings, errors, source = model.components_[0], model.standard_errors_[0], X @ truth
    truth = truth * source.std() / source[model.inlier_mask_].std()
    is_near = np.abs(loadings * np.sign(loadings @ truth) - truth) <= 1.96 * errors
    return is_near[loadings != 0]
