"""How much contamination an analysis survives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sics import _core
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._input.options import check_choice, check_count, check_number, check_seed, check_sequence
from sics._plot.style import axes
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.workers import Workers
from sics._scatters.pair import Member, ScatterPair
from sics._stored import Result
from sics._typing import Floats, Seed, Table
from sics.datasets import _KINDS, contaminate
from sics.experiments._subject import Subject, relative_to, unit_rows
from sics.metrics import support_recovery

FRACTIONS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6)
DISTANCES = (1e1, 1e4, 1e12)
_QUANTITIES = ("S1", "S2", "B_norm", "B_angle", "B_support")
_LABELS = {
    "S1": "bias of S1 (factor)",
    "S2": "bias of S2 (factor)",
    "B_norm": "change in the norm of B (factor)",
    "B_angle": "angle of B (degrees)",
    "B_support": "share of the support lost (1 - F1)",
}
#: Past this factor a scatter counts as broken, however far the outliers are.
_UNBOUNDED = 1e6


class Bias(NamedTuple):
    """The worst biases over the repeats of one contamination.

    `S1` and `S2` are the largest factor by which any variance changed, up or down, and `B_norm`
    the same for the loadings' norm; each is infinite where the estimate ceased to exist. `B_angle`
    is in degrees under the clean S1, and `B_support` is one minus the F1 score of the support.
    """

    kind: str
    fraction: float
    distance: float
    S1: float
    S2: float
    B_norm: float
    B_angle: float
    B_support: float


class BreakdownPoint(NamedTuple):
    """The smallest share tried that broke `quantity` (`None` if none did), and that of theory."""

    kind: str
    quantity: str
    empirical: float | None
    theoretical: float | None


@dataclass(frozen=True, repr=False, eq=False)
class BreakdownResult(Result):
    """Two tidy tables; ``pandas.DataFrame`` takes either.

    Attributes
    ----------
    table : list of Bias
    points : list of BreakdownPoint
        A scatter has broken once its bias at the largest distance passes that distance or 1e6,
        and `B_norm` once its square does. `B_angle` breaks at 45 degrees and `B_support` at one
        half, at any distance.
    """

    table: list[Bias]
    points: list[BreakdownPoint]

    def __repr__(self) -> str:
        def cell(point: BreakdownPoint) -> str:
            found = "none" if point.empirical is None else f"{point.empirical:.3g}"
            return found + ("" if point.theoretical is None else f" ({point.theoretical:.3f})")

        rows = [["", *_QUANTITIES]]
        for kind in dict.fromkeys(point.kind for point in self.points):
            rows.append([kind, *(cell(point) for point in self.points if point.kind == kind)])
        lines = ["".join(f"{text:<16}" for text in row).rstrip() for row in rows]
        return "\n".join(["Breakdown points, with theory in brackets", *lines])

    def plot(self, ax: Any = None, *, quantity: str = "B_angle") -> Any:
        """The worst bias over the distances against the share, for one column of `table`."""
        ax, label = axes(ax), _LABELS[check_choice(quantity, "quantity", _LABELS)]
        for point in (point for point in self.points if point.quantity == quantity):
            worst: dict[float, float] = {}
            for row in (row for row in self.table if row.kind == point.kind):
                bias = min(getattr(row, quantity), _UNBOUNDED)
                worst[row.fraction] = max(bias, worst.get(row.fraction, 0.0))
            (line,) = ax.plot(list(worst), list(worst.values()), ".-", label=point.kind)
            if point.theoretical is not None and point.theoretical <= max(worst):
                ax.axvline(point.theoretical, color=line.get_color(), linestyle=":")
        if "factor" in label:
            ax.set_yscale("log")
        ax.set(xlabel="share of rows replaced", ylabel=label)
        ax.legend(fontsize="small")
        return ax


def breakdown(
    X: Table,
    estimator: SICS | RefinedSICS | None = None,
    *,
    scatter: ScatterPair | None = None,
    kinds: Sequence[str] = _KINDS,
    fractions: Sequence[float] | None = None,
    distances: Sequence[float] = DISTANCES,
    n_repeats: int = 3,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> BreakdownResult:
    """Replace growing shares of the rows of `X`, and record what happens to the estimates.

    Parameters
    ----------
    X : array, frame or `sics.datasets.Simulation`
    estimator : SICS or RefinedSICS, optional
        The default is ``SICS(1, scatter=scatter)``. For a `RefinedSICS`, S1 and S2 are its
        scatters of the inliers.
    kinds : sequence of str
        As in `sics.datasets.contaminate`, but applied to the whitened data. "duplicate" has no
        distance, and is tabulated at distance 0.
    fractions : sequence of float, optional
        The default runs from a single row to 60%.
    distances : sequence of float
        The outliers' typical Mahalanobis distance.
    n_repeats : int
        Random contaminations for each setting, of which the worst is kept.
    """
    subject = Subject(X, estimator, scatter, n_jobs)
    n, p = subject.X.shape
    kinds = [check_choice(kind, "Each kind", _KINDS) for kind in check_sequence(kinds, "kinds")]
    shares = check_sequence((1 / n, *FRACTIONS) if fractions is None else fractions, "fractions")
    shares = sorted({check_number(share, "Each fraction", 0, 1, closed=True) for share in shares})
    far = sorted(
        {check_number(d, "Each distance", 0, 1e50) for d in check_sequence(distances, "distances")}
    )
    seeds = np.random.default_rng(check_seed(random_state)).integers(
        2**63, size=check_count(n_repeats, "n_repeats")
    )

    settings = [
        (kind, share, distance)
        for kind in kinds
        for share in shares
        for distance in ([0.0] if kind == "duplicate" else far)
    ]
    workers, table = Workers(subject, n_jobs), []
    with progress_bar(progress, "Breakdown", "settings", len(settings)) as report:
        for row in workers.map(partial(_worst_bias, seeds.tolist(), workers.n_jobs), settings):
            table.append(row)
            report(len(table))

    members = dict(zip(_QUANTITIES, subject.pair or [], strict=False))
    points = [
        BreakdownPoint(
            kind,
            quantity,
            min(
                (r.fraction for r in table if r.kind == kind and _broken(r, quantity, far[-1])),
                default=None,
            ),
            _theory(members.get(quantity), kind, n, p),
        )
        for kind in dict.fromkeys(kinds)
        for quantity in _QUANTITIES
    ]
    return BreakdownResult(table, points)


def _worst_bias(
    seeds: list[int], n_jobs: int | None, subject: Subject, setting: tuple[str, float, float]
) -> Bias:
    kind, fraction, distance = setting
    scale, biases = distance / math.sqrt(subject.X.shape[1]), []
    for seed in seeds:
        dirty = contaminate(subject.whitened, fraction, kind=kind, scale=scale, random_state=seed)
        X = subject.X.copy()
        X[dirty.outliers] = subject.unwhiten(dirty.X[dirty.outliers])
        S1, S2, B = subject.estimate(X, n_jobs)
        biases.append(
            [_factor(S1, subject.S1), _factor(S2, subject.S2), *_loading_bias(B, subject)]
        )
    return Bias(*setting, *np.max(biases, axis=0).tolist())


def _factor(S: Floats | None, clean: Floats) -> float:
    if S is None:
        return math.inf
    smallest, largest = np.linalg.eigvalsh(relative_to(S, clean))[[0, -1]]
    # Beside a huge eigenvalue, the smallest is rounding error.
    return float(max(largest, 1 / max(smallest, 1e-14 * largest)))


def _loading_bias(B: Floats | None, subject: Subject) -> tuple[float, float, float]:
    if B is None:
        return math.inf, 90.0, 1.0
    B = subject.align(B)
    new, old = B @ subject.root, subject.B @ subject.root
    ratio = float(np.linalg.norm(new) / np.linalg.norm(old))
    cosine = min(np.sum(unit_rows(new) * unit_rows(old), axis=1).min(), 1.0)
    lost = 1 - support_recovery(B, subject.B).f1
    return max(ratio, 1 / ratio), math.degrees(math.acos(cosine)), lost


def _broken(row: Bias, quantity: str, farthest: float) -> bool:
    if quantity == "B_angle":
        return row.B_angle > 45
    if quantity == "B_support":
        return row.B_support > 0.5
    # Past its breakdown point a scatter grows as the squared distance, and before it not at all.
    limit = _UNBOUNDED if row.kind == "duplicate" else min(farthest, _UNBOUNDED)
    bias = row.B_norm * row.B_norm if quantity == "B_norm" else getattr(row, quantity)
    return row.distance in (0.0, farthest) and bias > limit


def _theory(member: Member | None, kind: str, n: int, p: int) -> float | None:
    """With ``K = sup u(d) d``, m directions explode once over ``m / K`` of the pairs reach far out
    along them, and the scatter implodes once under ``p / K`` of the pairs are nonzero."""
    if member is None or callable(member):
        return None
    if member.name in ("covariance", "fobi"):
        return None if kind == "duplicate" else 1 / n
    K = _core.largest_psi(member, p)
    if K is None:
        return None
    if kind == "duplicate":
        return math.sqrt(1 - p / K)
    if kind in ("point", "cluster"):
        return (1 - math.sqrt(1 - 2 / K)) / 2 if K >= 2 else None
    # Past one half the outliers are the majority, and the solver takes their scale for the data's.
    return min(1 - math.sqrt(1 - (p if kind == "diffuse" else p - 1) / K), 0.5)
