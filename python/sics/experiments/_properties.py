"""Studies of the method's properties: its timing, its consistency and its breakdown."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from sics import _core, datasets
from sics._analyses.replicates import PAPER_LIMITS
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._input.tables import check_sample
from sics._runtime.threads import context
from sics._scatters.estimation import check_settings
from sics._scatters.pair import check_pair, estimate_pair
from sics.experiments._breakdown import Bias, BreakdownPoint, BreakdownResult, breakdown
from sics.experiments._runner import Row, Study, Task, curve, group
from sics.experiments._sensitivity import SensitivityCurve, sensitivity_curve
from sics.experiments._simulations import PAIRS
from sics.metrics import loading_error

_STAGES = ("scatters", "lines 1-3", "lines 5-9", "lines 10-13")


def _timing_settings(quick: bool) -> list[Row]:
    sizes, widths = ([200], [10, 20]) if quick else ([200, 400, 600], list(range(10, 101, 10)))
    return [
        {"scatter": s, "n": n, "p": p} for s in ("fobi", "robust") for n in sizes for p in widths
    ]


def _measure_timing(task: Task, n_jobs: int | None) -> list[Row]:
    simulated = datasets.make_sparse_ica(
        task.setting["n"], task.setting["p"], random_state=task.seed()
    )
    data, pair = check_sample(simulated.X), check_pair(task.setting["scatter"])
    start = time.perf_counter()
    first, second = estimate_pair(data, pair, check_settings(), n_jobs)
    seconds = [time.perf_counter() - start]
    seconds += _core.time_stages(
        context(n_jobs), first.matrix, second.matrix, [7] * 5, PAPER_LIMITS
    )
    return [{"stage": stage, "seconds": s} for stage, s in zip(_STAGES, seconds, strict=True)]


def _draw_timing(figure: Any, rows: list[Row]) -> None:
    figure.set_size_inches(11, 4)
    panels = group(rows, "n")
    axs = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (n, panel) in zip(axs, panels.items(), strict=True):
        for (pair, stage), part in group(panel, "scatter", "stage").items():
            style, colour = ".-" if pair == "fobi" else ".--", f"C{_STAGES.index(stage)}"
            ax.semilogy(
                *curve(part, "p", "seconds", np.mean), style, color=colour, label=f"{pair}: {stage}"
            )
        ax.set(xlabel="p", title=f"n = {n}")
    axs[0].set_ylabel("mean seconds")
    figure.legend(*axs[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)


def _consistency_settings(quick: bool) -> list[Row]:
    return [{"n": 1000 * 4**power} for power in range(2 if quick else 5)]


def _measure_consistency(task: Task, n_jobs: int | None) -> list[Row]:
    n = task.setting["n"]
    data, rows = datasets.make_sparse_ica(n, 6, 3, random_state=task.seed()), []
    for pair in ("fobi", "robust"):
        for penalty, alpha in (("n^-0.6", n**-0.6), ("fixed", 1000**-0.6)):
            model = SICS(1, scatter=pair, alpha=alpha, n_jobs=n_jobs).fit(data.X)
            b = model.components_[0] / np.linalg.norm(model.components_[0] @ data.mixing)
            error = loading_error(b, data.unmixing[0], ord=2)
            rows.append({"scatter": pair, "penalty": penalty, "error": error})
    return rows


def _draw_consistency(figure: Any, rows: list[Row]) -> None:
    ax = figure.subplots()
    for (pair, penalty), part in group(rows, "scatter", "penalty").items():
        n, errors = curve(part, "n", "error")
        slope = np.polyfit(np.log(n), np.log(errors), 1)[0]
        ax.loglog(
            n,
            errors,
            ".--" if penalty == "fixed" else ".-",
            label=f"{pair}, penalty {penalty}: slope {slope:.2f}",
        )
    ax.set(xlabel="n", ylabel="median L2 error")
    ax.legend()


def _estimator(name: str) -> SICS | RefinedSICS:
    return RefinedSICS(2) if name == "RefinedSICS" else SICS(1, scatter=PAIRS.get(name, name))


def _breakdown_settings(quick: bool) -> list[Row]:
    return [
        {"estimator": name, "n": 300 if quick else 1000, "p": p, "quick": quick}
        for name in [*PAIRS, "reweighted", "RefinedSICS"]
        for p in ([5] if quick else [5, 15])
    ]


def _measure_breakdown(task: Task, n_jobs: int | None) -> list[Row]:
    n, p, model = task.setting["n"], task.setting["p"], _estimator(task.setting["estimator"])
    data = datasets.make_sparse_ica(n, p, p // 2, random_state=task.seed())
    coarse: Row = {"fractions": [0.02, 0.2], "distances": [1e12]} if task.setting["quick"] else {}
    result = breakdown(
        data,
        model,
        n_repeats=1,
        random_state=task.seed("outliers"),
        n_jobs=n_jobs,
        progress=False,
        **coarse,
    )
    influence = sensitivity_curve(
        data, model, distances=np.logspace(0, 5, 11).tolist(), n_jobs=n_jobs
    )
    curves = zip(influence.distances, influence.S1, influence.S2, influence.B, strict=True)
    return [
        *({"record": "bias", **row._asdict()} for row in result.table),
        *({"record": "point", **row._asdict()} for row in result.points),
        *(
            {"record": "sensitivity", "distance": d, "S1": a, "S2": b, "B_norm": c}
            for d, a, b, c in curves
        ),
    ]


def _draw_breakdown(figure: Any, rows: list[Row]) -> None:
    figure.set_size_inches(15, 10)
    panels = group(group(rows, "p")[5], "estimator")
    grid = figure.subplots(4, len(panels), sharey="row").T
    for column, (name, panel) in zip(grid, panels.items(), strict=True):
        records = group(panel, "record")
        result = BreakdownResult(
            [Bias(*(row[field] for field in Bias._fields)) for row in records["bias"]],
            [
                BreakdownPoint(*(row[f] for f in BreakdownPoint._fields))
                for row in records["point"]
                if row["replicate"] == 0
            ],
        )
        for ax, quantity in zip(column, ("S1", "S2", "B_angle"), strict=False):
            result.plot(ax, quantity=quantity)
        medians = [curve(records["sensitivity"], "distance", y) for y in ("S1", "S2", "B_norm")]
        SensitivityCurve(np.array(medians[0][0]), *(np.array(y) for _, y in medians)).plot(
            column[3]
        )
        column[0].set_title(f"{name}, p = 5")
        column[3].set_ylim(0.1, 1e12)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    for ax in grid[:, :3].flat:
        ax.get_legend().remove()


STUDIES = {
    "timing": Study(
        "time by part", 20, _timing_settings, _measure_timing, _draw_timing, timed=True
    ),
    "consistency": Study(
        "error against n", 50, _consistency_settings, _measure_consistency, _draw_consistency
    ),
    "breakdown": Study(
        "breakdown and influence", 2, _breakdown_settings, _measure_breakdown, _draw_breakdown
    ),
}
