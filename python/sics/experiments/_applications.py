"""The paper's two analyses of the diabetes data."""

from __future__ import annotations

from typing import Any

import numpy as np

from sics import datasets
from sics._analyses.area import area_above_guessing, positive
from sics._analyses.causal import THRESHOLD, causal_graph
from sics._analyses.stability import stability_selection
from sics._plot.graph import draw_graph
from sics._plot.paths import draw_stability
from sics.datasets import _DIABETES_COLUMNS as NAMES
from sics.experiments._runner import Row, Study, Task, group


def _share(rows: list[Row]) -> float:
    return float(sum(row["hits"] for row in rows) / sum(row["samples"] for row in rows))


def _measure_stability(task: Task, n_jobs: int | None) -> list[Row]:
    result = stability_selection(
        datasets.load_diabetes(),
        scatter="fobi",
        n_subsamples=task.count,
        random_state=task.seed(),
        n_jobs=n_jobs,
        progress=False,
    )
    samples = task.count - result.n_failed
    return [
        {"r": r + 1, "variable": NAMES[j], "hits": round(share * samples), "samples": samples}
        for (r, j), share in np.ndenumerate(result.probabilities)
    ]


def _draw_stability(figure: Any, rows: list[Row]) -> None:
    cells, counts = group(rows, "r", "variable"), np.arange(1, len(NAMES) + 1)
    probabilities = np.array([[_share(cells[r, name]) for name in NAMES] for r in counts])
    selected = positive(area_above_guessing(counts.tolist(), probabilities, len(NAMES)))
    draw_stability(figure.subplots(), counts, probabilities, counts / len(NAMES), NAMES, selected)


def _causal_settings(_: bool) -> list[Row]:
    return [
        {"outliers": share, "scatter": pair} for share in (0.0, 0.1) for pair in ("fobi", "robust")
    ]


def _measure_causal(task: Task, n_jobs: int | None) -> list[Row]:
    X = datasets.contaminate(
        datasets.load_diabetes(), task.setting["outliers"], scale=20, random_state=task.root_seed
    )
    result = causal_graph(
        X,
        method="sics",
        n_nonzero=7,
        scatter=task.setting["scatter"],
        n_bootstrap=task.count,
        threshold=0.0,
        random_state=task.seed(),
        n_jobs=n_jobs,
        progress=False,
    )
    samples = task.count - result.n_failed
    return [
        {
            "source": NAMES[j],
            "target": NAMES[i],
            "effect": result.adjacency[i, j],
            "hits": round(share * samples),
            "samples": samples,
        }
        for (i, j), share in np.ndenumerate(result.frequencies)
    ]


def _draw_causal(figure: Any, rows: list[Row]) -> None:
    figure.set_size_inches(9, 8.5)
    panels = group(rows, "outliers", "scatter").items()
    for ax, ((outliers, pair), panel) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        edges = group(panel, "target", "source")
        cells = [[edges[target, source] for source in NAMES] for target in NAMES]
        frequencies = np.array([[_share(cell) for cell in line] for line in cells])
        effects = np.array(
            [[np.median([row["effect"] for row in cell]) for cell in line] for line in cells]
        )
        draw_graph(ax, np.where(frequencies >= THRESHOLD, effects, 0.0), frequencies, NAMES)
        ax.set_title(f"{pair}, {outliers:.0%} outliers")


STUDIES = {
    "stability": Study(
        "diabetes stability paths",
        1500,
        lambda _: [{}],
        _measure_stability,
        _draw_stability,
        block=100,
    ),
    "causal": Study(
        "diabetes causal graphs", 1000, _causal_settings, _measure_causal, _draw_causal, block=100
    ),
}
