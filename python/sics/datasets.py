"""The paper's simulation models, ways to contaminate them, and the diabetes data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sics._errors import InputError
from sics._input.options import check_choice, check_count, check_flag, check_number, check_seed
from sics._input.tables import check_data
from sics._runtime.extras import import_extra
from sics._runtime.memory import require_memory
from sics._stored import Result
from sics._typing import Floats, Mask, Seed, Table

__all__ = [
    "Contaminated",
    "Dataset",
    "Simulation",
    "contaminate",
    "load_diabetes",
    "make_block_ica",
    "make_sparse_ica",
]

#: Each has mean 0 and variance 1.
_SOURCES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "laplace": lambda rng, n: rng.laplace(scale=0.5**0.5, size=n),
    "uniform": lambda rng, n: rng.uniform(-(3**0.5), 3**0.5, size=n),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "bimodal": lambda rng, n: (rng.choice([-2.0, 2.0], size=n) + rng.normal(size=n)) / 5**0.5,
    "t3": lambda rng, n: rng.standard_t(3, size=n) / 3**0.5,
    "gaussian": lambda rng, n: rng.normal(size=n),
}
_KINDS = ("diffuse", "cluster", "point", "coplanar", "duplicate")
_DIABETES_COLUMNS = ("AGE", "SEX", "BMI", "MAP", "TC", "LDL", "HDL", "TCH", "LTG", "GLU", "DP")


class _Table(Result):
    """A record that can be passed wherever its `X` can."""

    X: Table

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return (np.array if copy else np.asarray)(self.X, dtype=dtype)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(_Table):
    """Data with a planted truth: ``X = sources @ mixing.T``.

    Attributes
    ----------
    X, sources : ndarray of shape (n, p)
    unmixing : ndarray of shape (p, p)
        The true loadings, one component per row, the non-Gaussian ones first.
    mixing : ndarray of shape (p, p)
    """

    X: Floats
    sources: Floats
    unmixing: Floats
    mixing: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Contaminated(_Table):
    """A copy `X` of the data, and the mask `outliers` of the rows that were replaced."""

    X: Floats
    outliers: Mask


@dataclass(frozen=True, repr=False, eq=False)
class Dataset(_Table):
    """Real data `X`, as an array or a frame, and its `feature_names`."""

    X: Table
    feature_names: tuple[str, ...]


def make_sparse_ica(
    n_samples: int = 1500,
    n_features: int = 15,
    n_nonzero: int = 7,
    *,
    sources: Sequence[str] = ("laplace", "uniform"),
    random_state: Seed = 0,
) -> Simulation:
    """The model of the paper's study 1.

    Each row of the unmixing matrix has `n_nonzero` entries at random places, uniform on
    ``[-3, -1]`` and ``[1, 3]``. Singular matrices are drawn again.

    Parameters
    ----------
    sources : sequence of str
        The first sources, from "laplace", "uniform", "exponential", "bimodal", "t3" and
        "gaussian". The rest are Gaussian. All have mean 0 and variance 1.
    """
    n, p = _check_size(n_samples, n_features, 1)
    q = check_count(n_nonzero, "n_nonzero", 1, p)
    names = [check_choice(name, "Each source", _SOURCES) for name in sources]
    if len(names) > p:
        raise InputError(f"There are {len(names)} sources, but only {p} features.")
    rng = np.random.default_rng(check_seed(random_state))
    unmixing = _sparse_unmixing(p, q, rng)
    Z = rng.normal(size=(n, p))
    for j, name in enumerate(names):
        Z[:, j] = _SOURCES[name](rng, n)
    mixing = np.linalg.inv(unmixing).astype(np.float64)
    return Simulation(Z @ mixing.T, Z, unmixing, mixing)


def _sparse_unmixing(p: int, q: int, rng: np.random.Generator) -> Floats:
    attempts = 0
    while True:
        priority = rng.random((p, p))
        # Very sparse matrices are nearly always singular, unless one permutation is forced in.
        if attempts >= 200:
            priority[np.arange(p), rng.permutation(p)] = -1.0
        values = rng.uniform(1, 3, (p, p)) * rng.choice([-1.0, 1.0], (p, p))
        unmixing = np.where(priority.argsort(axis=1).argsort(axis=1) < q, values, 0.0)
        if unmixing.any(axis=0).all() and np.linalg.cond(unmixing) < 1e4 * p:
            return unmixing
        attempts += 1


def make_block_ica(
    n_samples: int = 1000, n_features: int = 100, *, shuffle: bool = False, random_state: Seed = 0
) -> Simulation:
    """The model of the paper's study 3: three mixed gamma sources among Gaussian columns.

    The sources have shapes 1, 2 and 3, are standardised, and are mixed by the symmetric root of
    ``(I + J) / 2``, where ``J`` is all ones. `shuffle` puts the columns in a random order.
    """
    n, p = _check_size(n_samples, n_features, 3)
    rng = np.random.default_rng(check_seed(random_state))
    Z = rng.normal(size=(n, p))
    shapes = np.arange(1.0, 4.0)
    Z[:, :3] = (rng.gamma(shapes, size=(n, 3)) - shapes) / np.sqrt(shapes)
    mixing, unmixing = np.eye(p), np.eye(p)
    mixing[:3, :3] = (np.eye(3) + 1 / 3) / np.sqrt(2)
    unmixing[:3, :3] = np.linalg.inv(mixing[:3, :3])
    X = Z.copy()
    X[:, :3] = Z[:, :3] @ mixing[:3, :3]
    order = rng.permutation(p) if check_flag(shuffle, "shuffle") else np.arange(p)
    return Simulation(X.take(order, axis=1), Z, unmixing[:, order], mixing[order])


def _check_size(n_samples: int, n_features: int, fewest: int) -> tuple[int, int]:
    n, p = check_count(n_samples, "n_samples"), check_count(n_features, "n_features", fewest)
    require_memory(8 * p * (3 * n + 6 * p), f"{n} by {p} simulated data", "Ask for less.")
    return n, p


def contaminate(
    X: Table,
    fraction: float = 0.05,
    *,
    kind: str = "diffuse",
    scale: float = 3.0,
    random_state: Seed = 0,
) -> Contaminated:
    """Replace a share of the rows, chosen at random, in a copy of `X`.

    Parameters
    ----------
    fraction : float
        The share of rows, rounded to a whole number of them.
    kind : str
        "diffuse": independent ``N(0, scale²)`` cells, as in the paper.
        "point": one such row, repeated.
        "cluster": that row, plus noise with a tenth of the covariance's spread.
        "coplanar": diffuse rows projected on a random hyperplane through the origin.
        "duplicate": copies of one of the rows that are kept.
    scale : float
        In the units of `X`.
    """
    values = np.array(check_data(X).values)
    n, p = values.shape
    m = round(n * check_number(fraction, "fraction", 0.0, 1.0, closed=True))
    kind = check_choice(kind, "kind", _KINDS)
    scale = check_number(scale, "scale", 0.0, 1e100, closed=True)
    rng = np.random.default_rng(check_seed(random_state))
    order, anchor = rng.permutation(n), rng.normal(size=p)
    if kind == "duplicate":
        rows = values[order[-1]]
    elif kind == "point":
        rows = scale * anchor
    elif kind == "cluster":
        differences = values[rng.integers(n, size=m)] - values[rng.integers(n, size=m)]
        rows = scale * anchor + 0.1 * differences / np.sqrt(2)
    else:
        rows = rng.normal(scale=scale, size=(m, p))
        if kind == "coplanar":
            rows -= np.outer(np.dot(rows, anchor), anchor) / np.dot(anchor, anchor)
    values[order[:m]] = rows
    outliers = np.zeros(n, dtype=bool)
    outliers[order[:m]] = True
    return Contaminated(values, outliers)


def load_diabetes(*, as_frame: bool = False) -> Dataset:
    """The diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), as the paper uses it.

    There are 442 patients, ten scaled baseline measurements, and the disease progression DP in
    its own units. The numbers come from scikit-learn. `as_frame` gives a pandas frame.
    """
    from sklearn.datasets import load_diabetes as load

    X = np.column_stack(load(return_X_y=True))
    if check_flag(as_frame, "as_frame"):
        X = import_extra("pandas").DataFrame(X, columns=_DIABETES_COLUMNS)
    return Dataset(X, _DIABETES_COLUMNS)
