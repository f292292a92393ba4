"""`max_rank` on gene tables and on a wide table, beside FastICA. Arguments pick parts."""

from functools import partial

import numpy as np
from harness import duration, header, line, run_parts, seconds
from real_data import load, regulon_precision
from sics import RefinedSICS
from sics._typing import Floats
from sklearn.decomposition import FastICA

#: The middle one is the number of published components.
RANKS = {"genes_saureus": (15, 29, 50), "genes_ecoli": (50, 92, 130)}


def genes(n_seeds: int = 15) -> None:
    header("table", "rank", "our precision", "FastICA's", "its range", "our time", "over FastICA's")
    for name, ranks in RANKS.items():
        X, regulons = load(name)["X"].astype(float), load(name)["truth"].astype(bool)
        for rank in ranks:
            ours = RefinedSICS(None, max_rank=rank)
            peers = [FastICA(rank, random_state=seed) for seed in range(n_seeds)]
            times = [seconds(partial(ours.fit, X), partial(p.fit, X), rounds=1) for p in peers]
            own, *others = (regulon_precision(m.transform(X), regulons) for m in (ours, *peers))
            took, peer_took = np.median(times, axis=0)
            line(
                [
                    f"`{name}`",
                    rank,
                    f"{own:.3f}",
                    f"{np.median(others):.3f}",
                    f"{min(others):.3f} to {max(others):.3f}",
                    duration(took),
                    f"{took / peer_took:.1f}",
                ]
            )


def wide_table(glitches: float, seed: int) -> tuple[Floats, Floats, Floats]:
    """Fifty Laplace sources in noise: all rows, the clean ones, and the sources in those."""
    rng, (n, p, k) = np.random.default_rng(seed), (2000, 20_000, 50)
    sources = rng.laplace(size=(n, k))
    X = sources @ rng.normal(size=(k, p)) + 10 * rng.normal(size=(n, p))
    n_bad = int(glitches * n)
    X[:n_bad] = 10 * X.std() * rng.normal(size=(n_bad, p))
    return X, X[n_bad:], sources[n_bad:]


def wide(count: int = 3) -> None:
    models = RefinedSICS(None, max_rank=50), FastICA(50, random_state=0)
    header("glitches", "sources found", "by FastICA", "our time", "FastICA's")
    for glitches in (0.0, 0.05):
        found, times = [], []
        for seed in range(count):
            X, clean, sources = wide_table(glitches, seed)
            times.append(seconds(*(partial(model.fit, X) for model in models), rounds=1))
            pairs = (np.corrcoef(sources.T, m.transform(clean).T)[:50, 50:] for m in models)
            found.append([np.sum(np.abs(own).max(axis=1) > 0.9) for own in pairs])
        counts = (f"{own:.0f}" for own in np.median(found, axis=0))
        line([f"{glitches:.0%}", *counts, *map(duration, np.median(times, axis=0))])


if __name__ == "__main__":
    run_parts(genes, wide)
