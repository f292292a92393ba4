"""A causal graph as a result: its edges, its checks and its exports."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np

from sics._analyses.knowledge import descendants
from sics._errors import DegenerateDataError
from sics._estimators.summary import Summary
from sics._plot.graph import draw_graph
from sics._plot.style import axes
from sics._runtime.extras import import_extra
from sics._stored import Result
from sics._typing import Floats, Mask


class Evidence(TypedDict):
    """How far each entry of the adjacency can be trusted."""

    #: The 95% interval of the effect, over the samples that have the edge.
    low: Floats
    high: Floats
    #: Whether both errors are too near Gaussian to give the direction, and no knowledge gives it.
    undirected: Mask
    #: Whether the two errors depend on each other, which the model rules out.
    dependent: Mask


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
        The rows that were resampled.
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
    #: `None` in a graph that was stored without it.
    _evidence: Evidence | None = field(default=None, init=False)

    _shown = ("method", "edges", "_n_doubtful", "_n_outliers", "n_bootstrap", "n_failed")

    def _with(self, evidence: Evidence) -> CausalGraph:
        """Completes a new graph. The evidence is private, so the constructor does not take it."""
        object.__setattr__(self, "_evidence", evidence)
        return self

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

    @property
    def total_effects(self) -> Floats:
        """``[i, j]`` is the effect of j on i along all paths: ``inv(I - adjacency) - I``."""
        identity = np.eye(len(self.adjacency))
        try:
            totals = np.linalg.solve(identity - self.adjacency, self.adjacency)
        except np.linalg.LinAlgError:
            raise DegenerateDataError(
                "The graph has a cycle of gain 1. Raise the threshold."
            ) from None
        return np.where(descendants(self.adjacency != 0), totals, 0.0)

    def summary(self) -> str:
        """Each edge with a 95% bootstrap interval of its effect, and the checks of the model."""
        names, evidence, totals = self.feature_names, self._evidence, self.total_effects
        rows = [["edge", "frequency", "effect", "95% interval", "total effect", "doubt"]]
        for edge, i, j in self._placed_edges():
            interval = (
                f"{evidence['low'][i, j]:.3g} to {evidence['high'][i, j]:.3g}" if evidence else ""
            )
            figures = [
                f"{edge.frequency:.0%}",
                f"{edge.effect:.3g}",
                interval,
                f"{totals[i, j]:.3g}",
            ]
            rows.append([f"{edge.source} -> {edge.target}", *figures, self._doubt(i, j)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            f"CausalGraph: {len(rows) - 1} edges from {self.n_bootstrap - self.n_failed} bootstrap "
            f"samples; {self._n_outliers} of {len(self.inlier_mask)} rows set aside",
            "",
            *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows if len(rows) > 1),
            "",
        ]
        if evidence is None:
            return Summary("\n".join([*lines, "This graph was stored without checks. Refit it."]))
        pairs = [
            f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(evidence["dependent"]))
        ]
        n_undirected = np.count_nonzero(evidence["undirected"] & (self.adjacency != 0))
        if n_undirected:
            lines.append(
                f"{n_undirected} of the edges join errors too near Gaussian for a direction to "
                "be known."
            )
        if pairs:
            listed = "; ".join(pairs[:8]) + f"; and {len(pairs) - 8} more pairs" * (len(pairs) > 8)
            lines.append(f"These errors depend on each other: {listed}.")
            lines.append(
                "That points to a hidden common cause, a nonlinear effect or a wrong order."
            )
        if not n_undirected and not pairs:
            lines.append("The checks of the errors found no fault in the model.")
        return Summary("\n".join(lines))

    def plot(self, ax: Any = None) -> Any:
        """Draw the graph, with doubtful edges dashed, and return the axes."""
        return draw_graph(
            axes(ax), self.adjacency, self.frequencies, self.feature_names, self._doubtful
        )

    def to_networkx(self) -> Any:
        """A `networkx.DiGraph` whose edges have a `frequency`, an `effect` and a `doubt` or ""."""
        result = import_extra("networkx").DiGraph()
        result.add_nodes_from(self.feature_names)
        for (source, target, frequency, effect), i, j in self._placed_edges():
            result.add_edge(
                source, target, frequency=frequency, effect=effect, doubt=self._doubt(i, j)
            )
        return result

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language, with doubtful edges dashed."""
        # Graphviz renames a node that starts with %, and reads entities in a label.
        labels = ((name, name.replace("&", "&amp;")) for name in self.feature_names)
        lines = [f"  {_quoted(name)} [label={_quoted(label)}];" for name, label in labels]
        for (source, target, frequency, effect), i, j in self._placed_edges():
            mark = f', style=dashed, tooltip="{doubt}"' if (doubt := self._doubt(i, j)) else ""
            label = f"{effect:.3g} ({frequency:.0%})"
            lines.append(f'  {_quoted(source)} -> {_quoted(target)} [label="{label}"{mark}];')
        return "\n".join(["digraph {", *lines, "}", ""])

    def _placed_edges(self) -> list[tuple[Edge, int, int]]:
        index = {name: j for j, name in enumerate(self.feature_names)}
        return [(edge, index[edge.target], index[edge.source]) for edge in self.edges]

    def _doubt(self, i: int, j: int) -> str:
        if self._evidence is None:
            return ""
        doubts = ["near-Gaussian errors"] * bool(self._evidence["undirected"][i, j])
        return ", ".join(doubts + ["dependent errors"] * bool(self._evidence["dependent"][i, j]))

    @property
    def _doubtful(self) -> Mask:
        doubts = (
            self._evidence is not None
            and self._evidence["undirected"] | self._evidence["dependent"]
        )
        return np.asarray((self.adjacency != 0) & doubts)

    @property
    def _n_doubtful(self) -> int:
        return int(self._doubtful.sum())


def _quoted(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"'
