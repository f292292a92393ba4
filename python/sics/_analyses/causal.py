"""Causal graphs of linear non-Gaussian models, aggregated over bootstrap samples."""

from __future__ import annotations

from typing import Literal

import numpy as np

from sics import _core
from sics._analyses.graph import CausalGraph, Evidence
from sics._analyses.knowledge import Edges, Tiers, check_knowledge, on_columns
from sics._analyses.replicates import SCATTER_TOL, block_length, resample
from sics._errors import DegenerateDataError, InputError, warn_once
from sics._estimators.outliers import Outliers, check_outliers, outlier_problem
from sics._input.columns import Redundant, check_redundant, prepare, warn_of_data
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_choice, check_count, check_flag, check_n_nonzero, check_number
from sics._input.order import repeats
from sics._input.tables import check_data, require_rows
from sics._records import Plan
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress
from sics._runtime.threads import context, thread_count
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair, row_rule
from sics._typing import Floats, Indices, Mask, Seed, Table

_FEWER_COLUMNS = "Keep fewer columns, by what you know of them or with screen_variables."
_UNSTEADY = (
    "X gives its rows in another order each time that it is computed. The graph stands, but its "
    "inlier_mask does not line up with X. For that, persist X first."
)


def causal_graph(
    X: Table,
    *,
    method: Literal["refined", "sics"] = "refined",
    outliers: Outliers = "auto",
    tiers: Tiers = None,
    required: Edges = (),
    forbidden: Edges = (),
    n_nonzero: int | None = None,
    scatter: ScatterPair = "robust",
    n_bootstrap: int = 1000,
    threshold: float = 0.4,
    redundant: Redundant = "warn",
    missing: Missing = "raise",
    time_series: bool = False,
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
    tiers : list of lists of columns, optional
        No column causes one in an earlier tier. Columns are labels or indices, and those in no
        tier are free. A number that is one column's label and another's index is refused; as text
        it is the label. Only ``method="refined"`` takes prior knowledge.
    required, forbidden : lists of (source, target)
        Direct edges that every sample has, or that none has. Where the data needs a forbidden edge,
        the opposite direction is tried.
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
    time_series : bool
        Whether the rows are in order of time. Samples are then made of blocks, and the choice of
        parents and the checks allow for the dependence. Effects are still those within one row.
    missing, n_partners, random_state, n_jobs, progress
        As for `stability_selection`.
    """
    table = check_data(X, missing=check_missing(missing))
    n, p = table.values.shape
    refined = check_choice(method, "method", ["refined", "sics"]) == "refined"
    counts = check_n_nonzero(p if n_nonzero is None else n_nonzero, 1, p)
    knowledge = check_knowledge(tiers, required, forbidden, table, counts[0] - 1)
    if not refined and (knowledge.before.any() or knowledge.forbidden.any()):
        raise InputError('The paper\'s method takes no prior knowledge. Pass method="refined".')
    time_series = check_flag(time_series, "time_series")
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
        table, check_redundant(redundant), settings, n_jobs, rule if refined else row_rule(scatter)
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
    knowledge = on_columns(knowledge, basis.kept, table.labels)
    block, serial = block_length(data, time_series, n_jobs)
    places: list[Indices] = []
    effects: list[Floats] = []

    def collect(_: int, adjacency: Floats) -> None:
        places.append(np.flatnonzero(adjacency))
        effects.append(adjacency.take(places[-1]))

    plan = Plan(
        method,
        [min(counts[0], p)],
        settings,
        p,
        time_series=time_series,
        block=block,
        knowledge=knowledge,
    )
    tally = resample(
        data,
        plan,
        None if refined else pair,
        n_bootstrap,
        collect,
        n_jobs=n_jobs,
        progress=progress,
    )
    hits, (low, medians, high) = _quantiles(np.concatenate(places), np.concatenate(effects), p)
    frequencies = hits / tally.n_used
    kept = (frequencies >= threshold) & (hits > 0)
    if refined:
        kept = _without_cycles(kept, frequencies, knowledge.before)
    checks = _core.check_graph(context(n_jobs, data.names), data.values, kept, time_series)
    is_settled = knowledge.before | knowledge.forbidden.T
    evidence = Evidence(
        low=basis.pad_square(low),
        high=basis.pad_square(high),
        undirected=basis.pad_square(np.outer(checks["gaussian"], checks["gaussian"]) & ~is_settled),
        dependent=basis.pad_square(checks["dependent"]),
    )
    warn_of_data(basis.problem(n), outlier_problem(len(data.values), n, can_keep=refined), serial)
    if not (inliers.all() or repeats(X, table.values)):
        warn_of_data(_UNSTEADY)
    warn_once(tally.problem())
    graph = CausalGraph(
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
    object.__setattr__(graph, "_evidence", evidence)
    return graph


def _quantiles(places: Indices, effects: Floats, p: int) -> tuple[Indices, Floats]:
    """The number of effects at each flat index, and their 2.5% point, upper median and 97.5%
    point."""
    hits = np.bincount(places, minlength=p * p)
    ordered = np.append(effects[np.lexsort((effects, places))], 0.0)
    ranks = np.outer([0.025, 0.5, 0.975], hits).astype(int)
    return hits.reshape(p, p), (ordered[np.cumsum(hits) - hits + ranks] * (hits > 0)).reshape(
        3, p, p
    )


def _without_cycles(candidates: Mask, frequencies: Floats, before: Mask) -> Mask:
    """Takes edges by decreasing frequency, skipping any that would close a cycle with that
    order."""
    kept, reaches = np.zeros_like(candidates), np.eye(len(candidates), dtype=bool) | before.T
    for child, parent in sorted(np.argwhere(candidates), key=lambda at: -frequencies[at[0], at[1]]):
        if not reaches[child, parent]:
            kept[child, parent] = True
            reaches[reaches[:, parent]] |= reaches[child]
    return kept
