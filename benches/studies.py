"""The paper's studies from `sics.experiments`, as tables. Each part also writes its picture."""

import shutil
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from harness import duration, header, line, note, run_parts
from joblib import parallel_config
from sics import experiments
from sics._analyses.causal import THRESHOLD
from sics._scatters.pair import check_pair
from sics.experiments._breakdown import _theory
from sics.experiments._simulations import PAIRS

READINGS = {
    "none": "none",
    "sd 3": "in rows of X",
    "variance 3": "in rows of X, with variance 3",
    "sd 3, in the sources": "in rows of the sources",
}


def results(name: str, replicates: int, picture: str | None = None) -> Any:
    """The study's rows. It resumes from what an earlier call left in the folder ``results``."""
    with parallel_config(n_jobs=-1):
        path = experiments.run(name, replicates=replicates, progress=False)
    if picture != "":
        shutil.copyfile(path.with_suffix(".png"), picture or f"{name}.png")
    note(f"The study is `{name}`, with {replicates} replicates.")
    return pd.read_csv(path)


def show(table: Any, cell: Callable[[Any], str], *labels: str) -> None:
    """A frame whose index has one level for each of the labels."""
    header(*labels, *map(str, table.columns))
    for keys, row in table.iterrows():
        line([*(keys if len(labels) > 1 else [keys]), *map(cell, row)])


def pivot(rows: Any, index: Sequence[str], columns: Any, values: str, average: str) -> Any:
    return rows.pivot_table(values, list(index), columns, average, sort=False)


def study1() -> None:
    rows = results("study1", 200)
    rows = rows[(rows.q == 2) | ((rows.q == 7) & rows.n.isin([500, 1500, 2500]))]
    rows = rows.assign(outliers=rows.outliers.map(READINGS))
    methods = {
        ("FOBI", "p"): "FOBI, r = p",
        ("FOBI", "q+3"): "FOBI, r = q + 3",
        ("robust", "p"): "robust, r = p",
        ("robust", "q+3"): "robust, r = q + 3",
        ("robust", "q"): "robust, r = q",
        ("robust", "hard q+3"): "robust, hard threshold",
        ("robust, q=0.5", "q+3"): "tougher Huber, r = q + 3",
        ("RefinedSICS", "auto"): "`RefinedSICS`",
    }
    table = pivot(rows, ["outliers", "q", "n"], ["method", "r"], "scaled_error", "median")
    table = table[list(methods)].set_axis(list(methods.values()), axis=1)
    show(table.loc[list(READINGS.values())], "{:.1f}".format, "outliers", "q", "n")


def study2() -> None:
    rows = results("study2", 200)
    rows = rows.assign(outliers=rows.outliers.map(READINGS))
    table = pivot(rows, ["outliers", "p"], "share", "best_share", "mean")
    show(table.rename(columns={0.1: "q / p = 0.1"}), "{:.2f}".format, "outliers", "p")


def study3() -> None:
    rows = results("study3", 100)
    rows = rows.assign(column=rows.method + ", n = " + rows.n.astype(str))
    show(pivot(rows, ["p"], "column", "error", "mean"), "{:.2f}".format, "p")


def study4() -> None:
    rows = results("study4", 100).query("n == 2500")
    errors = pivot(rows, ["method"], "r", "error", "median")
    header("method", "r = q - 2", "r = q", "r = q + 2", "not converged")
    for method, row in errors.iterrows():
        converged = rows[rows.method == method].converged.dropna()
        failed = f"{1 - converged.astype(bool).mean():.0%}" if len(converged) else ""
        line([method, *(f"{error:.1f}" for error in row), failed])


def timing() -> None:
    rows = results("timing", 20).query("n != 400 and p in (10, 50, 100)")
    table = pivot(rows, ["scatter", "n", "p"], "stage", "seconds", "mean")
    show(table, duration, "`scatter`", "n", "p")


def consistency() -> None:
    medians = pivot(results("consistency", 50), ["penalty", "scatter"], "n", "error", "median")
    slopes = np.polyfit(np.log(medians.columns.to_numpy(float)), np.log(medians.T), 1)[0]
    table = medians.add_prefix("n = ").assign(slope=slopes)
    show(table, "{:#.2g}".format, "penalty", "`scatter`")


def breakdown_points() -> Any:
    """The least share of rows that broke each quantity in any replicate, or infinity."""
    points = results("breakdown", 2).query("record == 'point'")
    return points.assign(empirical=points.empirical.fillna(np.inf))


def share_of_rows(share: float) -> str:
    return "never" if np.isinf(share) else "one row" if share < 0.01 else f"{share:.0%}"


def turning() -> None:
    points = breakdown_points().query("quantity == 'B_angle'")
    table = pivot(points, ["estimator", "p"], "kind", "empirical", "min")
    show(table, share_of_rows, "estimator", "p")


def breaking() -> None:
    """Theory for a point mass, and in brackets what the study found."""
    points = breakdown_points().query("kind == 'point'")
    found = points.groupby(["estimator", "quantity", "p"]).empirical.min()
    columns = {
        "t": ("robust", 0),
        "Huber, `q=0.9`": ("robust", 1),
        "Huber, `q=0.5`": ("robust, q=0.5", 1),
    }
    header("p", *columns, "size of the robust loadings")
    for p in (2, 5, 15, 50, 100):
        cells = []
        for pair, index in columns.values():
            theory = _theory(check_pair(PAIRS[pair])[index], "point", 1000, p)
            seen = found.get((pair, f"S{index + 1}", p))
            cells.append(f"{theory:.1%}" + (f" ({share_of_rows(seen)})" if seen else ""))
        loadings = found.get(("robust", "B_norm", p))
        line([p, *cells, f"({share_of_rows(loadings)})" if loadings else ""])


def shares(rows: Any, *keys: str) -> Any:
    sums = rows.groupby(list(keys), sort=False)[["hits", "samples"]].sum()
    return sums.hits / sums.samples


def stability() -> None:
    paths = shares(results("stability", 1500, picture=""), "r", "variable").unstack()
    areas = (paths.mean() - np.mean(paths.index) / len(paths)).sort_values(ascending=False)
    header("variable", *areas.index)
    line(["area", *(f"{area:.3f}" for area in areas)])


def causal() -> None:
    rows = results("causal", 1000, picture="causal-study.png")
    frequencies = shares(rows, "outliers", "scatter", "source", "target")
    header(
        "outliers",
        "`scatter`",
        "edges",
        "also on clean data",
        "causes of DP",
        "LDL to TC",
        "TC to LDL",
    )
    for outliers, pair in dict.fromkeys(zip(rows.outliers, rows.scatter, strict=True)):
        own, clean = frequencies[outliers, pair], frequencies[0.0, pair]
        edges = own[own >= THRESHOLD].index
        causes = ", ".join(sorted(source for source, target in edges if target == "DP"))
        n_kept = np.sum(clean[edges] >= THRESHOLD) if outliers else ""
        link = (f"{own[edge]:.0%}" for edge in [("LDL", "TC"), ("TC", "LDL")])
        line([f"{outliers:.0%}", pair, len(edges), n_kept, causes or "none", *link])


if __name__ == "__main__":
    run_parts(
        study1, study2, study3, study4, timing, consistency, turning, breaking, stability, causal
    )
