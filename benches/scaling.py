"""The kernel against the machine's limit, and fits at large n and p. Arguments pick parts."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import sics
from harness import duration, header, line, ratio, run_parts, seconds, timed
from sics import _core
from sics._typing import Floats

#: Prints the growth of peak resident memory during a fit, over the size of the input.
MEMORY_PROBE = """
import warnings, numpy as np, sics
warnings.simplefilter("ignore")
def status(field): return int(open("/proc/self/status").read().split(field)[1].split()[0])
X = np.random.default_rng(0).standard_exponential((1_000_000, 20), dtype="{}")
open("/proc/self/clear_refs", "w").write("5")
before = status("VmRSS:")
sics.SICS(2, 7).fit(X)
print(1024 * (status("VmHWM:") - before) / X.nbytes)
"""


def kernel() -> None:
    rng, n = np.random.default_rng(0), 20_000
    A = rng.normal(size=(2000, 2000))
    header("p", "instructions", "GFLOP/s", "the product's", "share", "gain from a second thread")
    for p in (16, 64):
        Z = rng.normal(size=(n, p))
        for path in _core.simd_paths()[:2]:
            passes = (partial(_core.pair_mean, _core.Context(j), Z, path, False) for j in (1, 2))
            one, two, dgemm = seconds(*passes, partial(np.matmul, A, A), rounds=5)
            ours, limit = 2 * n * (n - 1) * p / two / 1e9, 2 * len(A) ** 3 / dgemm / 1e9
            line(
                [p, path, f"{ours:.0f}", f"{limit:.0f}", f"{ours / limit:.0%}", f"{one / two:.2f}"]
            )


def tall() -> None:
    header("n", "robust `SICS(2, 7)`", "`np.cov`", "ratio")
    for n in (10**power for power in range(3, 8)):
        X = sics.datasets.make_sparse_ica(n, 20).X
        # The largest size is slow to repeat.
        rounds = 3 if n < 10**7 else 1
        fit, cov = seconds(partial(sics.SICS(2, 7).fit, X), partial(np.cov, X.T), rounds=rounds)
        line([f"{n:,}", duration(fit), duration(cov), ratio(fit / cov)])


def memory() -> None:
    header("input", "extra memory, over the size of the input")
    for dtype in ("float64", "float32"):
        output = subprocess.check_output([sys.executable, "-c", MEMORY_PROBE.format(dtype)])
        line([dtype, f"{float(output):.2f}"])


def partners(count: int = 60) -> None:
    def error(S: Floats) -> float:
        return float(np.sum((S - np.eye(len(S))) ** 2))

    header("p", "rise in the t scatter's error", "in Huber's")
    for p in (5, 20):
        squares = np.zeros((2, 2))
        for seed in range(count):
            X = np.random.default_rng(seed).normal(size=(5000, p))
            for column, n_partners in enumerate((24, None)):
                model = sics.SICS(1, n_partners=n_partners, random_state=seed).fit(X)
                squares[:, column] += [error(S) for S in model.scatters_]
        line([p, *(f"{np.sqrt(few / every) - 1:+.1%}" for few, every in squares)])


def wide() -> None:
    model, total = timed(sics.SICS(5, 20).fit, sics.datasets.make_block_ica(5000, 1000).X)
    S1, S2 = model.scatters_
    (part,) = seconds(partial(sics.sparse_ics, S1, S2, 5, 20), rounds=1)
    header("robust `SICS(5, 20)`", "Algorithm 1 alone", "its share", "its iterations")
    line([duration(total), duration(part), f"{part / total:.0%}", model.n_iter_])


def icspylab() -> None:
    from icspylab import ICS

    X = sics.datasets.make_sparse_ica(100_000, 50).X
    peer, model = ICS(algorithm="QR"), sics.SICS(scatter="fobi")
    ours, theirs = seconds(partial(model.fit, X), partial(peer.fit, X), rounds=3)
    A, B = model.components_, np.asarray(peer.components_)
    difference = np.minimum(np.abs(A - B).max(axis=1), np.abs(A + B).max(axis=1))
    difference /= np.abs(B).max(axis=1)
    header("`sics`", "ICSpyLab", "times faster", "largest relative difference of loadings")
    line([duration(ours), duration(theirs), ratio(theirs / ours), f"{difference.max():.0e}"])


def linalg() -> None:
    """linalg.rs prints the table."""
    command = ["cargo", "bench", "--locked", "--quiet", "--bench", "linalg"]
    subprocess.run(command, cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    run_parts(kernel, tall, memory, partners, wide, icspylab, linalg)
