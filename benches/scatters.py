"""The robust scatter pair and Algorithm 1 against NumPy and R. `1500x15` picks one size."""

import sys
from collections.abc import Sequence
from functools import partial

import numpy as np
import numpy_baseline as baseline
import r_peers
import sics
from harness import begin, duration, header, line, seconds, spread
from sics import _core
from sics._records import ScatterKind, Settings
from sics._runtime.threads import context
from sics._typing import Floats

SIZES = [(442, 11), (1500, 15), (2500, 15), (600, 50), (600, 100)]
#: R takes minutes a data set at the other sizes.
R_SIZES = SIZES[:2]
DEFAULT_TOL = 1e-6
N_DATA_SETS = 5


def study_1(n: int, p: int, seed: int = 0) -> Floats:
    X = sics.datasets.make_sparse_ica(n, p, 7, random_state=seed).X
    return sics.datasets.contaminate(X, 0.05, random_state=seed).X


def our_pair(X: Floats, tol: float) -> list[Floats]:
    """The call that `SICS.fit` makes, at a chosen tolerance."""
    kinds = [ScatterKind("unscaled_t", 1.0), ScatterKind("symmetrized_huber", 0.9)]
    estimates = _core.scatters(
        context(None), X, kinds, Settings(tol, 500, None, 0), None, None, None
    )
    return [estimate["matrix"] for estimate in estimates]


def time_pair(X: Floats, with_r: bool) -> list[float]:
    """Our seconds, NumPy's and R's. Both of the former run to R's residual, if that is smaller."""
    weights, r_time, tol = (
        (baseline.t_weight(X.shape[1]), baseline.huber_weight(X.shape[1])),
        np.nan,
        DEFAULT_TOL,
    )

    def residual(pair: Sequence[Floats]) -> float:
        return max(baseline.residual(X, S, w) for S, w in zip(pair, weights, strict=True))

    if with_r:
        t_time, S1 = r_peers.run("MVTMLEsymm(X, nu = 1)$Sigma", X=X)
        huber_time, S2 = r_peers.run("symm.huber(X, qg = 0.9, maxiter = 1000)", X=X)
        r_time, tol = t_time + huber_time, min(tol, residual([S1, S2]))
    calls = partial(our_pair, X, tol), partial(baseline.robust_pair, X, (tol, tol))
    assert all(residual(call()) <= 1.01 * tol for call in calls)
    return [*seconds(*calls, rounds=2), r_time]


def compare_scatters(n: int, p: int) -> None:
    with_r = (n, p) in R_SIZES and r_peers.available()
    times = np.array([time_pair(study_1(n, p, seed), with_r) for seed in range(N_DATA_SETS)])
    (ours, numpy, r), ratios = np.median(times, axis=0), times.T / times[:, 0]
    cells = [duration(ours), duration(numpy), duration(r if with_r else None)]
    line([n, p, *cells, spread(ratios[1]), spread(ratios[2]) if with_r else "-"])


def compare_algorithm_1(n: int, p: int) -> None:
    times = np.full((N_DATA_SETS, 2), np.nan)
    for seed, row in enumerate(times):
        S1, S2 = our_pair(study_1(n, p, seed), 1e-9)
        fit = partial(sics.sparse_ics, S1, S2, 5, 7, max_iter=100)
        row[0] = seconds(fit, rounds=2)[0] / (n_iter := fit().n_iter)
        if r_peers.available():
            # With no more iterations than the loop needs, both run the same number.
            call = f"authors$SICS(S1, S2, 5, rep(7, 5), maximiter = {n_iter}); 0"
            row[1] = r_peers.run(call, S1=S1, S2=S2)[0] / n_iter
    ours, theirs = np.median(times, axis=0)
    peer = (
        [duration(theirs), spread(times[:, 1] / times[:, 0])] if r_peers.available() else ["-"] * 2
    )
    line([p, duration(ours), *peer])


if __name__ == "__main__":
    sizes = [(int(n), int(p)) for n, p in (size.split("x") for size in sys.argv[1:])] or SIZES
    begin("The robust scatter pair")
    r_peers.available()
    header("n", "p", "sics", "NumPy", "R", "times NumPy", "times R")
    for n, p in sizes:
        compare_scatters(n, p)
    begin("Algorithm 1, per iteration (k = 5, r = 7)")
    header("p", "sics", "R", "vs R")
    compare_algorithm_1(1500, 15)
