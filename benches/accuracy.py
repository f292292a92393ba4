"""The accuracy of RefinedSICS beside its peers. Arguments pick parts; see `PARTS`."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from harness import begin, duration, header, line, over_seeds
from picard import Picard
from scipy.linalg import hadamard
from sics import SICS, RefinedSICS, datasets, metrics
from sics._typing import Floats
from sklearn.decomposition import FastICA

KEPT = 10


@dataclass(frozen=True)
class Setting:
    name: str
    source: str = "laplace"
    fraction: float = 0.0
    kind: str = "diffuse"
    #: If set, outliers replace the sources, at this scale. Otherwise they replace rows of X.
    source_scale: float | None = None
    n: int = 1500

    def draw(self, seed: int) -> tuple[Floats, Floats, Floats]:
        """The data, its clean rows, and the two true loading vectors."""
        data = datasets.make_sparse_ica(self.n, sources=[self.source, "uniform"], random_state=seed)
        dirty = datasets.contaminate(
            data.X if self.source_scale is None else data.sources,
            self.fraction,
            kind=self.kind,
            scale=self.source_scale or 3.0,
            random_state=10**6 + seed,
        )
        X = dirty.X if self.source_scale is None else dirty.X @ data.mixing.T
        return X, X[~dirty.outliers], data.unmixing[:2]


COMPARED = [
    Setting("clean"),
    Setting("5% outliers", fraction=0.05),
    Setting("20% outliers", fraction=0.2),
    Setting("10% in a tight cluster", fraction=0.1, kind="cluster"),
]
OTHERS = [
    *(
        Setting(f"{source} source, {fraction:.0%} outliers", source, fraction)
        for source in ("exponential", "bimodal", "t3")
        for fraction in (0.0, 0.2)
    ),
    Setting("40% outliers", fraction=0.4),
    Setting("20% mild outliers, 3 source deviations", fraction=0.2, source_scale=3),
    Setting("20% milder outliers, 2 source deviations", fraction=0.2, source_scale=2),
    Setting("10% in a cluster inside the data", fraction=0.1, kind="cluster", source_scale=1),
    Setting("40% in a tight cluster", fraction=0.4, kind="cluster"),
    Setting("clean, n = 500", n=500),
]


def hard_threshold(B: Floats) -> Floats:
    return np.where(np.abs(B) >= np.sort(np.abs(B), axis=1)[:, [-KEPT]], B, 0.0)


METHODS: dict[str, Callable[[Floats], Floats]] = {
    "`RefinedSICS`": lambda X: RefinedSICS(2).fit(X).components_,
    "`SICS`, robust pair": lambda X: SICS(2, KEPT).fit(X).components_,
    "`SICS`, FOBI": lambda X: SICS(2, KEPT, scatter="fobi").fit(X).components_,
    "FastICA": lambda X: hard_threshold(FastICA(random_state=0).fit(X).components_),
    "Picard": lambda X: hard_threshold(Picard(random_state=0, max_iter=100).fit(X).components_),
}


def closest(B: Floats, truth: Floats, clean: Floats) -> tuple[int, float]:
    """The row nearest to `truth`, and its L1 error with both at unit variance on the clean rows."""
    B, truth = B / (clean @ B.T).std(axis=0)[:, np.newaxis], truth / (clean @ truth).std()
    errors = [metrics.loading_error(b, truth) for b in B]
    return int(np.argmin(errors)), min(errors)


def refined_scores(setting: Setting, seed: int) -> list[float]:
    X, clean, truths = setting.draw(seed)
    model, scores = RefinedSICS(2).fit(X), []
    for truth in truths:
        match, error = closest(model.components_, truth, clean)
        b, errors = model.components_[match], model.standard_errors_[match]
        covered = np.abs(b * np.sign(b @ truth) - truth) <= 1.96 * errors
        exact = metrics.support_recovery(b, truth).exact
        scores += [error, metrics.loading_error(b, truth), exact, covered[b != 0].mean()]
    return scores


def oracle_error(setting: Setting, seed: int) -> float:
    """Maximum likelihood from the truth, given the clean rows, the support and the density."""
    _, clean, (truth, _) = setting.draw(seed)
    support = np.flatnonzero(truth)
    centred = clean[:, support] - clean[:, support].mean(axis=0)
    root = np.linalg.cholesky(np.cov(centred.T))
    Z, w, centre = np.linalg.solve(root, centred.T).T, root.T @ truth[support], 0.0
    for _ in range(80):
        w /= np.linalg.norm(w)
        score = np.sqrt(2) * np.tanh(12 * (Z @ w - centre))  # a smoothed sign is more accurate
        gradient = Z.T @ score / len(Z)
        w, centre = w - 0.5 * (gradient - w * (w @ gradient)), centre + 0.35 * score.mean()
    b = np.zeros((1, len(truth)))
    b[0, support] = np.linalg.solve(root.T, w)
    return closest(b, truth, clean)[1]


def method_error(name: str, setting: Setting, seed: int) -> float:
    X, clean, truths = setting.draw(seed)
    return closest(METHODS[name](X), truths[0], clean)[1]


def false_alarm(n: int, p: int, seed: int) -> bool:
    return bool(RefinedSICS().fit(np.random.default_rng(seed).normal(size=(n, p))).significant_[0])


def compare_times(count: int) -> None:
    times = np.zeros((count, 2))
    for seed in range(count):
        X = COMPARED[1].draw(seed)[0]
        for column, model in enumerate([RefinedSICS(2), SICS(2, KEPT)]):
            start = time.perf_counter()
            model.fit(X)
            times[seed, column] = time.perf_counter() - start
    ratios = times[:, 0] / times[:, 1]
    header("`RefinedSICS(2)`", "`SICS(2, 10)`", "median ratio", "data sets with ratio over 2")
    medians = map(duration, np.median(times, axis=0))
    line([*medians, f"{np.median(ratios):.2f}", f"{np.mean(ratios > 2):.0%}"])


def assess_refined(count: int) -> None:
    header("setting", *["L1 error", "unscaled", "exact support", "coverage"] * 2)
    for setting in COMPARED + OTHERS:
        scores = over_seeds(count, refined_scores, setting)
        medians, means = np.median(scores, axis=0), scores.mean(axis=0)
        cells = (f"{medians[j]:.2f}" if j % 4 < 2 else f"{means[j]:.1%}" for j in range(8))
        line([setting.name, *cells])
    header("", *(setting.name for setting in COMPARED))
    line(["oracle", *(f"{np.median(over_seeds(count, oracle_error, s)):.2f}" for s in COMPARED)])


def compare_peers(count: int) -> None:
    header("estimator", *(setting.name for setting in COMPARED))
    for name in METHODS:
        errors = (np.median(over_seeds(count, method_error, name, s)) for s in COMPARED)
        line([name, *(f"{error:.2f}" for error in errors)])


def count_false_alarms(count: int) -> None:
    header("n", "p", "Gaussian data sets with a significant component")
    for n, p in [(1500, 15), (200, 5), (300, 30), (100, 300)]:
        line([n, p, f"{over_seeds(count, false_alarm, n, p).mean():.1%}"])


def wide_error(p: int, fraction: float, model: str, seed: int) -> float:
    data = datasets.make_block_ica(1000, p, shuffle=True, random_state=seed)
    X, truth = data.X, data.unmixing[0]
    if model != "study 3":
        # A Hadamard matrix gives each of its columns an equal share of the exponential source.
        size, Z = int(model.split()[-1]), np.random.default_rng(seed).normal(size=X.shape)
        mixing, Z[:, 0] = hadamard(size) / np.sqrt(size), data.sources[:, 0]
        X, truth = np.c_[Z[:, :size] @ mixing, Z[:, size:]], np.r_[mixing[0], np.zeros(p - size)]
    X = datasets.contaminate(X, fraction, random_state=10**6 + seed).X
    return metrics.loading_error(RefinedSICS().fit(X).components_[0], truth, ord=2)


def assess_wide(count: int) -> None:
    settings = [(p, fraction) for p in (200, 2000) for fraction in (0.0, 0.05)]
    header("model", *(f"p = {p}, {fraction:.0%} outliers" for p, fraction in settings))
    for model in ("study 3", "spread over 2", "spread over 4"):
        errors = (over_seeds(count, wide_error, *setting, model) for setting in settings)
        line([model, *(f"{np.median(e):.2f} ({np.mean(e < 0.3):.0%} found)" for e in errors)])


PARTS = {
    "time": (compare_times, 100),
    "refined": (assess_refined, 400),
    "peers": (compare_peers, 100),
    "alarms": (count_false_alarms, 200),
    "wide": (assess_wide, 40),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        function, count = PARTS[part]
        begin(f"Accuracy: {part}, over {count} data sets")
        function(count)
