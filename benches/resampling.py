"""The two applications beside R, and the refined causal graph beside DirectLiNGAM."""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import r_peers
import sics
from harness import begin, duration, header, line, ratio, seconds
from sics._typing import Floats

DIABETES = sics.datasets.load_diabetes().X
R_SCATTERS = {
    "fobi": "S1 <- cov(Y); S2 <- cov4(Y)",
    "robust": "S1 <- MVTMLEsymm(Y, nu = 1)$Sigma; S2 <- symm.huber(Y, qg = 0.9, maxiter = 1000)",
}
#: The scatters and Algorithm 1 of one replicate. R is not charged for permuting and pruning.
R_STABILITY = "Y <- X[sample(442, 221), ]; {}; for (r in 1:11) authors$SICS(S1, S2, 1, r)"
R_CAUSAL = "Y <- X[sample(442, replace = TRUE), ]; {}; authors$SICS(S1, S2, 11, rep(7, 11))"


def compare_with_r() -> None:
    dirty = sics.datasets.contaminate(DIABETES, 0.1, scale=20).X
    stability: Callable[..., object] = partial(
        sics.stability_selection, n_subsamples=1000, progress=False
    )
    causal: Callable[..., object] = partial(
        sics.causal_graph, method="sics", n_nonzero=7, progress=False
    )
    r_peers.available()
    header("work", "scatters", "sics, 1000 replicates", "R, one replicate", "ratio per replicate")
    for name, function, X, pair, r_work, r_count in [
        ("stability", stability, DIABETES, "fobi", R_STABILITY, 8),
        ("stability", stability, DIABETES, "robust", R_STABILITY, 6),
        ("causal graph", causal, DIABETES, "fobi", R_CAUSAL, 40),
        ("causal graph", causal, DIABETES, "robust", R_CAUSAL, 6),
        ("causal graph, 10% outliers", causal, dirty, "robust", R_CAUSAL, 4),
    ]:
        (ours,), theirs = seconds(partial(function, X, scatter=pair), rounds=3), None
        if r_peers.available():
            loop = f"set.seed(1); for (i in 1:{r_count}) {{ {r_work.format(R_SCATTERS[pair])} }}; 0"
            theirs = r_peers.run(loop, X=X)[0] / r_count
        line([name, pair, duration(ours), duration(theirs), ratio(theirs, ours / 1000)])


def planted_graph(seed: int, fraction: float) -> tuple[Floats, Floats]:
    rng, p = np.random.default_rng(seed), 10
    sizes = rng.uniform(0.5, 1.5, (p, p)) * rng.choice([-1, 1], (p, p))
    effects = np.tril(sizes * (rng.random((p, p)) < 0.25), -1)
    X = np.linalg.solve(np.eye(p) - effects, rng.laplace(size=(p, 2000))).T
    X = sics.datasets.contaminate(X / X.std(axis=0), fraction, scale=5, random_state=seed + 1).X
    order = rng.permutation(p)
    return X[:, order] * 10 ** rng.uniform(-3, 3, p), effects[np.ix_(order, order)]


def compare_with_lingam(count: int = 30) -> None:
    from lingam import DirectLiNGAM

    methods: dict[str, Callable[[Floats], Floats]] = {
        '`method="refined"`, 1000 bootstraps': lambda X: sics.causal_graph(X).adjacency,
        "DirectLiNGAM, one fit": lambda X: DirectLiNGAM().fit(X).adjacency_matrix_,
    }
    header("method", "mean F1, clean", "mean F1, 10% outliers", "time per data set")
    for name, method in methods.items():
        scores, start = np.zeros((2, count)), time.perf_counter()
        for row, seed in np.ndindex(2, count):
            X, effects = planted_graph(seed, 0.1 * row)
            scores[row, seed] = sics.metrics.support_recovery(method(X), effects).f1
        took = (time.perf_counter() - start) / scores.size
        line([name, *(f"{mean:.3f}" for mean in scores.mean(axis=1)), duration(took)])


PARTS = {"r": compare_with_r, "lingam": compare_with_lingam}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        begin(f"Resampling: {part}")
        PARTS[part]()
