"""`FactorSICS` on planted and real wide tables, beside its peers. Arguments pick parts."""

import multiprocessing
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import psutil
from factor_models import NOISES, SHAPES, Shape, many_sparse_rows, sparse_mixing
from harness import duration, header, line, over_seeds, ratio, run_parts, seconds, timed
from joblib import Parallel, delayed
from real_data import label_precision, labels_of, load, regulon_f1, regulon_precision, table
from scipy.optimize import linear_sum_assignment
from scipy.sparse import issparse
from sics import FactorSICS
from sics._typing import Floats
from sklearn.decomposition import NMF, PCA, FastICA, SparsePCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

RANKS = {"cells_pbmc": 20, "words_newsgroups": 30, "genotypes_hapmap": 10, "colon": 10}
GENES = {"genes_ecoli": 92, "genes_saureus": 29}
#: Two sources are the same if they correlate more than this.
SAME = 0.8


def ours(rank: Any, seed: int = 0) -> Any:
    return FactorSICS(rank, random_state=seed)


def fastica(rank: int, seed: int = 0) -> Any:
    return make_pipeline(PCA(rank, random_state=seed), FastICA(rank, random_state=seed))


def nmf(rank: int, seed: int = 0) -> Any:
    return NMF(rank, random_state=seed)


METHODS: dict[str, Callable[..., Any]] = {"`FactorSICS`": ours, "FastICA": fastica, "NMF": nmf}


def precision(model: Any, name: str) -> float:
    return label_precision(model.fit(table(name)).transform(table(name)), labels_of(name))


def likeness(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.abs(scale(first).T @ scale(second)) / len(first))


def recovery(shape: Shape, seed: int) -> list[float]:
    X, sources, supports, good = sparse_mixing(shape, seed)
    model = FactorSICS(n_jobs=1).fit(X)
    matches = likeness(sources[good], model.transform(X[good]))
    found = matches.max(axis=1) > SAME
    lists, supports = model.mixing_[:, matches.argmax(axis=1)[found]] != 0, supports[:, found]
    right, listed = np.sum(lists & supports, axis=0), lists.sum(axis=0)
    peer = likeness(sources[good], fastica(shape.n_sources).fit_transform(X)[good]).max(axis=1)
    f1, false = np.mean(2 * right / (listed + shape.size)), np.mean(1 - right / listed)
    return [model.n_components_, found.mean(), np.mean(peer > SAME), f1, false]


def planted(n_tables: int = 20) -> None:
    header(
        *("n", "p", "sources", "columns of each", "loading", "outliers", "sources returned"),
        *("found", "by FastICA", "F1 of columns", "false columns"),
    )
    for shape in SHAPES:
        k, found, peer, f1, false = over_seeds(n_tables, recovery, shape).mean(axis=0)
        shares = f"{found:.0%}", f"{peer:.0%}", f"{f1:.2f}", f"{false:.1%}"
        line([*shape[:5], f"{shape.outliers:.0%}", f"{k:.1f}", *shares])


def has_source(law: str, n: int, p: int, seed: int) -> bool:
    X = NOISES[law](np.random.default_rng(seed), n, p)
    return bool(FactorSICS(n_jobs=1).fit(X).n_components_)


def noise(n_tables: int = 100) -> None:
    header("n", "p", *NOISES)
    for n, p in (50, 2000), (200, 3000), (1000, 1000), (3000, 100):
        line(
            [n, p, *(f"{over_seeds(n_tables, has_source, law, n, p).mean():.0%}" for law in NOISES)]
        )


def labels(n_seeds: int = 3) -> None:
    header("table", "rank", *METHODS)
    means = []
    for name, rank in RANKS.items():
        runs = [
            [precision(f(rank, seed), name) for f in METHODS.values()] for seed in range(n_seeds)
        ]
        means.append(np.median(runs, axis=0))
        line([f"`{name}`", rank, *(f"{value:.3f}" for value in means[-1])])
    line(["mean", "", *(f"{value:.3f}" for value in np.mean(means, axis=0))])


def chosen_rank() -> None:
    header("table", "rank chosen", *METHODS)
    for name in RANKS:
        own = precision(model := ours("auto"), name)
        peers = (precision(method(model.n_components_), name) for method in (fastica, nmf))
        line([f"`{name}`", model.n_components_, *(f"{value:.3f}" for value in (own, *peers))])


def sparse_pca(limit: int = 120) -> None:
    header("table", "SparsePCA", "its time")
    for name, rank in RANKS.items():
        X, fit = table(name), SparsePCA(rank, random_state=0).fit_transform
        if (size := 8e-9 * np.prod(X.shape)) > 4:
            line([f"`{name}`", "", f"not run: it needs the table dense, in {size:.0f} GB"])
            continue
        try:
            job = delayed(timed)(fit, X.toarray() if issparse(X) else X)
            ((scores, took),) = Parallel(2, timeout=limit)([job])
            line([f"`{name}`", f"{label_precision(scores, labels_of(name)):.3f}", duration(took)])
        except multiprocessing.TimeoutError:
            line([f"`{name}`", "", f"stopped after {limit} s"])


def recurring(method: Callable[..., Any], name: str, seed: int) -> float:
    X = table(name)
    halves = np.array_split(np.random.default_rng(seed).permutation(X.shape[0]), 2)
    matches = likeness(*(method(RANKS[name], seed).fit(X[rows]).transform(X) for rows in halves))
    return float(np.mean(matches[linear_sum_assignment(matches, maximize=True)] > SAME))


def halves(n_splits: int = 3) -> None:
    header("table", "rank", *METHODS)
    for name, rank in RANKS.items():
        runs = [[recurring(f, name, seed) for f in METHODS.values()] for seed in range(n_splits)]
        line([f"`{name}`", rank, *(f"{share:.0%}" for share in np.mean(runs, axis=0))])


def genes() -> None:
    header("table", "method", "rank", "precision", "F1")
    for name in GENES:
        X, regulons, model = table(name), load(name)["truth"].astype(bool), ours("auto")
        rank = model.fit(X).n_components_
        line(
            [
                *(f"`{name}`", "`FactorSICS`", rank),
                *(
                    f"{score(model.mixing_, regulons):.3f}"
                    for score in (regulon_precision, regulon_f1)
                ),
            ]
        )
        peers = {
            "published": load(name)["ref_M"],
            "FastICA over the genes": FastICA(rank, random_state=0).fit_transform(X.T),
            "the same, standardised": FastICA(rank, random_state=0).fit_transform(scale(X).T),
        }
        for method, weights in peers.items():
            deviations = np.abs(weights - np.median(weights, axis=0)) / weights.std(axis=0)
            f1 = max(regulon_f1(1.0 * (deviations > cut), regulons) for cut in range(2, 10))
            own = regulon_precision(weights, regulons)
            line(["", method, weights.shape[1], f"{own:.3f}", f"{f1:.3f}"])


def with_blas_threads(count: int, model: Any, X: Any) -> None:
    with threadpool_limits(count):
        model.fit(X)


def beside_peer(X: Any, rank: Any) -> list[float]:
    """The rank, our time, and that over the peer's with its better number of threads."""
    model, took = timed(ours(rank).fit, X)
    peers = (partial(with_blas_threads, t, fastica(model.n_components_), X) for t in (1, 2))
    own, *others = seconds(partial(model.fit, X), *peers, rounds=1 if took > 3 else 3)
    return [model.n_components_, own, own / min(others)]


def speed() -> None:
    header("table", "rank", "time", "over the peer's", "rank chosen", "time", "over the peer's")
    cases = {
        f"{s.n} by {s.p}, planted": ([sparse_mixing(s, seed)[0] for seed in range(3)], s.n_sources)
        for s in SHAPES
        if s != SHAPES[1]
    }
    cases |= {f"`{name}`": ([table(name)], rank) for name, rank in (RANKS | GENES).items()}
    for name, (tables, rank) in cases.items():
        cells = [name]
        for asked in rank, "auto":
            k, took, over = np.median([beside_peer(X, asked) for X in tables], axis=0)
            cells += [f"{k:.0f}", duration(took), ratio(over)]
        line(cells)


def with_peak_memory(call: Callable[[], Any]) -> tuple[Any, int]:
    """The result, and the most bytes that the process held beyond those it had before."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    try:
        return call(), max(sizes) - sizes[0]
    finally:
        done.set()


def large() -> None:
    header("rows", "the table", "added memory", "time", "for each entry", "sources found")
    for n in 62_500, 250_000, 1_000_000:
        X, sources = many_sparse_rows(n)
        (model, took), added = with_peak_memory(partial(timed, ours("auto").fit, X))
        found = np.sum(likeness(sources, model.transform(X)).max(axis=1) > SAME)
        sizes = (f"{size / 1e9:.2f} GB" for size in (X.data.nbytes + X.indices.nbytes, added))
        line([f"{n:,}", *sizes, duration(took), f"{1e9 * took / X.nnz:.0f} ns", f"{found} of 10"])


def invariance() -> None:
    header("table", "other storage", "on Dask", "rows and columns shuffled", "another seed")
    for name, rank in (RANKS | GENES).items():
        X, rng = table(name), np.random.default_rng(0)
        rows, columns = map(rng.permutation, X.shape)
        scores = ours(rank).fit_transform(X)
        stored = X.tocsc() if issparse(X) else np.asfortranarray(X)
        others = [
            ours(rank).fit_transform(stored),
            ours(rank).fit(da.from_array(X, (-(-X.shape[0] // 3), -1), asarray=False)).transform(X),
            ours(rank).fit_transform(X[rows][:, columns])[np.argsort(rows)],
        ]
        seeded = likeness(scores, ours(rank, 1).fit_transform(X)).max(axis=1)
        changes = (f"{np.abs(own - scores).max():.0e}" for own in others)
        line([f"`{name}`", *changes, f"{np.sum(seeded > SAME)} of {rank} recur"])


if __name__ == "__main__":
    run_parts(
        planted, noise, labels, chosen_rank, sparse_pca, halves, genes, speed, large, invariance
    )
