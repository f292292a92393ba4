"""The accuracy of RefinedSICS beside its peers. Arguments pick parts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from harness import duration, header, line, over_seeds, run_parts, spread, timed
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


def peers(count: int = 100) -> None:
    def show(name: str, error: Callable[[Setting, int], float]) -> None:
        line([name, *(f"{np.median(over_seeds(count, error, s)):.2f}" for s in COMPARED)])

    header("estimator", *(setting.name for setting in COMPARED))
    for name in METHODS:
        show(name, partial(method_error, name))
    show("told the clean rows, the support and the density", oracle_error)


def settings(count: int = 400) -> None:
    columns = ["error", "error as returned", "exact support", "coverage", "uniform source's error"]
    header("setting", *columns)
    for setting in COMPARED + OTHERS:
        error, unscaled, exact, covered, uniform, *_ = over_seeds(count, refined_scores, setting).T
        errors = (f"{np.median(values):.2f}" for values in (error, unscaled))
        shares = (f"{values.mean():.1%}" for values in (exact, covered))
        line([setting.name, *errors, *shares, f"{np.median(uniform):.2f}"])


def times(count: int = 100) -> None:
    models, tables = (RefinedSICS(2), SICS(2, KEPT)), (COMPARED[1].draw(s)[0] for s in range(count))
    both = np.array([[timed(model.fit, X)[1] for model in models] for X in tables])
    header("`RefinedSICS(2)`", f"robust `SICS(2, {KEPT})`", "ratio")
    line([*map(duration, np.median(both, axis=0)), spread(both[:, 0] / both[:, 1])])


def alarms(count: int = 200) -> None:
    header("n", "p", "false alarms")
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


def wide(count: int = 40) -> None:
    cases = [(p, fraction) for p in (200, 2000) for fraction in (0.0, 0.05)]
    header("model", *(f"p = {p}, {fraction:.0%} outliers" for p, fraction in cases))
    for model in ("study 3", "spread over 2", "spread over 4"):
        errors = (over_seeds(count, wide_error, *case, model) for case in cases)
        line([model, *(f"{np.median(e):.2f} ({e.max():.2f})" for e in errors)])


if __name__ == "__main__":
    run_parts(peers, settings, times, alarms, wide)
