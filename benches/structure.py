"""What selections and graphs find in noise, in series and in planted data. Arguments pick parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import duration, header, line, over_seeds, run_parts, timed
from real_data import load
from scipy import signal, stats
from sics import RefinedSICS, causal_graph, datasets, metrics, stability_selection
from sics._typing import Floats


def select(sources: list[str], seed: int) -> list[float]:
    data = datasets.make_sparse_ica(1500, 15, 5, sources=sources, random_state=seed)
    X = datasets.contaminate(data.X, 0.1, random_state=10**6 + seed).X
    found = set(stability_selection(X, method="refined", n_subsamples=20).selected)
    return [found == set(np.flatnonzero(data.unmixing[0])), bool(found)]


def selection(count: int = 40) -> None:
    header("source", "exactly its columns selected", "anything selected")
    for sources in (["laplace"], ["exponential"], []):
        shares = over_seeds(count, select, sources).mean(axis=0)
        line([sources[0] if sources else "none", *(f"{share:.0%}" for share in shares)])


def autoregressive(n: int, p: int, coefficient: float, seed: int) -> Floats:
    innovations = np.random.default_rng(seed).normal(size=(n + 200, p))
    series = signal.lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], innovations, axis=0)
    return np.asarray(series[200:])


def in_series(coefficient: float, time_series: bool, seed: int) -> list[float]:
    X = autoregressive(2000, 5, coefficient, seed)
    alarm = RefinedSICS(time_series=time_series).fit(X).significant_[0]
    n_edges = len(causal_graph(X, time_series=time_series, n_bootstrap=100).edges)

    sources, truth = (
        autoregressive(10_000, 5, coefficient, seed),
        datasets.make_sparse_ica(5, 5, 3, random_state=seed),
    )
    sources[:, 0] = stats.laplace.ppf(stats.norm.cdf(sources[:, 0])) / np.sqrt(2)
    model = RefinedSICS(time_series=time_series).fit(sources @ truth.mixing.T)
    b, errors = model.components_[0], model.standard_errors_[0]
    misses = np.abs(b * np.sign(b @ truth.unmixing[0]) - truth.unmixing[0]) / np.where(b, errors, 1)
    covered = np.mean(misses[b != 0] <= 1.96) if model.significant_[0] else np.nan
    return [alarm, n_edges, model.significant_[0], covered]


def series(count: int = 60) -> None:
    header(
        "coefficient", "`time_series`", "false component", "false edges", "source found", "coverage"
    )
    for coefficient in (0.0, 0.8, 0.95):
        for time_series in (False, True):
            alarm, edges, found, covered = np.nanmean(
                over_seeds(count, in_series, coefficient, time_series), axis=0
            )
            line(
                [
                    coefficient,
                    time_series,
                    f"{alarm:.0%}",
                    f"{edges:.2f}",
                    f"{found:.0%}",
                    f"{covered:.0%}",
                ]
            )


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
    run_parts(selection, series, checks, networks)
