"""Plots. Each takes an optional matplotlib `ax` and returns the axes it drew on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sics._analyses.graph import CausalGraph
from sics._analyses.stability import StabilityResult
from sics._errors import InputError, quiet_convergence
from sics._estimators.detector import OutlierDetector
from sics._estimators.factor import FactorSICS
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._estimators.sparse_ics import fit_matrices
from sics._input.lazy import gathered
from sics._input.options import check_components, check_count, check_grid
from sics._plot.leading import draw_leading
from sics._plot.paths import draw_paths
from sics._plot.style import MAX_NAMED, TEXT, axes
from sics._records import Limits
from sics._typing import Table

__all__ = [
    "cells",
    "graph",
    "loading_paths",
    "loadings",
    "outliers",
    "scores",
    "signals",
    "stability_paths",
]

_MAX_BARS = 50
_MAX_ROWS = 30


def loadings(
    model: SICS | RefinedSICS | FactorSICS,
    *,
    components: Sequence[int] | None = None,
    ax: Any = None,
) -> Any:
    """Bars of each component's nonzero loadings, with 95% intervals where there are any.

    For a `FactorSICS`, or where there would be bars for over 50 columns, each component gets a row
    with the names of its leading columns instead. The colour is their size over the first's.
    `components` defaults to all, or to the first 30 of such rows.
    """
    check_is_fitted(model)
    names, labels = model.get_feature_names_out(), model._labels()
    chosen = check_components(range(len(names)) if components is None else components, len(names))
    ax, B = axes(ax), model._relative_loadings()[chosen]
    used = np.flatnonzero(B.any(axis=0))
    if isinstance(model, FactorSICS) or len(used) > _MAX_BARS:
        shown = slice(_MAX_ROWS if components is None else None)
        draw_leading(ax, B[shown], names[chosen][shown], labels)
        return ax
    height = 0.8 / max(len(B), 1)
    for j, name in enumerate(names[chosen]):
        rows, errors = np.flatnonzero(B[j, used]), None
        if isinstance(model, RefinedSICS):
            errors = 1.96 * model.standard_errors_[chosen[j], used[rows]]
        ax.barh(rows - 0.4 + (j + 0.5) * height, B[j, used[rows]], height, xerr=errors, label=name)
    ax.set_yticks(range(len(used)), [labels[i] for i in used], **TEXT)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlabel="loading", ylim=(len(used) - 0.4, -0.6))
    if len(B):
        ax.legend(frameon=False)
    return ax


def scores(
    model: SICS | RefinedSICS | FactorSICS,
    X: Table,
    *,
    components: Sequence[int] = (0, 1),
    ax: Any = None,
) -> Any:
    """Two components of `X` against each other, or a single one against the row number.

    Outliers are marked: for a `RefinedSICS` the training rows it set aside, or new rows beyond its
    cutoff, for a `FactorSICS` the training rows it set aside, and for a `SICS` those that a
    `RefinedSICS` would flag. Far ones are drawn on the frame, so that the rest stay visible.
    """
    X = gathered(X)
    values, names = np.asarray(model.transform(X)), model.get_feature_names_out()
    if len(names) == 1 and tuple(components) == (0, 1):
        components = (0,)
    if len(components) not in (1, 2):
        raise InputError(f"components must list one or two components, not {components!r}.")
    chosen = [check_count(j, "Each component", 0, len(names) - 1) for j in components]
    points = np.column_stack([np.arange(len(values)), values[:, chosen]])[:, -2:]
    outlying = model._outlying(X)
    inner = points if outlying.all() else points[~outlying]
    margin = 0.5 * np.ptp(inner, axis=0)
    shown = np.clip(points, inner.min(axis=0) - margin, inner.max(axis=0) + margin)
    far = (shown != points).any(axis=1)

    ax = axes(ax)
    ax.scatter(*shown[~outlying].T, s=6, alpha=0.5, linewidths=0, label="inliers")
    for rows, marker, label in ((outlying & ~far, "x", "outliers"), (far, "D", "off the scale")):
        if rows.any():
            ax.scatter(*shown[rows].T, s=14, color="C3", marker=marker, linewidths=0.8, label=label)
    labels = ["row", *names[chosen]][-2:]
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def signals(
    model: SICS | RefinedSICS | FactorSICS,
    X: Table,
    *,
    components: Sequence[int] | None = None,
    ax: Any = None,
) -> Any:
    """Components of `X` against the row number, one above the other: by default the first ten.

    Each is scaled to its own range over the inliers, and outlying rows are shaded. To zoom in, set
    the limits of the axes.
    """
    X = gathered(X)
    values, names = np.asarray(model.transform(X)), model.get_feature_names_out()
    first = range(min(len(names), MAX_NAMED))
    chosen = check_components(first if components is None else components, len(names))
    outlying = model._outlying(X)
    inner = (values if outlying.all() else values[~outlying])[:, chosen]
    middle, extent = (inner.max(axis=0) + inner.min(axis=0)) / 2, np.ptp(inner, axis=0)
    traces = np.clip((values[:, chosen] - middle) / np.where(extent > 0, extent, 1), -0.5, 0.5)

    ax = axes(ax)
    ax.plot(0.9 * traces - np.arange(len(chosen)), color="C0", linewidth=0.6)
    if outlying.any():
        shade = {"color": "C3", "alpha": 0.25, "linewidth": 0.8, "label": "outliers"}
        ax.vlines(np.flatnonzero(outlying), 0.5 - len(chosen), 0.5, **shade)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    ax.set_yticks(-np.arange(len(chosen)), names[chosen])
    ax.set(xlabel="row", xlim=(0, max(len(values) - 1, 1)))
    return ax


def cells(model: RefinedSICS, *, ax: Any = None) -> Any:
    """The training table, with rows across: the cells set aside, and outlying rows shaded."""
    if not isinstance(model, RefinedSICS):
        raise InputError(f"model must be a RefinedSICS, not {type(model).__name__}.")
    check_is_fitted(model)
    if not isinstance(model.cell_mask_, np.ndarray):
        raise InputError("This needs a local fit. Fit a sample of the rows, and plot that.")
    ax, (n, p) = axes(ax), model.cell_mask_.shape
    rows, columns = np.nonzero(model.cell_mask_)
    outlying = np.flatnonzero(~model.inlier_mask_)
    ax.vlines(outlying, -0.5, p - 0.5, color="C3", alpha=0.25, linewidth=0.8, label="outlying rows")
    ax.vlines(
        rows, columns - 0.4, columns + 0.4, color="C0", linewidth=1.2, label="cells set aside"
    )
    named = range(0, p, -(-p // 30))
    ax.set_yticks(named, [model._labels()[j] for j in named], **TEXT)
    ax.set(xlabel="row", xlim=(-0.5, n - 0.5), ylim=(p - 0.5, -0.5))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def outliers(model: OutlierDetector, X: Table, *, ax: Any = None) -> Any:
    """Each row's distance over the cutoff. The oddest rows are labelled with their columns."""
    if not isinstance(model, OutlierDetector):
        raise InputError(f"model must be an OutlierDetector, not {type(model).__name__}.")
    X = gathered(X)
    ax, ratios, reasons = axes(ax), -model.score_samples(X), model.explain(X)
    for rows, colour, label in ((ratios <= 1, "C0", "ordinary"), (ratios > 1, "C3", "flagged")):
        ax.scatter(np.flatnonzero(rows), ratios[rows], s=9, color=colour, linewidths=0, label=label)
    ax.axhline(1, color="black", linestyle="--", linewidth=0.8)
    # The labels stand in a column beside the axes, where they cannot collide.
    for rank, row in enumerate(sorted(reasons, key=lambda row: -ratios[row])[:5]):
        names = list(reasons[row])
        text = f"{row}: {', '.join(names[:3])}{', ...' * (len(names) > 3)}"
        leader = {"arrowstyle": "-", "color": "0.75", "linewidth": 0.6, "relpos": (0, 0.5)}
        place = {"xytext": (1.04, 0.95 - 0.1 * rank), "textcoords": "axes fraction", "va": "center"}
        ax.annotate(text, (row, ratios[row]), arrowprops=leader, fontsize="small", **place, **TEXT)
    ax.set(xlabel="row", ylabel="distance over the cutoff", yscale="log")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def loading_paths(
    X: Table,
    model: SICS | None = None,
    *,
    n_nonzero: Sequence[int] | None = None,
    component: int = 0,
    ax: Any = None,
) -> Any:
    """One component's loadings against the count r, in units of ``sqrt(diag(S1))``.

    `model` gives the options of the fits; the default is ``SICS(1)``. `n_nonzero` defaults to
    every count from 1 to p. Fits that do not converge are drawn like the others.
    """
    if not isinstance(model, SICS | None):
        raise InputError(f"model must be a SICS, not {type(model).__name__}.")
    plain = clone(SICS(1) if model is None else model).set_params(n_nonzero=None, alpha=None)
    with quiet_convergence():
        plain.fit(X)
    # Plain ICS loads on every column that is not redundant.
    used = np.flatnonzero(plain.components_.any(axis=0) | (plain.rank_ == plain.n_features_in_))
    S1, S2 = (S[np.ix_(used, used)] for S in plain.scatters_)
    labels = [plain._labels()[j] for j in used]
    counts = check_grid(n_nonzero, len(used))
    k, limits = len(plain.components_), Limits(plain.tol, plain.max_iter)
    component = check_count(component, "component", 0, k - 1)
    fits = [
        fit_matrices(S1, S2, k, [r] * k, limits, plain.standardize, plain.n_jobs, labels)
        for r in counts
    ]
    paths = np.array([fit.components[component] for fit in fits])
    for row in reversed(range(len(paths) - 1)):
        paths[row] *= np.copysign(1, paths[row] @ S1 @ paths[row + 1])
    paths *= np.sqrt(np.diag(S1))

    ax = axes(ax)
    ax.axhline(0, color="black", linewidth=0.8)
    draw_paths(ax, counts, paths, labels, np.argsort(-np.abs(paths).max(axis=0)))
    ax.set_ylabel("standardised loading")
    return ax


def stability_paths(result: StabilityResult, *, ax: Any = None) -> Any:
    """Selection probabilities against r. Selected variables are coloured."""
    return result.plot(ax)


def graph(result: CausalGraph, *, ax: Any = None) -> Any:
    """The variables on a circle. Wider arrows are more frequent, red ones have negative effects,
    and dashed ones are in doubt."""
    return result.plot(ax)
