"""What selections and graphs find in noise and in planted data. Arguments pick parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import duration, header, line, over_seeds, run_parts, timed
from real_data import load
from scipy import stats
from sics import causal_graph, datasets, metrics, stability_selection
from sics._typing import Floats


def select(sources: list[str], seed: int) -> list[float]:
    data = datasets.make_sparse_ica(1500, 15, 5, sources=sources, random_state=seed)
    X = datasets.contaminate(data.X, 0.1, random_state=10**6 + seed).X
    found = set(stability_selection(X, n_subsamples=20).selected)
    return [found == set(np.flatnonzero(data.unmixing[0])), bool(found)]


def selection(count: int = 40) -> None:
    header("source", "exactly its columns selected", "anything selected")
    for sources in (["laplace"], ["exponential"], []):
        shares = over_seeds(count, select, sources).mean(axis=0)
        line([sources[0] if sources else "none", *(f"{share:.0%}" for share in shares)])


def faults(law: Any, hidden: float, seed: int) -> list[bool]:
    rng, p = np.random.default_rng(seed), 6
    effects = np.tril(rng.uniform(0.5, 1.5, (p, p)) * rng.choice([-1, 1], (p, p)), -1)
    effects *= (rng.random((p, p)) < 0.3) | np.eye(p, k=-1, dtype=bool)
    errors = law.rvs(size=(p + 1, 2000), random_state=rng) / law.std()
    errors[:2] += hidden * errors[p]
    text = causal_graph(
        np.linalg.solve(np.eye(p) - effects, errors[:p]).T, n_bootstrap=40
    ).summary()
    return ["too near Gaussian" in text, "depend on each other" in text]


def checks(count: int = 100) -> None:
    header("errors", "hidden cause", "near-Gaussian errors", "dependent errors")
    laws = {
        "Laplace": stats.laplace,
        "uniform": stats.uniform,
        "exponential": stats.expon,
        "Gaussian": stats.norm,
    }
    for name, hidden in [*((name, 0) for name in laws), ("Laplace", 1), ("uniform", 1)]:
        shares = over_seeds(count, faults, laws[name](), hidden).mean(axis=0)
        line([name, "yes" if hidden else "no", *(f"{share:.0%}" for share in shares)])


def networks() -> None:
    from lingam import DirectLiNGAM

    methods: dict[str, Callable[[Floats], Floats]] = {
        "`causal_graph`": lambda X: causal_graph(X).adjacency,
        "`DirectLiNGAM`": lambda X: DirectLiNGAM().fit(X).adjacency_matrix_,
    }
    header("data", "method", "edges", "right", "reversed", "F1", "time")
    for name in ("sim_bn_ecoli70", "sachs_obs"):
        X, truth = load(name)["X"], load(name)["truth"].T != 0
        for label, method in methods.items():
            adjacency, took = timed(method, X)
            found = adjacency != 0
            f1 = metrics.support_recovery(found, truth).f1
            counts = [found.sum(), (found & truth).sum(), (found & truth.T).sum()]
            line([f"`{name}`", label, *counts, f"{f1:.2f}", duration(took)])


if __name__ == "__main__":
    run_parts(selection, checks, networks)
