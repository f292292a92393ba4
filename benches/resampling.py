"""The two applications beside R, and the refined causal graph beside DirectLiNGAM."""

from collections.abc import Callable
from functools import partial

import numpy as np
import r_peers
import sics
from harness import duration, header, line, ratio, run_parts, seconds, timed
from sics._typing import Floats

DIABETES = sics.datasets.load_diabetes().X
R_SCATTERS = {
    "fobi": "S1 <- cov(Y); S2 <- cov4(Y)",
    "robust": "S1 <- MVTMLEsymm(Y, nu = 1)$Sigma; S2 <- symm.huber(Y, qg = 0.9, maxiter = 1000)",
}
#: The scatters and Algorithm 1 of one replicate. R is not charged for permuting and pruning.
R_STABILITY = "Y <- X[sample(442, 221), ]; {}; for (r in 1:11) authors$SICS(S1, S2, 1, r)"
R_CAUSAL = "Y <- X[sample(442, replace = TRUE), ]; {}; authors$SICS(S1, S2, 11, rep(7, 11))"


def one_replicate_in_r(X: Floats, work: str, count: int) -> list[float]:
    return [r_peers.run(f"set.seed(1); for (i in 1:{count}) {{ {work} }}; 0", X=X)[0] / count]


def r() -> None:
    dirty = sics.datasets.contaminate(DIABETES, 0.1, scale=20).X
    stability: Callable[..., object] = partial(
        sics.stability_selection, n_subsamples=1000, progress=False
    )
    causal: Callable[..., object] = partial(
        sics.causal_graph, method="sics", n_nonzero=7, progress=False
    )
    header("analysis", "`scatter`", "`sics`, 1000 replicates", "R, one replicate", "times faster")
    for name, function, X, pair, r_work, r_count in [
        ("stability", stability, DIABETES, "fobi", R_STABILITY, 8),
        ("stability", stability, DIABETES, "robust", R_STABILITY, 6),
        ("causal graph", causal, DIABETES, "fobi", R_CAUSAL, 40),
        ("causal graph", causal, DIABETES, "robust", R_CAUSAL, 6),
        ("causal graph, 10% outliers", causal, dirty, "robust", R_CAUSAL, 4),
    ]:
        (ours,) = seconds(partial(function, X, scatter=pair), rounds=3)
        in_r = partial(one_replicate_in_r, X, r_work.format(R_SCATTERS[pair]), r_count)
        (theirs,) = r_peers.result(f"seconds a replicate of {name}, {pair}", in_r)
        line([name, pair, duration(ours), duration(theirs), ratio(1000 * theirs / ours)])


def half_sample(count: int = 5, n: int = 2000, p: int = 60) -> None:
    """The paper's stability selection at a larger size, which would take R too long."""
    tables = (sics.datasets.make_sparse_ica(n, p, random_state=seed).X for seed in range(count))
    select = partial(sics.stability_selection, method="sics", n_subsamples=4, n_jobs=1)
    times = [timed(select, X)[1] / 4 for X in tables]
    header("n", "p", "one half-sample, on one thread")
    line([n, p, "{1} ({0} to {2})".format(*map(duration, np.quantile(times, [0, 0.5, 1])))])


def planted_graph(seed: int, fraction: float) -> tuple[Floats, Floats]:
    rng, p = np.random.default_rng(seed), 10
    sizes = rng.uniform(0.5, 1.5, (p, p)) * rng.choice([-1, 1], (p, p))
    effects = np.tril(sizes * (rng.random((p, p)) < 0.25), -1)
    X = np.linalg.solve(np.eye(p) - effects, rng.laplace(size=(p, 2000))).T
    X = sics.datasets.contaminate(X / X.std(axis=0), fraction, scale=5, random_state=seed + 1).X
    order = rng.permutation(p)
    return X[:, order] * 10 ** rng.uniform(-3, 3, p), effects[np.ix_(order, order)]


def lingam(count: int = 30) -> None:
    from lingam import DirectLiNGAM

    methods: dict[str, Callable[[Floats], Floats]] = {
        "`causal_graph`": lambda X: sics.causal_graph(X).adjacency,
        "`DirectLiNGAM`": lambda X: DirectLiNGAM().fit(X).adjacency_matrix_,
    }
    header("method", "mean F1, clean", "mean F1, 10% outliers")
    for name, method in methods.items():
        scores = np.zeros((2, count))
        for row, seed in np.ndindex(2, count):
            X, effects = planted_graph(seed, 0.1 * row)
            scores[row, seed] = sics.metrics.support_recovery(method(X), effects).f1
        line([name, *(f"{mean:.3f}" for mean in scores.mean(axis=1))])


if __name__ == "__main__":
    run_parts(r, half_sample, lingam)
