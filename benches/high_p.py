"""Sparse sources among many columns. Arguments pick parts."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import numpy as np
import sics
from harness import duration, header, line, over_seeds, run_parts, seconds, timed
from hidden_models import FOUND, Model, Planted, cancelling, network, spread
from sics._typing import Floats
from sklearn.decomposition import FastICA

SETTINGS: list[tuple[Model, int, int, str]] = [
    (cancelling, 1000, 100, "laplace"),
    (cancelling, 2000, 100, "uniform"),
    (cancelling, 2000, 200, "laplace"),
    (cancelling, 3000, 400, "laplace"),
    (cancelling, 500, 300, "exponential"),
    (network, 500, 1000, "exponential"),
    (network, 1500, 1000, "laplace"),
    (spread, 2000, 300, "laplace"),
    (spread, 2000, 100, "uniform"),
]
#: Prints a fit's seconds, the process's peak of resident kilobytes, and the support.
MEMORY_PROBE = """
import sys, time, numpy as np, sics
X, start = np.load(sys.argv[1]), time.perf_counter()
support = np.flatnonzero(sics.RefinedSICS().fit(X).components_[0])
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(time.perf_counter() - start, peak, *support)
"""


def assess(data: Planted, X: Floats) -> list[float]:
    """The shares of the sources that a fit to `X` finds, and that it finds with their supports."""
    model = sics.RefinedSICS(len(data.supports), missing="estimate").fit(X)
    matches = data.matches(model.transform(data.X))
    found, nearest = matches.max(axis=1) > FOUND, model.components_[matches.argmax(axis=1)]
    pairs = zip(nearest, data.supports, strict=True)
    exact = [np.array_equal(np.flatnonzero(b), support) for b, support in pairs]
    return [found.mean(), (found & exact).mean()]


def variants(model: Model, n: int, p: int, law: str, seed: int) -> list[float]:
    one, three = model(n, p, [law], seed), model(n, p, [law] * 3, seed)
    dirty = sics.datasets.contaminate(one.X, 0.05, random_state=10**7 + seed).X
    gaps = np.where(np.random.default_rng(10**7 + seed).random((n, p)) < 0.01, np.nan, one.X)
    others = [assess(one, dirty), assess(three, three.X), assess(one, gaps)]
    return assess(one, one.X) + [found for found, _ in others]


def sources(count: int = 20) -> None:
    columns = [
        "found",
        "exact support",
        "found with 5% outliers",
        "with three sources",
        "with 1% missing",
    ]
    header("model", "n", "p", "source", *columns)
    for model, n, p, law in SETTINGS:
        shares = over_seeds(count, variants, model, n, p, law).mean(axis=0)
        line([model.__name__, n, p, law, *(f"{share:.0%}" for share in shares)])


def found_if_spread(p: int, size: int, seed: int) -> float:
    data = spread(2000, p, ["laplace"], seed, size)
    return assess(data, data.X)[0]


def breadth(count: int = 20) -> None:
    sizes = (4, 6, 8, 16)
    header("p", *(f"over {size} columns" for size in sizes))
    for p in (100, 300, 1000):
        line([p, *(f"{over_seeds(count, found_if_spread, p, size).mean():.0%}" for size in sizes)])


def false_alarm(kind: str, n: int, p: int, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    if kind == "ten factors":
        X += rng.standard_normal((n, 10)) @ rng.standard_normal((10, p))
    elif kind == "network":
        X = network(n, p, [], seed).X
    elif kind == "cancelling":
        X = X @ sics.datasets.make_sparse_ica(1, p, 7, random_state=seed % 10).mixing.T
    return bool(sics.RefinedSICS().fit(X).significant_[0])


def alarms(count: int = 100) -> None:
    kinds = ["independent", "ten factors", "network", "cancelling"]
    header("n", "p", *kinds)
    for n, p in [(1000, 200), (300, 1000)]:
        shares = (over_seeds(count, false_alarm, kind, n, p).mean() for kind in kinds)
        line([n, p, *(f"{share:.0%}" for share in shares)])


def kept_by_tools(model: Model, n: int, p: int, law: str, seed: int) -> list[bool]:
    data = model(n, p, [law], seed)
    screened = sics.screen_variables(data.X, 20, scatter="fobi").selected
    selected = sics.stability_selection(data.X, n_subsamples=10).selected
    return [set(data.supports[0]) <= set(screened), set(data.supports[0]) == set(selected)]


def tools(count: int = 20) -> None:
    header("model", "n", "p", "source", "screening keeps the support", "selection is exact")
    for model, n, p, law in [SETTINGS[2], SETTINGS[5], SETTINGS[7]]:
        shares = over_seeds(count, kept_by_tools, model, n, p, law).mean(axis=0)
        line([model.__name__, n, p, law, *(f"{share:.0%}" for share in shares)])


def fastica(count: int = 20, n: int = 2000) -> None:
    """FastICA fits all components, and the nearest counts. It needs more rows than columns."""
    header("p", "found by `RefinedSICS`", "by FastICA", "our time", "FastICA's", "ratio")
    for p in (20, 100, 200, 500, 2000):
        models, results = [sics.RefinedSICS(), *[FastICA(random_state=0)] * (p < n)], []
        for seed in range(count):
            data = cancelling(n, p, ["laplace"], seed)
            took = seconds(*(partial(model.fit, data.X) for model in models), rounds=1)
            matches = (data.matches(model.transform(data.X)).max() for model in models)
            results.append([[match > FOUND for match in matches], took])
        found, times = np.transpose(results, (1, 2, 0))
        shares = [f"{own.mean():.0%}" for own in found]
        medians = [duration(np.median(own)) for own in times]
        if p < n:
            line([p, *shares, *medians, harness.spread(times[0] / times[1])])
        else:
            line([p, *shares, "too few rows", *medians, "", ""])


def yardsticks(count: int = 20) -> None:
    """Beside calls that read the same table, but do not look for the source."""
    cases: list[tuple[Model, int, int, str, Callable[[Floats], object]]] = [
        (cancelling, 2000, 200, "`FastICA(1)`", FastICA(1, random_state=0).fit),
        (network, 1000, 5000, "`np.corrcoef`", partial(np.corrcoef, rowvar=False)),
    ]
    header("model", "n", "p", "`RefinedSICS(1)`", "yardstick", "ratio")
    for model, n, p, name, yardstick in cases:
        calls = sics.RefinedSICS().fit, yardstick
        tables = (model(n, p, ["laplace"], seed).X for seed in range(count))
        times = np.array([seconds(*(partial(f, X) for f in calls), rounds=1) for X in tables])
        ours, theirs = map(duration, np.median(times, axis=0))
        ratios = harness.spread(times[:, 0] / times[:, 1])
        line([model.__name__, n, p, ours, f"{name}: {theirs}", ratios])


def memory() -> None:
    header("model", "n", "p", "time", "size of the table", "peak memory", "exact support")
    for model in (network, spread):
        data = model(1000, 50_000, ["laplace"], 0)
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder, "X.npy"), data.X)
            output = subprocess.check_output([sys.executable, "-c", MEMORY_PROBE, file]).split()
        exact = list(map(int, output[2:])) == data.supports[0].tolist()
        took, peak = duration(float(output[0])), f"{int(output[1]) * 1024 / 1e9:.2f} GB"
        size = f"{data.X.nbytes / 1e9:.2f} GB"
        line([model.__name__, *data.X.shape, took, size, peak, "yes" if exact else "no"])


def two_parents(p: int, seed: int) -> tuple[Floats, Floats]:
    """2000 rows of a graph with Laplace errors, and its effects."""
    rng, effects = np.random.default_rng(seed), np.zeros((p, p))
    for child in range(2, p):
        sizes = rng.uniform(0.5, 1, 2) * rng.choice([-1, 1], 2)
        effects[child, rng.choice(child, 2, replace=False)] = sizes
    order = rng.permutation(p)
    X = np.asarray(np.linalg.solve(np.eye(p) - effects, rng.laplace(size=(p, 2000))).T, float)
    return X[:, order], effects[np.ix_(order, order)]


def graphs(count: int = 20, n_bootstrap: int = 20) -> None:
    header("p", f"time of {n_bootstrap} bootstrap samples, on one thread", "mean F1", "least F1")
    for p in (50, 200):
        times, scores = [], []
        for seed in range(count):
            X, effects = two_parents(p, seed)
            graph, took = timed(sics.causal_graph, X, n_bootstrap=n_bootstrap, n_jobs=1)
            times.append(took)
            scores.append(sics.metrics.support_recovery(graph.adjacency, effects).f1)
        line([p, duration(float(np.median(times))), f"{np.mean(scores):.3f}", f"{min(scores):.3f}"])


if __name__ == "__main__":
    run_parts(fastica, sources, breadth, alarms, tools, yardsticks, memory, graphs)
