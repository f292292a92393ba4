"""Causal graphs of linear non-Gaussian models, aggregated over bootstrap samples."""

from __future__ import annotations

from typing import Literal

import numpy as np

from sics import _core
from sics._analyses.consensus import Consensus, GraphPool
from sics._analyses.graph import CausalGraph, Evidence
from sics._analyses.knowledge import Edges, Tiers, check_knowledge, on_columns
from sics._analyses.replicates import PAPER_LIMITS, SCATTER_TOL, resample
from sics._errors import DegenerateDataError, InputError, warn_of_data, warn_once
from sics._estimators.outliers import Outliers, check_outliers
from sics._input.arrangement import (
    Groups,
    TimeSeries,
    check_arrangement,
    resampling_blocks,
    with_copies,
)
from sics._input.columns import Basis, Redundant, check_redundant, prepare
from sics._input.gaps import Missing, check_missing
from sics._input.options import check_choice, check_count, check_n_nonzero, check_number
from sics._input.order import repeats
from sics._input.set_aside import outlier_problem
from sics._input.tables import Data, check_data, require_rows
from sics._records import Checks, Knowledge, Plan
from sics._runtime.memory import require_memory
from sics._runtime.progress import Progress
from sics._runtime.threads import context, thread_count
from sics._scatters.estimation import check_settings
from sics._scatters.pair import ScatterPair, check_pair, row_rule
from sics._typing import Mask, Seed, Table

#: The share of bootstrap samples that the paper asks of an edge.
THRESHOLD = 0.4
#: Fewer groups than this are cut, as their bootstrap samples would be much alike.
_FEWEST_BLOCKS = 8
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
    threshold: float = THRESHOLD,
    redundant: Redundant = "warn",
    missing: Missing = "raise",
    time_series: TimeSeries = "auto",
    groups: Groups = None,
    n_partners: int | Literal["auto"] | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> CausalGraph:
    """Estimate which columns cause which, from the graphs of many bootstrap samples.

    The model is ``x = adjacency @ x + e``: each column is a linear function of its parents plus an
    error of its own. The errors are independent and non-Gaussian, and the graph has no cycles.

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
        Groups of columns in causal order: no column causes one in an earlier tier. Columns in no
        tier are free. Give a column by its label or its index. A number that is one column's label
        and another's index is refused; write it as text to mean the label.
    required, forbidden : lists of (source, target)
        Direct edges that every sample's graph must have, or that none may have. Where the data
        needs a forbidden edge, the opposite direction is tried. Only ``method="refined"`` takes
        these and `tiers`.
    n_nonzero : int, optional
        Nonzero loadings per component. One is the variable's own, so it has at most
        ``n_nonzero - 1`` parents in each sample.
    scatter : str or pair
        As for `SICS`. Only ``method="sics"`` uses it.
    n_bootstrap : int
        The number of bootstrap samples.
    threshold : float
        Keep the edges found in at least this share of samples. "refined" then drops any that would
        close a cycle with more frequent ones.
    redundant : "warn" or "raise"
        A constant column gets no edges and a `DataWarning`, or is refused. Linearly dependent
        columns are always refused, as an exact relation has no direction.
    time_series, groups
        As for `RefinedSICS` and its `fit`. Rows that depend on each other are drawn together, and
        the choice of parents and the checks of the errors allow for that dependence. Effects are
        still those within one row, not those of earlier rows on later ones.
    missing, n_partners, random_state, n_jobs, progress
        As for `stability_selection`.

    Returns
    -------
    CausalGraph
    """
    table = check_data(X, missing=check_missing(missing))
    n, p = table.values.shape
    refined = check_choice(method, "method", ["refined", "sics"]) == "refined"
    (n_nonzero,) = check_n_nonzero(p if n_nonzero is None else n_nonzero, 1, p)
    knowledge = check_knowledge(tiers, required, forbidden, table, n_nonzero - 1)
    if not refined and (knowledge.before.any() or knowledge.forbidden.any()):
        raise InputError('The paper\'s method takes no prior knowledge. Pass method="refined".')
    arrangement = check_arrangement(time_series, groups, len(table.values))
    pair, outlier_rule = check_pair(scatter), check_outliers(outliers)
    n_bootstrap = check_count(n_bootstrap, "n_bootstrap")
    threshold = check_number(threshold, "threshold", 0.0, 1.0, closed=True)
    settings = check_settings(n_partners, random_state, SCATTER_TOL)
    _require_room(n, p, n_nonzero, n_bootstrap, refined, n_jobs)

    require_rows(n, 1)
    rule = outlier_rule if refined else row_rule(scatter)
    data, basis, inliers = prepare(
        table, check_redundant(redundant), settings, n_jobs, rule, can_keep=refined
    )
    _require_full_rank(data, basis, inliers)
    knowledge = on_columns(knowledge, basis.kept, table.labels)

    arrangement = with_copies(arrangement, table.values, n_jobs).of_rows(inliers)
    blocks, serial = resampling_blocks(data.values, arrangement, _FEWEST_BLOCKS, n_jobs)
    rank = len(basis.kept)
    inflations = []
    if refined:
        inflations = _core.effect_inflations(
            context(n_jobs, data.names), data.values, knowledge, arrangement
        )
    plan = Plan(
        method,
        [min(n_nonzero, rank)],
        settings,
        rank,
        PAPER_LIMITS,
        blocks=blocks,
        knowledge=knowledge,
        inflations=inflations,
    )
    pool = GraphPool(rank)
    tally = resample(
        data,
        plan,
        None if refined else pair,
        n_bootstrap,
        lambda _, adjacency: pool.add(adjacency),
        n_jobs=n_jobs,
        progress=progress,
    )

    consensus = pool.consensus(threshold, knowledge.before if refined else None)
    checks = _core.check_graph(
        context(n_jobs, data.names), data.values, consensus.kept, arrangement
    )

    warn_of_data(basis.problem(n), outlier_problem(len(data.values), n, can_keep=refined), serial)
    if not (inliers.all() or repeats(X, table.values)):
        warn_of_data(_UNSTEADY)
    warn_once(tally.problem())
    return CausalGraph(
        basis.pad_square(consensus.adjacency),
        basis.pad_square(consensus.frequencies),
        table.labels,
        method,
        threshold,
        inliers,
        n_bootstrap,
        tally.n_failed,
        tally.n_unconverged,
    )._with(_evidence(consensus, checks, knowledge, basis))


def _require_room(
    n: int, p: int, n_nonzero: int, n_bootstrap: int, refined: bool, n_jobs: int | None
) -> None:
    """For the edges of every sample's graph, and for the refined method's copies of the table."""
    require_memory(
        16 * n_bootstrap * p * (4 + min(n_nonzero, 8 if refined else p)) + 16 * n * p * refined,
        f"{n_bootstrap} graphs of {p} variables",
        "Lower n_bootstrap or n_nonzero.",
        thread_count(n_jobs),
    )


def _require_full_rank(data: Data, basis: Basis, inliers: Mask) -> None:
    """A graph needs more inliers than columns, and no column that the others determine."""
    n_inliers, p = data.values.shape
    require_rows(len(inliers), p, way_out=_FEWER_COLUMNS)
    require_rows(n_inliers, p, "X without its outliers", _FEWER_COLUMNS)
    if basis.columns.dependent:
        raise DegenerateDataError(
            f"{'X' if inliers.all() else 'X without its outliers'} is linearly dependent "
            f"in {basis.listed('dependent')}: an exact relation has no direction. Remove "
            f"{basis.listed_dropped()}."
        )


def _evidence(consensus: Consensus, checks: Checks, knowledge: Knowledge, basis: Basis) -> Evidence:
    """On all columns of the table. The data cannot direct an edge between two Gaussian errors, but
    prior knowledge can."""
    is_settled = knowledge.before | knowledge.forbidden.T
    undirected = np.outer(checks["gaussian"], checks["gaussian"]) & ~is_settled
    return Evidence(
        low=basis.pad_square(consensus.low),
        high=basis.pad_square(consensus.high),
        undirected=basis.pad_square(undirected),
        dependent=basis.pad_square(checks["dependent"]),
    )
