"""The paper's simulation studies 1 to 4."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sics import datasets, scatter
from sics._analyses.replicates import PAPER_LIMITS
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._estimators.sparse_ics import sparse_ics
from sics._scatters.pair import ScatterPair
from sics._typing import Floats
from sics.experiments import _competitors as peers
from sics.experiments._runner import Row, Study, Task, curve, group
from sics.metrics import loading_error

SIZES = (500, 1000, 1500, 2000, 2500)
#: The paper replaces rows of X by "N(0, 3)", which can be read either way. Replacing rows of the
#: sources instead is not what it says, but gives its results.
OUTLIERS = {"none": 0.0, "sd 3": 3.0, "variance 3": 3**0.5, "sd 3, in the sources": 3.0}
PAIRS: dict[str, ScatterPair] = {
    "FOBI": "fobi",
    "robust": "robust",
    "robust, q=0.5": ("symmetrized_t", partial(scatter.symmetrized_huber, q=0.5)),
}


def _simulate(
    task: Task, n: int, p: int, q: int, outliers: str
) -> tuple[Floats, datasets.Simulation]:
    data = datasets.make_sparse_ica(n, p, q, random_state=task.seed())
    scale, before_mixing = OUTLIERS[outliers], "sources" in outliers
    dirty = datasets.contaminate(
        data.sources if before_mixing else data.X,
        0.05 * (scale > 0),
        scale=scale,
        random_state=task.seed("outliers"),
    )
    return dirty.X @ data.mixing.T if before_mixing else dirty.X, data


def _errors(b: Floats, data: datasets.Simulation) -> Row:
    """The L1 error as the method returns it, and after scaling to unit variance on clean data."""
    truth = data.unmixing[0]
    scaled = b / np.linalg.norm(b @ data.mixing)
    return {"error": loading_error(b, truth), "scaled_error": loading_error(scaled, truth)}


def _sparse(plain: SICS, r: int) -> Floats:
    S1, S2 = plain.scatters_
    result = sparse_ics(S1, S2, 1, r, max_iter=PAPER_LIMITS.max_iter, n_jobs=1)
    return np.asarray(result.components[0])


def _refined(X: Floats, n_jobs: int | None) -> Floats:
    """Of the Laplace and uniform components, the one that the paper estimates."""
    model = RefinedSICS(2, n_jobs=n_jobs).fit(X)
    return np.asarray(model.components_[np.argmax(model.kurtosis_)])


def _settings_1(quick: bool) -> list[Row]:
    sweeps = [{"sweep": "n", "n": n, "q": 7} for n in (SIZES[:2] if quick else SIZES)]
    sweeps += [{"sweep": "q", "n": 1500, "q": q} for q in ([3] if quick else [2, 3, 5, 8, 11, 15])]
    return [{**sweep, "outliers": outliers} for sweep in sweeps for outliers in OUTLIERS]


def _measure_1(task: Task, n_jobs: int | None) -> list[Row]:
    n, q, outliers = (task.setting[key] for key in ("n", "q", "outliers"))
    X, data = _simulate(task, n, 15, q, outliers)
    rows = [{"method": "RefinedSICS", "r": "auto", **_errors(_refined(X, n_jobs), data)}]
    for method, pair in PAIRS.items():
        plain, more = SICS(1, scatter=pair, n_jobs=n_jobs).fit(X), min(q + 3, 15)
        estimates = {
            "p": plain.components_[0],
            "q": _sparse(plain, q),
            "q+3": _sparse(plain, more),
            "hard q+3": peers.hard_threshold(plain.components_[0], more),
        }
        rows += [{"method": method, "r": r, **_errors(b, data)} for r, b in estimates.items()]
    return rows


def _draw_1(figure: Any, rows: list[Row]) -> None:
    """Four lines a panel: the methods at one sparsity, and then the sparsities of one method."""
    figure.set_size_inches(13, 8.5)
    methods = {f"{name}, r = q+3": (name, "q+3") for name in PAIRS} | {
        "RefinedSICS": ("RefinedSICS", "auto")
    }
    counts = {f"robust, r = {r}": ("robust", r) for r in ("p", "q+3", "q", "hard q+3")}
    parts, grid = (
        group(rows, "sweep", "outliers", "method", "r"),
        figure.subplots(3, 4, sharey="row"),
    )
    for (sweep, lines), panels in zip(
        [("n", methods), ("n", counts), ("q", counts)], grid, strict=True
    ):
        colours = ("C0", "C1", "C2", "C3") if lines is methods else ("C7", "C1", "C4", "C9")
        for outliers, ax in zip(OUTLIERS, panels, strict=True):
            for (label, key), colour in zip(lines.items(), colours, strict=True):
                x, y = curve(parts[(sweep, outliers, *key)], sweep, "scaled_error")
                ax.plot(x, np.divide(y, x) if sweep == "q" else y, ".-", color=colour, label=label)
            ax.set(xlabel=sweep, title=f"outliers: {outliers}" if lines is methods else "")
        panels[0].set(ylabel="median L1 error" + " / q" * (sweep == "q"), ylim=(0, None))
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _settings_2(quick: bool) -> list[Row]:
    sizes, tenths = ([10], [2, 8]) if quick else ([10, 15, 20], list(range(1, 11)))
    return [
        {"outliers": outliers, "p": p, "share": tenth / 10, "q": tenth * p // 10}
        for outliers in ("sd 3", "sd 3, in the sources")
        for p in sizes
        for tenth in tenths
    ]


def _measure_2(task: Task, n_jobs: int | None) -> list[Row]:
    p = task.setting["p"]
    X, data = _simulate(task, 1000, p, task.setting["q"], task.setting["outliers"])
    plain = SICS(1, n_jobs=n_jobs).fit(X)
    errors = [_errors(_sparse(plain, r), data)["scaled_error"] for r in range(1, p + 1)]
    return [{"best_share": (int(np.argmin(errors)) + 1) / p, "scaled_error": min(errors)}]


def _draw_2(figure: Any, rows: list[Row]) -> None:
    figure.set_size_inches(9, 4)
    panels = group(rows, "outliers").items()
    for ax, (outliers, panel) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        for p, part in group(panel, "p").items():
            ax.plot(*curve(part, "share", "best_share", np.mean), ".-", label=f"p = {p}")
        ax.plot([0, 1], [0, 1], "k:", label="r = q")
        ax.set(xlabel="q / p", title=f"outliers: {outliers}")
    figure.axes[0].set_ylabel("mean best r / p")
    ax.legend()


def _settings_3(quick: bool) -> list[Row]:
    return [{"n": n, "p": p} for n in (1000, 2000) for p in range(20, 41 if quick else 201, 20)]


def _measure_3(task: Task, n_jobs: int | None) -> list[Row]:
    data = datasets.make_block_ica(task.setting["n"], task.setting["p"], random_state=task.seed())
    plain = SICS(1, scatter="fobi", n_jobs=n_jobs).fit(data.X)
    estimates = {
        "ICS": plain.components_[0],
        "SICS": _sparse(plain, 10),
        "RefinedSICS": RefinedSICS(n_jobs=n_jobs).fit(data.X).components_[0],
    }
    return [
        {"method": method, "error": loading_error(b, data.unmixing[0], ord=2)}
        for method, b in estimates.items()
    ]


def _draw_3(figure: Any, rows: list[Row]) -> None:
    ax = figure.subplots()
    for index, ((n, method), part) in enumerate(group(rows, "n", "method").items()):
        style = ".-" if n == 1000 else ".--"
        ax.plot(
            *curve(part, "p", "error", np.mean),
            style,
            color=f"C{index % 3}",
            label=f"{method}, n = {n}",
        )
    ax.set(xlabel="p", ylabel="mean L2 error")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _measure_4(task: Task, n_jobs: int | None) -> list[Row]:
    X, data = _simulate(task, task.setting["n"], 15, 7, "none")
    plain = SICS(1, scatter="fobi", n_jobs=n_jobs).fit(X)
    dense = {"FastICA": peers.fast_ica(X, task.seed("start")), "JADE": peers.jade(X)}
    refined, rows = _refined(X, n_jobs), []
    for r in (5, 7, 9):
        estimates = {
            "SICS": (_sparse(plain, r), None),
            "RIFLE": (peers.rifle(plain.scatters_[0], plain.scatters_[1], r), None),
            "RefinedSICS, automatic r": (refined, None),
        } | {
            f"{name}, {rule}": (threshold(peers.most_kurtotic(B, X), r), converged)
            for name, (B, converged) in dense.items()
            for rule, threshold in (("hard", peers.hard_threshold), ("soft", peers.soft_threshold))
        }
        for method, (b, converged) in estimates.items():
            rows.append({"r": r, "method": method, "converged": converged, **_errors(b, data)})
    return rows


def _draw_4(figure: Any, rows: list[Row]) -> None:
    figure.set_size_inches(12, 4)
    for ax, (r, panel) in zip(
        figure.subplots(1, 3, sharey=True), group(rows, "r").items(), strict=True
    ):
        for method, part in group(panel, "method").items():
            ax.plot(*curve(part, "n", "error"), ".--" if "soft" in method else ".-", label=method)
        ax.set(xlabel="n", title=f"r = {r}, q = 7")
    figure.axes[0].set(ylabel="median L1 error", ylim=(0, None))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False)


def _settings_4(quick: bool) -> list[Row]:
    return [{"n": n} for n in (SIZES[:1] if quick else SIZES)]


STUDIES = {
    "study1": Study("robustness and sparsity", 1000, _settings_1, _measure_1, _draw_1),
    "study2": Study("the best count r", 200, _settings_2, _measure_2, _draw_2),
    "study3": Study("increasing p", 400, _settings_3, _measure_3, _draw_3),
    "study4": Study("competing methods", 500, _settings_4, _measure_4, _draw_4),
}
