"""Causal graphs of linear non-Gaussian models, aggregated over bootstrap samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from sics._analyses.replicates import SCATTER_TOL, resample
from sics._errors import DegenerateDataError, warn_once
from sics._estimators.outliers import Outliers, check_outliers, outlier_problem
from sics._input.columns import Redundant, check_redundant, prepare, warn_of_data
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_choice, check_count, check_n_nonzero, check_number
from sics._input.tables import check_data, require_rows
from sics._plot.graph import draw_graph
from sics._plot.style import axes
from sics._records import Plan
from sics._runtime.extras import import_extra
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress
from sics._runtime.threads import thread_count
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair
from sics._stored import Result
from sics._typing import Floats, Indices, Mask, Seed, Table

_FEWER_COLUMNS = "Keep fewer columns, by what you know of them or with screen_variables."


class Edge(NamedTuple):
    """`source` causes `target`, in this share of bootstrap samples and with this median effect."""

    source: str
    target: str
    frequency: float
    effect: float


@dataclass(frozen=True, repr=False, eq=False)
class CausalGraph(Result):
    """The edges that enough bootstrap samples agree on.

    Attributes
    ----------
    adjacency : ndarray of shape (p, p)
        ``[i, j]`` is the effect of j on i, as in the lingam package: the median over the samples
        that have the edge, and 0 where the edge is not kept.
    frequencies : ndarray of shape (p, p)
        ``[i, j]`` is the share of samples with an edge from j to i.
    feature_names : tuple of str
    method : str
    threshold : float
    inlier_mask : ndarray of bool, of shape (n,)
        The rows that were resampled: all of them for ``method="sics"``.
    n_bootstrap, n_failed, n_unconverged : int
    """

    adjacency: Floats
    frequencies: Floats
    feature_names: tuple[str, ...]
    method: str
    threshold: float
    inlier_mask: Mask
    n_bootstrap: int
    n_failed: int
    n_unconverged: int

    _shown = ("method", "edges", "_n_outliers", "n_bootstrap", "n_failed")

    @property
    def _n_outliers(self) -> int:
        return int(np.count_nonzero(~self.inlier_mask))

    @property
    def edges(self) -> list[Edge]:
        """The kept edges, most frequent first. ``pandas.DataFrame(edges)`` tabulates them."""
        names = self.feature_names
        edges = [
            Edge(names[j], names[i], float(self.frequencies[i, j]), float(self.adjacency[i, j]))
            for i, j in zip(*np.nonzero(self.adjacency), strict=True)
        ]
        return sorted(edges, key=lambda edge: -edge.frequency)

    def plot(self, ax: Any = None) -> Any:
        """Draw the graph, and return the axes."""
        return draw_graph(axes(ax), self.adjacency, self.frequencies, self.feature_names)

    def to_networkx(self) -> Any:
        """A `networkx.DiGraph` whose edges have a `frequency` and an `effect`."""
        result = import_extra("networkx").DiGraph()
        result.add_nodes_from(self.feature_names)
        for edge in self.edges:
            result.add_edge(edge.source, edge.target, frequency=edge.frequency, effect=edge.effect)
        return result

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language."""
        # Graphviz renames a node that starts with %, and reads entities in a label.
        labels = ((name, name.replace("&", "&amp;")) for name in self.feature_names)
        lines = [f"  {_quoted(name)} [label={_quoted(label)}];" for name, label in labels]
        lines += [
            f'  {_quoted(source)} -> {_quoted(target)} [label="{effect:.3g} ({frequency:.0%})"];'
            for source, target, frequency, effect in self.edges
        ]
        return "\n".join(["digraph {", *lines, "}", ""])


def _quoted(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"'


def causal_graph(
    X: Table,
    *,
    method: Literal["refined", "sics"] = "refined",
    outliers: Outliers = "auto",
    n_nonzero: int | None = None,
    scatter: ScatterPair = "robust",
    n_bootstrap: int = 1000,
    threshold: float = 0.4,
    redundant: Redundant = "warn",
    missing: Missing = "raise",
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> CausalGraph:
    """Estimate ``x = adjacency @ x + e``, with independent non-Gaussian errors and no cycles.

    Parameters
    ----------
    X : array or frame of shape (n, p)
    method : "refined" or "sics"
        "refined" is ours. It sets outlying rows aside as `RefinedSICS` does, orders the variables
        by likelihood ratios, and selects parents by regression. Its edges do not depend on the
        columns' units, and its `adjacency` is acyclic.
        "sics" is the paper's. It permutes, scales and prunes the p sparse components. Pruning
        compares raw coefficients, so **its edges depend on the columns' units**; and although each
        sample's graph is acyclic, the aggregate need not be.
    outliers : "auto", "distance" or "none"
        As for `RefinedSICS`. Only ``method="refined"`` uses it.
    n_nonzero : int, optional
        Loadings per component, so a variable has at most ``n_nonzero - 1`` parents per sample.
    scatter : str or pair
        As for `SICS`. Only ``method="sics"`` uses it.
    n_bootstrap : int
    threshold : float
        Keep the edges found in at least this share of samples.
    redundant : "warn" or "raise"
        A constant column gets no edges and a `DataWarning`, or is refused. Dependent columns are
        always refused, as an exact relation has no direction.
    missing, n_partners, random_state, n_jobs, progress
        As for `stability_selection`.
    """
    table = check_data(X, missing=check_missing(missing))
    n, p = table.values.shape
    refined = check_choice(method, "method", ["refined", "sics"]) == "refined"
    counts = check_n_nonzero(p if n_nonzero is None else n_nonzero, 1, p)
    pair, rule = check_pair(scatter), check_outliers(outliers)
    n_bootstrap = check_count(n_bootstrap, "n_bootstrap")
    threshold = check_number(threshold, "threshold", 0.0, 1.0, closed=True)
    settings = check_settings(n_partners, random_state, SCATTER_TOL)
    require_memory(
        16 * n_bootstrap * p * (4 + min(counts[0], 8 if refined else p)) + 16 * n * p * refined,
        f"{n_bootstrap} graphs of {p} variables",
        "Lower n_bootstrap or n_nonzero.",
        thread_count(n_jobs),
    )

    require_rows(n, 1)
    data, basis, inliers = prepare(
        table, check_redundant(redundant), settings, n_jobs, rule if refined else None
    )
    p = data.values.shape[1]
    require_rows(n, p, way_out=_FEWER_COLUMNS)
    require_rows(len(data.values), p, "X without its outliers", _FEWER_COLUMNS)
    if basis.fields["dependent"]:
        raise DegenerateDataError(
            f"{'X' if inliers.all() else 'X without its outliers'} is linearly dependent "
            f"in {basis.listed('dependent')}: an exact relation has no direction. Remove "
            f"{basis.listed_dropped()}."
        )
    places: list[Indices] = []
    effects: list[Floats] = []

    def collect(_: int, adjacency: Floats) -> None:
        places.append(np.flatnonzero(adjacency))
        effects.append(adjacency.take(places[-1]))

    plan = Plan(method, [min(counts[0], p)], settings, p)
    tally = resample(
        data,
        plan,
        None if refined else pair,
        n_bootstrap,
        collect,
        n_jobs=n_jobs,
        progress=progress,
    )
    hits, medians = _medians(np.concatenate(places), np.concatenate(effects), p)
    frequencies = hits / tally.n_used
    kept = (frequencies >= threshold) & (hits > 0)
    if refined:
        kept = _without_cycles(kept, frequencies)
    warn_of_data(basis.problem(n), outlier_problem(len(data.values), n))
    warn_once(tally.problem())
    return CausalGraph(
        basis.pad_square(np.where(kept, medians, 0.0)),
        basis.pad_square(frequencies),
        table.labels,
        method,
        threshold,
        inliers,
        n_bootstrap,
        tally.n_failed,
        tally.n_unconverged,
    )


def _medians(places: Indices, effects: Floats, p: int) -> tuple[Indices, Floats]:
    """The number and the upper median of the effects at each flat index."""
    hits = np.bincount(places, minlength=p * p)
    ordered = np.append(effects[np.lexsort((effects, places))], 0.0)
    medians = ordered[np.cumsum(hits) - hits + hits // 2]
    return hits.reshape(p, p), medians.reshape(p, p)


def _without_cycles(candidates: Mask, frequencies: Floats) -> Mask:
    """Takes edges by decreasing frequency, skipping any that would close a cycle."""
    kept, reaches = np.zeros_like(candidates), np.eye(len(candidates), dtype=bool)
    for child, parent in sorted(np.argwhere(candidates), key=lambda at: -frequencies[at[0], at[1]]):
        if not reaches[child, parent]:
            kept[child, parent] = True
            reaches[reaches[:, parent]] |= reaches[child]
    return kept
