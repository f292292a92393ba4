"""The outlier detector's flags and ranking, beside its peers. Arguments pick parts."""

from functools import partial
from typing import Any

import numpy as np
from harness import duration, header, line, over_seeds, run_parts, seconds, spread
from real_data import load
from sics import OutlierDetector, datasets
from sics._typing import Floats, Mask
from sklearn.covariance import MinCovDet
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

ODDS = ["annthyroid", "arrhythmia", "cardio", "ionosphere", "mammography", "thyroid"]
ADBENCH = ["campaign", "celeba", "lymphography", "vertebral"]
LABELLED = [
    *("htp", "htp2", "philips", "hbk", "wood", "bushfire"),
    *(f"odds_{name}" for name in ODDS),
    *(f"adbench_{name}" for name in ADBENCH),
]


def figures(fitted: Floats, X: Floats, truth: Mask, **options: Any) -> list[float]:
    """Recall, false alarms, and the three areas."""
    ours = OutlierDetector(**options).fit(fitted)
    scores = [
        -ours.score_samples(X),
        MinCovDet(random_state=0).fit(fitted).mahalanobis(X),
        -IsolationForest(random_state=0).fit(fitted).score_samples(X),
    ]
    flagged = ours.predict(X) == -1
    areas = [roc_auc_score(truth, score) for score in scores]
    return [flagged[truth].mean(), flagged[~truth].mean(), *areas]


def labelled() -> None:
    def show(name: str, count: object, row: list[float]) -> None:
        line([name, count, f"{row[0]:.0%}", f"{row[1]:.1%}", *(f"{area:.3f}" for area in row[2:])])

    header(
        "table", "defects", "recall", "false alarms", "AUC", "`MinCovDet`'s", "`IsolationForest`'s"
    )
    rows = []
    for name in LABELLED:
        X, truth = load(name)["X"], load(name)["truth"] != 0
        rows.append(figures(X, X, truth))
        show(f"`{name}`", f"{truth.mean():.1%}", rows[-1])
    show("mean", "", np.mean(rows, axis=0).tolist())
    runs = load("tep")["X_test"]
    X = np.vstack([runs[0], *runs[1:16, 160:]])
    truth = np.arange(len(X)) >= len(runs[0])
    show("`tep`", "", figures(load("tep")["X"], X, truth))
    show("`tep`, `time_series=False`", "", figures(load("tep")["X"], X, truth, time_series=False))
    line(["`tep`, PCA as published by Yin et al. (2012)", "", "73%", "6.1%", "", "", ""])


def ordinary(kind: str, n: int, p: int, rng: np.random.Generator) -> Floats:
    if kind == "lognormal":
        return rng.lognormal(size=(n, p))
    if kind == "binary":
        return (rng.random((n, 3 * p)) < np.linspace(0.03, 0.5, 3 * p)).astype(np.float64)
    sources = rng.standard_t(5, (n, p)) if kind == "t(5)" else rng.normal(size=(n, p))
    X = np.asarray(sources @ rng.normal(size=(p, p)), dtype=np.float64)
    if kind == "mixed":
        level = rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05])
        others = np.transpose([rng.lognormal(size=n), rng.poisson(3, n), rng.random(n) < 0.1])
        shifted = X + np.array([0, 5, -3, 9])[level, None]
        return np.hstack([shifted, np.eye(4)[level], others]).astype(np.float64)
    return X


def alarm_shares(kind: str, n: int, p: int, gaps: float, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    X = ordinary(kind, n + 5000, p, rng)
    X[rng.random(X.shape) < gaps] = np.nan
    flagged = OutlierDetector(missing="estimate").fit(X[:n]).predict(X) == -1
    return [flagged[:n].mean(), flagged[n:].mean()]


def rates(count: int = 20) -> None:
    cases = [(100, 5, 0.0), (500, 5, 0.0), (5000, 10, 0.0), (2000, 100, 0.0), (2000, 10, 0.1)]
    header("rows", *(f"{n} by {p}" + f", {gaps:.0%} missing" * (gaps > 0) for n, p, gaps in cases))
    for kind in ("Gaussian", "t(5)", "lognormal", "mixed", "binary"):
        means = [over_seeds(count, alarm_shares, kind, *case).mean(axis=0) for case in cases]
        line([kind, *(f"{fitted:.1%}, {new:.1%}" for fitted, new in means)])


def recall(kind: str, share: float, seed: int) -> float:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 8)) + 0.5 * rng.normal(size=(3000, 8))
    bad = np.arange(3000) < share * 3000
    if kind == "scattered":
        X[bad] = rng.uniform(-4, 4, X[bad].shape) * X.std(axis=0)
    elif kind == "one cell":
        X[bad, rng.integers(8, size=bad.sum())] += 4
    else:
        dirty = datasets.contaminate(X, share, kind=kind, scale=10, random_state=seed)
        X, bad = dirty.X, dirty.outliers
    return float(np.mean(OutlierDetector().fit_predict(X)[bad] == -1))


def recalls(count: int = 20) -> None:
    shares = (0.01, 0.05, 0.1, 0.2, 0.3)
    header("defects", *(f"{share:.0%}" for share in shares))
    for kind in ("scattered", "cluster", "point", "one cell"):
        found = [over_seeds(count, recall, kind, share) for share in shares]
        line([kind, *(f"{values.mean():.0%} ({values.min():.0%})" for values in found)])


def named_share(shift: float, seed: int) -> float:
    rng, lags = np.random.default_rng(seed), np.abs(np.subtract.outer(range(80), range(80)))
    X = rng.normal(size=(1000, 80)) @ np.linalg.cholesky(0.8**lags).T
    columns = [rng.choice(80, 3, replace=False) for _ in range(10)]
    for row, chosen in enumerate(columns):
        X[row, chosen] += shift * rng.choice([-1, 1], 3)
    reasons = OutlierDetector().fit(X).explain(X)
    return float(
        np.mean([{*reasons.get(i, ())} == {f"x{j}" for j in c} for i, c in enumerate(columns)])
    )


def names(count: int = 20) -> None:
    header("shift, in standard deviations", "flagged, with exactly its three columns")
    for shift in (2, 3, 4):
        line([shift, f"{over_seeds(count, named_share, shift).mean():.0%}"])


def times(count: int = 3) -> None:
    header("table", "`fit_predict`", "`IsolationForest`", "ratio")
    for kind, n, p in [("t(5)", 100_000, 10), ("mixed", 100_000, 10), ("t(5)", 20_000, 200)]:
        tables = [ordinary(kind, n, p, np.random.default_rng(seed)) for seed in range(count)]
        fits = [OutlierDetector().fit_predict, IsolationForest(n_jobs=-1).fit_predict]
        both = np.array([seconds(*(partial(fit, X) for fit in fits), rounds=1) for X in tables])
        cells = map(duration, np.median(both, axis=0))
        line([f"{kind}, {n} by {p}", *cells, spread(both[:, 0] / both[:, 1])])


if __name__ == "__main__":
    run_parts(labelled, rates, recalls, names, times)
