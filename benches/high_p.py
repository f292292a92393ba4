"""Sparse sources among many columns. Arguments pick parts; `limit` writes limit.png."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import numpy as np
import sics
from harness import duration, header, line, over_seeds, run_parts, seconds
from hidden_models import FOUND, Model, Planted, cancelling, network, spread
from limit import limit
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
    columns = ["found", "exact support", "5% outliers", "three sources", "1% missing"]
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
    selected = sics.stability_selection(data.X, method="refined", n_subsamples=10).selected
    return [set(data.supports[0]) <= set(screened), set(data.supports[0]) == set(selected)]


def tools(count: int = 20) -> None:
    header("model", "n", "p", "source", "screening keeps all", "selection is exact")
    for model, n, p, law in [SETTINGS[2], SETTINGS[5], SETTINGS[7]]:
        shares = over_seeds(count, kept_by_tools, model, n, p, law).mean(axis=0)
        line([model.__name__, n, p, law, *(f"{share:.0%}" for share in shares)])


def speed(count: int = 20) -> None:
    def beside(model: Model, n: int, p: int, peers: dict[str, Callable[[Floats], object]]) -> None:
        calls = [sics.RefinedSICS().fit, *peers.values()]
        tables = (model(n, p, ["laplace"], seed).X for seed in range(count))
        times = np.array([seconds(*(partial(f, X) for f in calls), rounds=1) for X in tables])
        for name, theirs in zip(peers, times.T[1:], strict=True):
            ours, peer = duration(np.median(times[:, 0])), duration(np.median(theirs))
            line(
                [
                    model.__name__,
                    n,
                    p,
                    ours,
                    f"{name}: {peer}",
                    harness.spread(times[:, 0] / theirs),
                ]
            )

    header("model", "n", "p", "`RefinedSICS(1)`", "peer", "ours over the peer's")
    whole, reduced = FastICA(random_state=0), FastICA(1, random_state=0)
    beside(cancelling, 2000, 200, {"`FastICA()`": whole.fit, "`FastICA(1)`": reduced.fit})
    beside(network, 1000, 5000, {"`np.corrcoef`": partial(np.corrcoef, rowvar=False)})


def memory() -> None:
    header("model", "n", "p", "time", "peak memory", "exact support")
    for model in (network, spread):
        data = model(1000, 50_000, ["laplace"], 0)
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder, "X.npy"), data.X)
            output = subprocess.check_output([sys.executable, "-c", MEMORY_PROBE, file]).split()
        exact = list(map(int, output[2:])) == data.supports[0].tolist()
        took, peak = duration(float(output[0])), f"{int(output[1]) * 1024 / 1e9:.2f} GB"
        line([model.__name__, *data.X.shape, took, peak, "yes" if exact else "no"])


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
    header("p", f"a graph of {n_bootstrap} bootstraps, on one thread", "mean F1", "least F1")
    for p in (50, 200):
        times, scores = [], []
        for seed in range(count):
            (X, effects), start = two_parents(p, seed), time.perf_counter()
            graph = sics.causal_graph(X, n_bootstrap=n_bootstrap, n_jobs=1)
            times.append(time.perf_counter() - start)
            scores.append(sics.metrics.support_recovery(graph.adjacency, effects).f1)
        line([p, duration(float(np.median(times))), f"{np.mean(scores):.3f}", f"{min(scores):.3f}"])


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (sources, limit, breadth, alarms, tools, speed, memory, graphs)
}

if __name__ == "__main__":
    run_parts("Many columns", PARTS)
