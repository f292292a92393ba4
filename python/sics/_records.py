"""The options that cross into the core, and the results that come back. The core reads and writes
these fields by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict

from sics._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class ScatterKind:
    """A scatter that the core computes."""

    name: str
    #: Its one number: `nu`, `q`, `beta`, `alpha` or `support_fraction`.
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
class Options:
    """For preparing a table."""

    refuse_redundant: bool
    has_missing: bool
    settings: Settings
    #: Without a rule, no row or cell is judged.
    outliers: str | None = None
    n_components: int = 1
    judges_cells: bool = True
    #: Whether sources may outnumber the directions, as they may in a principal subspace.
    is_reduced: bool = False


@dataclass(frozen=True)
class Request:
    """For the refined estimator."""

    #: Nonzero loadings for each component, or `None` where the data chooses.
    counts: list[int | None]
    #: Whether there may be fewer components, as the rank allows.
    up_to_rank: bool
    only_significant: bool
    limits: Limits
    time_series: bool
    options: Options
    #: A count or a share of variance, for the principal subspace to work in.
    max_rank: int | float | None = None
    max_lag: int = 0
    #: The rows, in order, that do not follow the one before them in time.
    breaks: Sequence[int] = ()


@dataclass(frozen=True)
class Knowledge:
    """Entry ``[i, j]`` of each matrix concerns an edge from j to i."""

    required: Mask
    forbidden: Mask
    #: Whether j comes before i in the causal order. This is transitive.
    before: Mask


@dataclass(frozen=True)
class Plan:
    """What each replicate computes."""

    analysis: str
    #: Nonzero loadings per component.
    counts: list[int]
    settings: Settings
    #: Columns per replicate.
    width: int
    limits: Limits
    standardize: bool = False
    time_series: bool = False
    #: Consecutive rows that are drawn together.
    block: int = 1
    knowledge: Knowledge | None = None


#: A prepared chunk's values, its inliers, and its filled cells if it can have any.
Screened: TypeAlias = tuple[Floats, Mask, Mask | None]


@dataclass(frozen=True)
class Elsewhere:
    """Rows held in chunks, of which the rows at hand are a random sample."""

    n_rows: int
    #: Has every chunk run a job under a preparation and any whitening, and returns the merged sums.
    send: Callable[[bytes, bytes | None, bytes], bytes]
    #: How a chunk becomes rows like those at hand.
    preparation: bytes = b""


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


#: Correlated columns, their means and their covariance.
Group: TypeAlias = tuple[list[int], list[float], Floats]


class Relation(TypedDict):
    """``X[:, column] = offset + X[:, others] @ coefficients``"""

    column: int
    offset: float
    others: list[int]
    coefficients: list[float]
    #: Those of the others that matter, and the standard deviation of the error.
    involved: list[int]
    slack: float


class BasisFields(TypedDict):
    kept: list[int]
    constant: list[int]
    #: All that take part in a dependence.
    dependent: list[int]
    #: Each is in terms of the kept columns and those of later relations.
    relations: list[Relation]


class PreparedFields(TypedDict):
    basis: BasisFields
    preparation: bytes
    #: The share of rows in which a given value was replaced.
    overwritten: float
    #: The kept columns, filled in, unless that is the table itself.
    values: Floats | None
    inliers: Mask


class SubspaceFields(TypedDict):
    """On the columns that the `basis` keeps."""

    basis: BasisFields
    #: Scores are taken about the centre. The inliers' mean is the offset plus their scores' part.
    centre: Floats
    offset: Floats
    axes: Floats
    #: A row is outside if its squared distance is over ``cutoff * (1 + scores**2 @ leverages)``.
    leverages: Floats
    cutoff: float
    #: Whether rows that may be a source are outside, as there was no room for their direction.
    is_crowded: bool


class RefinedFields(TypedDict):
    """The distance is on the `measured` columns, and the fit on those that the `basis` keeps."""

    #: With it, those columns are its scores. Only cells and standard errors are on the table's.
    subspace: SubspaceFields | None
    basis: BasisFields
    inliers: Mask
    n_inliers: int
    #: Whether the rows depend strongly on each other.
    is_serial: bool
    #: The rows and the columns of the cells set aside.
    cells: tuple[Indices, Indices]
    #: For `chunk_marks`, after a fit to rows held elsewhere.
    marker: bytes
    #: The share of the rows seen here in which a given value was replaced.
    overwritten: float
    measured: list[int]
    #: The distance's centre, and its whitener or its factor for each column.
    centre: Floats
    metric: Floats
    #: From a row `z` that is scaled by those factors, ``axes.T @ axes @ z`` is taken away.
    axes: Floats
    #: Squared.
    cutoff: float
    location: Floats
    #: Of each kept column, and the total of all columns.
    variances: Floats
    total_variance: float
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


class Dependence(TypedDict):
    """Between consecutive rows."""

    is_strong: bool
    block: int


class Checks(TypedDict):
    """Of a graph's errors: each one, and each pair."""

    gaussian: Mask
    dependent: Mask


@dataclass(frozen=True)
class DetectorRequest:
    n_components: int | None
    false_alarm_rate: float
    time_series: bool
    settings: Settings


#: Plain data, whose fields only the core reads.
DetectorModel: TypeAlias = dict[str, Any]


class DetectorFields(TypedDict):
    """Oddness is the log of a squared distance."""

    model: DetectorModel
    cutoff: float
    #: The rows that were learnt from, and the oddness of each as if it were new.
    rows: Indices
    oddness: Floats
    location: Floats
    covariance: Floats
    components: Floats
    is_serial: bool
