"""The robust scatter pair and Algorithm 1 against NumPy and R. Arguments pick parts."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import numpy_baseline as baseline
import r_peers
import sics
from harness import duration, header, line, run_parts, seconds, spread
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


def residual(X: Floats, scatters: Sequence[Floats]) -> float:
    weights = baseline.t_weight(X.shape[1]), baseline.huber_weight(X.shape[1])
    return max(baseline.residual(X, S, w) for S, w in zip(scatters, weights, strict=True))


def pair_in_r(X: Floats) -> list[float]:
    """The seconds, and the residual reached."""
    t_time, S1 = r_peers.run("MVTMLEsymm(X, nu = 1)$Sigma", X=X)
    huber_time, S2 = r_peers.run("symm.huber(X, qg = 0.9, maxiter = 1000)", X=X)
    return [t_time + huber_time, residual(X, [S1, S2])]


def time_pair(n: int, p: int, seed: int) -> list[float]:
    """Our seconds, NumPy's and R's. The first two run to R's residual, if that is smaller."""
    X, r_time, tol = study_1(n, p, seed), np.nan, DEFAULT_TOL
    if (n, p) in R_SIZES:
        case = f"seconds and residual of the pair at {n} by {p}, seed {seed}"
        r_time, reached = r_peers.result(case, partial(pair_in_r, X))
        tol = min(tol, reached)
    calls = partial(our_pair, X, tol), partial(baseline.robust_pair, X, (tol, tol))
    assert all(residual(X, call()) <= 1.01 * tol for call in calls)
    return [*seconds(*calls, rounds=2), r_time]


def pair() -> None:
    header("n", "p", "`sics`", "NumPy", "R", "times faster than NumPy", "times faster than R")
    for n, p in SIZES:
        times = np.array([time_pair(n, p, seed) for seed in range(N_DATA_SETS)])
        (ours, numpy, r), ratios = np.median(times, axis=0), times.T / times[:, 0]
        r_time, r_ratio = (duration(r), spread(ratios[2])) if (n, p) in R_SIZES else ("", "")
        line([n, p, duration(ours), duration(numpy), r_time, spread(ratios[1]), r_ratio])


def iteration_in_r(S1: Floats, S2: Floats, n_iter: int) -> list[float]:
    """With no more iterations allowed than the loop needs, R runs as many as we do."""
    call = f"authors$SICS(S1, S2, 5, rep(7, 5), maximiter = {n_iter}); 0"
    return [r_peers.run(call, S1=S1, S2=S2)[0] / n_iter]


def algorithm_1() -> None:
    times = np.zeros((N_DATA_SETS, 2))
    for seed, row in enumerate(times):
        S1, S2 = our_pair(study_1(1500, 15, seed), 1e-9)
        fit = partial(sics.sparse_ics, S1, S2, 5, 7, max_iter=100)
        row[0] = seconds(fit, rounds=2)[0] / (n_iter := fit().n_iter)
        in_r = partial(iteration_in_r, S1, S2, n_iter)
        (row[1],) = r_peers.result(f"seconds an iteration of Algorithm 1, seed {seed}", in_r)
    header("`sics`, one iteration", "R", "times faster than R")
    line([*map(duration, np.median(times, axis=0)), spread(times[:, 1] / times[:, 0])])


if __name__ == "__main__":
    run_parts(pair, algorithm_1)
