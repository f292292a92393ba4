"""The further scatters and the outlier detector, beside their peers. Arguments pick parts."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import r_peers
from harness import begin, duration, header, line, over_seeds, seconds, spread
from icspylab import scatter as peer
from real_data import load
from scipy.stats import chi2
from sics import SICS, OutlierDetector, datasets, metrics, scatter
from sics._typing import Floats
from sklearn.cluster import KMeans
from sklearn.covariance import MinCovDet
from sklearn.ensemble import IsolationForest
from sklearn.metrics import adjusted_rand_score, roc_auc_score

ODDS = ["annthyroid", "arrhythmia", "cardio", "ionosphere", "mammography", "thyroid"]
LABELLED = ["htp", "htp2", "philips", "hbk", "wood", "bushfire", *(f"odds_{name}" for name in ODDS)]


def scatters(count: int = 5) -> None:
    tables = [datasets.make_sparse_ica(5000, 20, random_state=seed).X for seed in range(count)]
    header("scatter", "`sics`", "peer", "ratio")
    # The peer's time for tcov does not depend on the data.
    cases: list[Any] = [
        ("tcov", scatter.tcov, peer.tcov, tables[:1]),
        ("mcd", scatter.mcd, MinCovDet(random_state=0).fit, tables),
    ]
    for name, ours, theirs, some in cases:
        theirs(tables[0][:200])
        times = np.array([seconds(partial(ours, X), partial(theirs, X), rounds=1) for X in some])
        ratios = times[:, 1] / times[:, 0]
        line([name, *map(duration, np.median(times, axis=0)), spread(ratios)])
    X = tables[0][:500]
    header("scatter", "largest relative difference from ICSpyLab")
    line(["tcov", f"{np.abs(scatter.tcov(X).matrix / peer.tcov(X).scatter - 1).max():.0e}"])
    difference = scatter.cov_w(X, -0.5).matrix / peer.covW(X, alpha=-0.5).scatter - 1
    line(["cov_w", f"{np.abs(difference).max():.0e}"])


def log_determinant(X: Floats, rows: Any) -> float:
    return float(np.linalg.slogdet(np.cov(X[rows.astype(int)].T, bias=True))[1])


def determinants() -> None:
    """Of the raw subsets, which all have the same size."""
    tables = {name: load(name)["X"] for name in ("hbk", "wood", "bushfire", "philips", "htp")}
    tables |= {
        f"study 1, {n} by {p}": datasets.make_sparse_ica(n, p).X for n, p in [(500, 10), (5000, 20)]
    }
    header("table", "log determinant less scikit-learn's", "less robustbase's")
    for name, X in tables.items():
        n, p = X.shape
        size = -(-(n + p + 1) // 2)
        factor = chi2.cdf(chi2.ppf(size / n, p), p + 2) * n / size
        ours = np.linalg.slogdet(factor * scatter.mcd(X, reweight=False).matrix)[1]
        subsets: list[Any] = [np.flatnonzero(MinCovDet(random_state=0).fit(X).raw_support_)]
        if r_peers.available():
            fits = f"function(a) robustbase::h.alpha.n(a, {n}, {p}) == {size}"
            alpha = f"Find({fits}, seq(0.5, 0.6, 1e-5))"
            subsets += [
                r_peers.run(f"set.seed(1); robustbase::covMcd(X, alpha = {alpha})$best - 1", X=X)[
                    1
                ].ravel()
            ]
        line([name, *(f"{ours - log_determinant(X, rows):+.4f}" for rows in subsets)])


def pair_errors(seed: int) -> list[float]:
    data = datasets.make_sparse_ica(random_state=seed)
    dirty = datasets.contaminate(data.X, 0.2, kind="cluster", random_state=10**6 + seed)
    cases = [("reweighted", dirty.X), ("robust", dirty.X[~dirty.outliers]), ("robust", dirty.X)]
    fits = (SICS(1, 10, scatter=pair, max_iter=500).fit(X).components_[0] for pair, X in cases)
    return [
        metrics.loading_error(b / np.linalg.norm(b @ data.mixing), data.unmixing[0]) for b in fits
    ]


def reweighted(count: int = 100) -> None:
    header("reweighted", "robust, on the clean rows alone", "robust")
    line([f"{error:.2f}" for error in np.median(over_seeds(count, pair_errors), axis=0)])


def labelled() -> None:
    header("table", "defects flagged", "others flagged", "AUC", "`MinCovDet`", "`IsolationForest`")
    areas = []
    for name in LABELLED:
        X, truth = load(name)["X"], load(name)["truth"] != 0
        ours = OutlierDetector().fit(X)
        models = [ours, MinCovDet(random_state=0).fit(X), IsolationForest(random_state=0).fit(X)]
        scores = [-ours.score_samples(X), models[1].mahalanobis(X), -models[2].score_samples(X)]
        areas.append([roc_auc_score(truth, score) for score in scores])
        flagged = ours.predict(X) == -1
        shares = [f"{flagged[truth].sum()} of {truth.sum()}", f"{flagged[~truth].mean():.1%}"]
        line([f"`{name}`", *shares, *(f"{area:.3f}" for area in areas[-1])])
    line(["mean", "", "", *(f"{area:.3f}" for area in np.mean(areas, axis=0))])


def alarm_shares(n: int, p: int, seed: int) -> list[float]:
    X = np.random.default_rng(seed).normal(size=(2 * n, p))
    flagged = OutlierDetector().fit(X[:n]).predict(X) == -1
    return [flagged[:n].mean(), flagged[n:].mean()]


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


def planted(count: int = 20) -> None:
    header("n", "p", "Gaussian rows flagged: fitted", "new")
    for n, p in [(200, 5), (1000, 20), (1000, 80), (10_000, 10)]:
        line(
            [
                n,
                p,
                *(f"{share:.1%}" for share in over_seeds(count, alarm_shares, n, p).mean(axis=0)),
            ]
        )
    header("shift, in standard deviations", "flagged, with exactly its three columns")
    for shift in (2, 3, 4):
        line([shift, f"{over_seeds(count, named_share, shift).mean():.0%}"])


def crabs() -> None:
    X, truth = np.log(load("crabs")["X"]), load("crabs")["truth"]
    scores = SICS(2, scatter=("tcov", "covariance")).fit_transform(X)
    header("k-means on", "adjusted Rand index")
    for name, points in (("the columns", X), ("two coordinates", scores)):
        groups = KMeans(4, n_init=10, random_state=0).fit_predict(points)
        line([name, f"{adjusted_rand_score(truth, groups):.2f}"])


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (scatters, determinants, reweighted, labelled, planted, crabs)
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        begin(f"Defects: {part}")
        warnings.simplefilter("ignore")
        PARTS[part]()
