"""The robust scatter pair and Algorithm 1 against NumPy and R. `1500x15` picks one size."""

import subprocess
import sys

import numpy as np
import numpy_baseline as baseline
import r_peers
import sics
from harness import begin, duration, header, line, ratio, seconds
from sics import _core
from sics._records import ScatterKind, Settings
from sics._runtime.threads import context
from sics._typing import Floats

SIZES = [(442, 11), (1500, 15), (2500, 15), (600, 50), (600, 100)]
DEFAULT_TOL = 1e-6


def study_1(n: int, p: int) -> Floats:
    return sics.datasets.contaminate(sics.datasets.make_sparse_ica(n, p, 7).X, 0.05).X


def our_pair(X: Floats, tol: float) -> list[Floats]:
    """The call that `SICS.fit` makes, at a chosen tolerance."""
    kinds = [ScatterKind("unscaled_t", 1.0), ScatterKind("symmetrized_huber", 0.9)]
    estimates = _core.scatters(
        context(None), X, kinds, Settings(tol, 500, None, 0), None, None, None
    )
    return [estimate["matrix"] for estimate in estimates]


def compare_scatters(n: int, p: int) -> None:
    X, weights = study_1(n, p), (baseline.t_weight(p), baseline.huber_weight(p))

    def worst_residual(pair: list[Floats]) -> float:
        return max(baseline.residual(X, S, w) for S, w in zip(pair, weights, strict=True))

    r_time, r_residual, tol = None, "-", DEFAULT_TOL
    if r_peers.available():
        try:
            t_time, S1 = r_peers.run("MVTMLEsymm(X, nu = 1)$Sigma", X=X)
            huber_time, S2 = r_peers.run("symm.huber(X, qg = 0.9, maxiter = 1000)", X=X)
        except subprocess.TimeoutExpired:
            r_residual = f"R stopped after {r_peers.LIMIT} s"
        else:
            r_time, r_residual = t_time + huber_time, f"{worst_residual([S1, S2]):.0e}"
            tol = min(tol, worst_residual([S1, S2]))
    ours, default, numpy = seconds(
        lambda: our_pair(X, tol),
        lambda: our_pair(X, 1e-9),
        lambda: baseline.robust_pair(X, (tol, tol)),
    )
    pairs = our_pair(X, tol), list(baseline.robust_pair(X, (tol, tol)))
    residuals = " / ".join([*(f"{worst_residual(pair):.0e}" for pair in pairs), r_residual])
    times = map(duration, (ours, numpy, r_time))
    line([n, p, *times, ratio(numpy, ours), ratio(r_time, ours), residuals, duration(default)])


def compare_algorithm_1(n: int, p: int) -> None:
    S1, S2 = our_pair(study_1(n, p), 1e-9)
    ours, theirs = [], []
    for _ in range(3):
        fit = sics.sparse_ics(S1, S2, 5, 7, max_iter=500)
        (total,) = seconds(lambda: sics.sparse_ics(S1, S2, 5, 7, max_iter=500), rounds=2)
        ours.append(total / fit.n_iter)
        if r_peers.available():
            # With no more iterations than the loop needs, both run the same number.
            call = f"authors$SICS(S1, S2, 5, rep(7, 5), maximiter = {fit.n_iter}); 0"
            theirs.append(r_peers.run(call, S1=S1, S2=S2)[0] / fit.n_iter)
    our_time, r_time = float(np.median(ours)), float(np.median(theirs)) if theirs else None
    line([p, fit.n_iter, duration(our_time), duration(r_time), ratio(r_time, our_time)])


if __name__ == "__main__":
    sizes = [(int(n), int(p)) for n, p in (size.split("x") for size in sys.argv[1:])] or SIZES
    begin("The robust scatter pair")
    r_peers.available()
    header("n", "p", "sics", "NumPy", "R", "vs NumPy", "vs R", "residuals", "sics at 1e-9")
    for n, p in sizes:
        compare_scatters(n, p)
    begin("Algorithm 1, per iteration (k = 5, r = 7)")
    header("p", "iterations", "sics", "R", "vs R")
    compare_algorithm_1(1500, 15)
