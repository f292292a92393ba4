"""What crosses between Python and the Rust core, which reads and writes these fields by name.

Options go in as frozen dataclasses, and results come back as typed dictionaries.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from sics import _core
from sics._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class ScatterKind:
    """A scatter that the core computes."""

    name: str
    #: Its one number: `nu`, `q`, `beta`, `alpha` or `support_fraction`.
    tuning: float = 0.0


@dataclass(frozen=True)
class Limits:
    """When an iteration stops."""

    tol: float
    max_iter: int


@dataclass(frozen=True)
class Settings:
    """For the M-estimators of scatter."""

    tol: float
    max_iter: int
    #: How many other rows each row is paired with; `None` is all pairs.
    partners: int | Literal["auto"] | None
    seed: int


@dataclass(frozen=True)
class Options:
    """For preparing a table: finding redundant columns, filling cells and flagging outliers."""

    refuse_redundant: bool
    has_missing: bool
    settings: Settings
    #: The rule that flags outliers. With `None`, no row or cell is flagged.
    outliers: str | None = None
    n_components: int = 1
    #: Whether sources may outnumber the directions, as they may in a principal subspace.
    is_reduced: bool = False


#: Numbers of rows, of groups or of blocks, as the core takes them.
Positions: TypeAlias = NDArray[np.uintp]
NO_ROWS: Positions = np.empty(0, np.uintp)


@dataclass(frozen=True)
class Arrangement:
    """What is known of the rows besides their values. An array that says nothing is empty."""

    #: Whether their order is one of time. `None` leaves that to the data.
    time_series: bool | None
    #: Where each row is in that order.
    places: Positions
    groups: Positions
    #: Rows with the same number here are copies of one row.
    originals: Positions

    def of_rows(self, kept: Mask) -> Arrangement:
        """Of these rows of the table as it was given. The others leave gaps."""
        groups, originals = (
            own[kept] if len(own) else own for own in (self.groups, self.originals)
        )
        return Arrangement(
            self.time_series, np.flatnonzero(kept).astype(np.uintp), groups, originals
        )


INDEPENDENT = Arrangement(False, NO_ROWS, NO_ROWS, NO_ROWS)


@dataclass(frozen=True)
class Request:
    """For the refined estimator."""

    #: Nonzero loadings for each component, or `None` where the data chooses.
    counts: list[int | None]
    #: Whether there may be fewer components, as the rank allows.
    up_to_rank: bool
    only_significant: bool
    limits: Limits
    arrangement: Arrangement
    options: Options
    #: A count or a share of variance, for the principal subspace to work in.
    max_rank: int | float | None = None
    max_lag: int = 0
    #: The rows, in order, that do not follow the one before them in time.
    breaks: Sequence[int] = ()
    #: Whether a slow ascent may end short of the tolerance, well within the sampling error.
    may_settle: bool = True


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

    #: "supports" or "refined supports" for stability selection, "sics" or "refined" for a causal
    #: graph, or "importance" for screening.
    analysis: str
    #: Nonzero loadings per component.
    counts: list[int]
    settings: Settings
    #: Columns per replicate.
    width: int
    limits: Limits
    standardize: bool = False
    arrangement: Arrangement = field(default_factory=lambda: INDEPENDENT)
    #: For each row, the block that it is drawn with. Without any, each is drawn alone.
    blocks: Positions = field(default_factory=lambda: NO_ROWS)
    knowledge: Knowledge | None = None
    #: For a refined graph, of the variance of an effect on each column.
    inflations: list[float] = field(default_factory=list)


#: A prepared chunk's values, its inliers, its filled cells if it can have any, and its encoded
#: strays.
Screened: TypeAlias = tuple[Floats, Mask, Mask | None, bytes]


@dataclass(frozen=True)
class RemoteData:
    """A table that Dask holds in chunks. The core is given only a random sample of its rows."""

    n_rows: int
    #: Takes a preparation, any whitening and a job, all of which the core has encoded. It runs the
    #: job on every chunk, and returns the merged sums.
    send: Callable[[bytes, bytes | None, bytes], bytes]
    #: How the sample was prepared, so that each chunk can be prepared alike.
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


#: The rows and the columns of some cells.
Cells: TypeAlias = tuple[Indices, Indices]
NO_CELLS: Cells = (np.empty(0, np.intp), np.empty(0, np.intp))


class CellModel(TypedDict):
    """What tells wrong cells. A fitted estimator stores it."""

    #: Those that are judged. The next three arrays have a row for each.
    columns: list[int]
    #: The median and the robust deviation.
    margins: Floats
    #: The low and the high code, or NaN.
    codes: Floats
    #: The size of residual beyond which a cell is wrong: if that is negative, if it is positive,
    #: and if the cell is within five deviations of its median.
    limits: Floats
    #: The columns that predict each other.
    groups: list[Group]


class PreparedFields(TypedDict):
    basis: _core.Basis
    preparation: bytes
    #: The share of rows in which a given value was replaced.
    overwritten: float
    #: Whether some of the outliers resemble each other.
    are_alike: bool
    #: The kept columns, filled in, unless that is the table itself.
    values: Floats | None
    inliers: Mask


class Subspace(TypedDict):
    """The principal subspace of `max_rank`. A fitted estimator stores it."""

    centre: Floats
    axes: Floats
    #: A row is outside if its squared distance is over ``cutoff * (1 + scores**2 @ leverages)``.
    leverages: Floats
    cutoff: float


class RefinedFields(TypedDict):
    """A refined fit, in all columns of the table."""

    #: If there is one, the robust distance is on its scores.
    subspace: Subspace | None
    cell_model: CellModel | None
    #: What wrong cells were estimated from, if there were many and there are no `scatters`.
    estimates: list[Group]
    #: Whether some of the outliers resemble each other.
    are_alike: bool
    basis: _core.Basis
    rank: int
    inliers: Mask
    n_inliers: int
    #: Whether the rows depend on each other in their order, and whether any dependence between them
    #: was allowed for.
    is_serial: bool
    is_dependent: bool
    #: Those set aside.
    cells: Cells
    #: For `chunk_marks`, after a fit to rows held elsewhere.
    marker: bytes
    #: The share of the rows seen here in which a given value was replaced.
    overwritten: float
    #: The distance's centre, and its whitener or its factor for each column.
    centre: Floats
    metric: Floats
    #: From a row `z` that is scaled by those factors, ``axes.T @ axes @ z`` is taken away.
    axes: Floats
    #: The squared distance beyond which a row is suspect.
    cutoff: float
    location: Floats
    #: Of each column that is not redundant, and the total of all columns.
    variances: Floats
    total_variance: float
    components: Floats
    standard_errors: Floats
    mixing: Floats
    negentropy: Floats
    kurtosis: Floats
    significant: Mask
    scatters: tuple[Floats, Floats] | None
    n_iter: int
    residual: float
    converged: bool


class Replicate(TypedDict):
    values: Floats
    converged: bool


class Blocks(TypedDict):
    """For each row, the block that it is drawn with, and whether the rows depend on each other in
    their order."""

    blocks: Positions
    is_serial: bool


class Checks(TypedDict):
    """Whether each of a causal graph's errors is near Gaussian, and each pair is dependent."""

    gaussian: Mask
    dependent: Mask


@dataclass(frozen=True)
class DetectorRequest:
    n_components: int | None
    false_alarm_rate: float
    time_series: bool | None
    settings: Settings


#: Plain data, whose fields only the core reads.
DetectorModel: TypeAlias = dict[str, Any]


class DetectorFields(TypedDict):
    """A fitted detector. A row's outlyingness, and the `cutoff`, are logs of squared distances."""

    model: DetectorModel
    cutoff: float
    #: The rows that were learnt from, and the outlyingness of each as if it were new.
    rows: Indices
    outlyingness: Floats
    location: Floats
    covariance: Floats
    components: Floats
    is_serial: bool


@dataclass(frozen=True)
class Compressed:
    """The arrays of a CSR matrix. Both kinds of position have one type."""

    n_columns: int
    starts: Any
    columns: Any
    values: Any


@dataclass(frozen=True)
class InChunks:
    """A table whose chunks of rows are held elsewhere."""

    sizes: list[int]
    n_columns: int
    #: Has each chunk answer a request with its own bytes, and returns the merged replies.
    send: Callable[[bytes, list[bytes]], bytes]


#: A table that the core touches only through products. An array may be of float32 too.
Stored: TypeAlias = Floats | Compressed | InChunks


@dataclass(frozen=True)
class FactorRequest:
    #: `None` is as many as can be told from noise.
    n_sources: int | None
    false_discovery_rate: float
    seed: int


@dataclass(frozen=True)
class Scorer:
    """All that the scores of a factor model depend on. Each array has a row for each column."""

    centres: Floats
    scales: Floats
    location: Floats
    weights: Floats
    loadings: Floats
    #: The fewest far cells in a row that can vouch for each other.
    crowd: int


class FactorFields(TypedDict):
    #: Of each column's ordinary cells. A constant column has a scale of 0.
    centres: Floats
    scales: Floats
    location: Floats
    weights: Floats
    #: What predicts a row from its scores. Unlike the mixing, it is not cut down to the supports.
    loadings: Floats
    crowd: int
    mixing: Floats
    noise_variances: Floats
    total_variance: float
    kurtosis: Floats
    n_wrong_cells: int
    #: The columns that repeat others, and have no weight.
    copies: list[int]
    #: The leading sources that can be told from noise.
    n_significant: int
    inliers: Mask
    n_iter: int
    converged: bool
