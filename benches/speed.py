"""The time of RefinedSICS beside FastICA's, and the rate of its pass. Arguments pick parts."""

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from harness import duration, header, line, run_parts, seconds, spread
from picard import Picard
from real_data import high_passed, information_reduction, load
from sics import SICS, RefinedSICS, _core, datasets
from sics._typing import Floats
from sics.metrics import minimum_distance_index
from sklearn.decomposition import FastICA

#: A table, and what scores an unmixing matrix of it.
Case = tuple[Floats, Callable[[Floats], float]]
COLUMNS = ("`RefinedSICS(None)`", "FastICA", "ratio", "factor for `time_series`")


def race(cases: Iterable[Case], digits: int) -> list[str]:
    """The cells under `COLUMNS`, and then our score and FastICA's. Each is a median."""
    models = RefinedSICS(None), FastICA(random_state=0), RefinedSICS(None, time_series=False)
    rows = []
    for X, score in cases:
        rounds = 3 if X.size < 1_000_000 else 1
        times = seconds(*(partial(model.fit, X) for model in models), rounds=rounds)
        rows.append([*times, *(score(model.components_) for model in models[:2])])
    ours, theirs, ignoring, *scores = np.transpose(rows)
    return [
        *(duration(np.median(times)) for times in (ours, theirs)),
        spread(ours / theirs),
        f"{np.median(ours / ignoring):.2f}",
        *(f"{np.median(values):.{digits}f}" for values in scores),
    ]


def recordings() -> None:
    long = load("eeg_bci2000")
    tables = {
        "`eeg_eeglab`": load("eeg_eeglab")["X"].astype(float),
        "`eeg_bci2000`": long["X"].astype(float),
        "`eeg_bci2000`, above 1 Hz": high_passed(long["X"].astype(float), float(long["sfreq"])),
    }
    header("recording", *COLUMNS, "our MIR", "FastICA's MIR")
    for name, X in tables.items():
        line([name, *race([(X, partial(information_reduction, X))] * 3, 2)])


def mixture(law: str, n: int, p: int, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    sources = rng.laplace(size=(n, p)) if law == "Laplace" else rng.standard_t(5, size=(n, p))
    mixing = rng.normal(size=(p, p))
    return sources @ mixing.T, lambda unmixing: minimum_distance_index(unmixing, mixing)


def mixtures() -> None:
    header("sources", "n", "p", *COLUMNS, "our error", "FastICA's error")
    for n, count in ((10_000, 5), (100_000, 3)):
        for p in (16, 64, 128, 256):
            for law in ("Laplace", "t(5)"):
                cases = (mixture(law, n, p, seed) for seed in range(count))
                line([law, f"{n:,}", p, *race(cases, 3)])


def others() -> None:
    X = load("eeg_eeglab")["X"].astype(float)
    tall = datasets.make_sparse_ica(1_000_000, 20).X
    races = {
        "`RefinedSICS(None)` and Picard, on `eeg_eeglab`": (X, None, Picard(random_state=0)),
        "`RefinedSICS(2)` and `SICS(2, 7)`, at n = 1,000,000 and p = 20": (tall, 2, SICS(2, 7)),
    }
    header("calls", "first", "second", "ratio")
    for name, (table, k, peer) in races.items():
        calls = partial(RefinedSICS(k).fit, table), partial(peer.fit, table)
        ours, theirs = seconds(*calls, rounds=3)
        line([name, duration(ours), duration(theirs), f"{ours / theirs:.2f}"])


def one_pass(rounds: int = 7) -> None:
    square = np.random.default_rng(0).standard_normal((2000, 2000), dtype=np.float32)
    context = _core.Context(_core.available_cores())
    header("p", "one pass", "GFLOP/s", "share of the product's rate")
    for p in (16, 32, 64, 128):
        X, _ = mixture("Laplace", 10_000, p, 0)
        times = np.zeros((rounds, 2))
        for row in times:
            (row[0],) = seconds(partial(np.matmul, square, square), rounds=1)
            time.sleep(0.3)
            row[1] = _core.time_pass(context, X, 200)
        limits, rates = ([2 * len(square) ** 3, 4 * X.size * p] / times).T
        each, share = np.median(times[:, 1]), np.median(rates / limits)
        line([p, duration(each), f"{np.median(rates) / 1e9:.0f}", f"{share:.0%}"])


if __name__ == "__main__":
    run_parts(recordings, mixtures, others, one_pass)
