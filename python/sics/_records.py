"""The options that cross into the core, and the results that come back. The core reads and writes
these fields by name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypedDict

from sics._typing import Floats, Mask


@dataclass(frozen=True)
class ScatterKind:
    """A scatter that the core computes."""

    name: str
    #: The t scatter's degrees of freedom, or Huber's quantile.
    tuning: float = 0.0


@dataclass(frozen=True)
class Limits:
    tol: float
    max_iter: int


@dataclass(frozen=True)
class Settings:
    """For the M-estimators of scatter."""

    tol: float
    max_iter: int
    #: For each row; `None` is all pairs.
    partners: int | Literal["auto"] | None
    seed: int


@dataclass(frozen=True)
class Request:
    """For the refined estimator."""

    #: Nonzero loadings for each component, or `None` where the data chooses.
    counts: list[int | None]
    only_significant: bool
    outliers: str
    limits: Limits
    settings: Settings


@dataclass(frozen=True)
class Plan:
    """What each replicate computes."""

    analysis: str
    #: Nonzero loadings per component.
    counts: list[int]
    settings: Settings
    #: Columns per replicate.
    width: int
    limits: Limits = Limits(1e-6, 500)
    standardize: bool = False


class PairPass(TypedDict):
    """What changes from one sum over pairs of rows to the next."""

    centre: list[float]
    whitener: Floats
    #: A pair at squared distance d has the weight ``1 / max(d + offset, floor)``.
    offset: float
    floor: float
    single: bool


class Counts(TypedDict):
    """The work done so far."""

    pairs: int
    replicates: int
    passes: int


class ScatterFields(TypedDict):
    matrix: Floats
    n_iter: int
    converged: bool
    residual: float
    n_partners: int | None


class FitFields(TypedDict):
    components: Floats
    kurtosis: Floats
    n_iter: int
    converged: bool
    stop_reason: str
    residual: float


class PathFields(TypedDict):
    alphas: Floats
    coefficients: Floats


class RefinedFields(TypedDict):
    inliers: Mask
    #: The distance's centre, its whitener or its factor for each column, and its squared cutoff.
    centre: Floats
    metric: Floats
    cutoff: float
    location: Floats
    variances: Floats
    components: Floats
    standard_errors: Floats
    #: Of each component with each column.
    covariances: Floats
    negentropy: Floats
    kurtosis: Floats
    significant: Mask
    scatters: tuple[Floats, Floats] | None
    n_iter: int
    residual: float


class Replicate(TypedDict):
    values: Floats
    converged: bool
