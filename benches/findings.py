"""What the defaults find in tables with no source, and what they still find where there is one.
Arguments pick parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import header, line, note, over_seeds, run_parts
from null_models import KINDS, Generator, covers, exponential, with_source
from real_data import high_passed, load, table
from sics import FactorSICS, RefinedSICS, causal_graph, datasets, reproducibility
from sics._typing import Floats


def in_noise(kind: str, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    values, scales, groups = KINDS[kind](rng, 2000, 8)
    found = RefinedSICS("auto").fit(values * scales @ rng.normal(size=(8, 8)), groups=groups)
    edges = causal_graph(values * scales, groups=groups, n_bootstrap=100).edges
    X, groups, truth = with_source(kind, 4000, 8, seed)
    model = RefinedSICS().fit(X, groups=groups)
    covered = covers(model, X, truth)
    return [found.n_components_ > 0, len(edges), model.significant_[0], covered.sum(), len(covered)]


def noise(count: int = 200) -> None:
    header("rows", "false component", "false edges", "source found", "coverage")
    for kind in KINDS:
        alarm, edges, found, covered, asked = over_seeds(count, in_noise, kind).mean(axis=0)
        line([kind, f"{alarm:.1%}", f"{edges:.2f}", f"{found:.0%}", f"{covered / asked:.0%}"])


def joined(draw: Callable[[Generator], Floats], seed: int) -> list[Any]:
    sizes = RefinedSICS("auto").fit(draw(np.random.default_rng(seed))).n_nonzero_
    return [np.any(sizes > 1), np.sum(sizes == 1)]


def columns(count: int = 200) -> None:
    genes = np.log2(load("colon")["X"].astype(float))
    genes -= genes.mean(axis=1, keepdims=True)
    tables: dict[str, Callable[[Generator], Floats]] = {
        "`colon`, each gene shuffled, 62 by 2000": lambda rng: rng.permuted(genes, axis=0),
        "lognormal, 60 by 200": lambda rng: rng.lognormal(size=(60, 200)),
        "lognormal, 1000 by 20": lambda rng: rng.lognormal(size=(1000, 20)),
        "gamma of many shapes, 300 by 30": lambda rng: rng.gamma(
            rng.uniform(1, 30, 30), size=(300, 30)
        ),
    }
    header("unrelated columns", "a component of several", "components of one")
    for name, draw in tables.items():
        several, single = over_seeds(count, joined, draw).mean(axis=0)
        line([name, f"{several:.1%}", f"{single:.1f}"])


def in_wide_noise(kind: str, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    values, scales, _ = KINDS[kind](rng, 300, 1003)
    X = values[:, 3:] * scales
    n_false = FactorSICS().fit(X).n_components_
    sources = exponential(values[:, :3])
    X[:, :60] += 2 * sources.repeat(20, axis=1)
    scores = FactorSICS().fit(X).transform(X)
    matches = np.abs(np.corrcoef(sources.T, scores.T)[:3, 3:]).max(axis=1, initial=0)
    return [n_false > 0, np.mean(matches > 0.9)]


def factors(count: int = 40) -> None:
    header("rows", "false source", "sources found")
    for kind in (
        "each row twice",
        "AR(1) at 0.8",
        "0.9 at lag 7",
        "5 visits, sorted by subject",
        "a multivariate t(5)",
    ):
        line(
            [
                kind,
                *(f"{share:.0%}" for share in over_seeds(count, in_wide_noise, kind).mean(axis=0)),
            ]
        )


def in_sorted(law: str, n: int, p: int, k: int, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    sources = np.c_[getattr(rng, law)(size=(n, k)), rng.normal(size=(n, p - k))]
    X = sources / sources.std(axis=0) @ rng.normal(size=(p, p))
    labels = np.digitize(sources[:, 0], np.quantile(sources[:, 0], np.arange(1, 10) / 10))
    shares = []
    for keys in (np.arange(n), sources[:, 0], X[:, 0], labels):
        scores = RefinedSICS("auto").fit(X[np.argsort(keys, kind="stable")]).transform(X)
        matches = np.abs(np.corrcoef(sources.T, scores.T)[:k, p:]).max(axis=1, initial=0)
        shares.append(float(np.mean(matches > 0.9)))
    return shares


def order(count: int = 100) -> None:
    header(
        "sources", "n", "p", "in random order", "sorted by a source", "by a column", "by a label"
    )
    for law, n, p, k in (
        ("laplace", 500, 8, 1),
        ("logistic", 3000, 10, 10),
        ("uniform", 200, 6, 6),
    ):
        shares = over_seeds(count, in_sorted, law, n, p, k).mean(axis=0)
        line([f"{k} {law}", n, p, *(f"{share:.0%}" for share in shares)])


def _summary(scores: Any) -> str:
    return (
        f"{np.median(scores):.2f} ({scores.min():.2f} to {scores.max():.2f})" if len(scores) else ""
    )


def recurring() -> None:
    header("table", "blocks", "significant", "their scores", "over 0.8", "scores of the others")
    tables = {
        "2 planted sources, 3000 by 10": (
            RefinedSICS(None),
            datasets.make_sparse_ica(3000, 10, 4).X,
        ),
        "`foetal_ecg`": (RefinedSICS(None), load("foetal_ecg")["X"]),
        "`eeg_oset`": (RefinedSICS(None), load("eeg_oset")["X"]),
        "`eeg_eeglab`": (RefinedSICS(None), load("eeg_eeglab")["X"]),
        "`eeg_eeglab`, above 1 Hz": (RefinedSICS(None), high_passed(load("eeg_eeglab")["X"], 128)),
        "`cells_pbmc`, by `FactorSICS`": (FactorSICS(), table("cells_pbmc")),
    }
    for name, (model, X) in tables.items():
        result = reproducibility(model, X)
        kept, others = result.scores[result.significant], result.scores[~result.significant]
        line(
            [name, result.n_blocks, len(kept), _summary(kept), np.sum(kept > 0.8), _summary(others)]
        )
    note("Scores are medians, with their ranges.")


if __name__ == "__main__":
    run_parts(noise, columns, factors, order, recurring)
