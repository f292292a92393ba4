"""The further scatters, beside their peers. Arguments pick parts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import r_peers
from harness import duration, header, line, over_seeds, run_parts, seconds, spread
from icspylab import scatter as peer
from real_data import load
from scipy.stats import chi2
from sics import SICS, datasets, metrics, scatter
from sics._typing import Floats
from sklearn.cluster import KMeans
from sklearn.covariance import MinCovDet
from sklearn.metrics import adjusted_rand_score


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


def crabs() -> None:
    X, truth = np.log(load("crabs")["X"]), load("crabs")["truth"]
    scores = SICS(2, scatter=("tcov", "covariance")).fit_transform(X)
    header("k-means on", "adjusted Rand index")
    for name, points in (("the columns", X), ("two coordinates", scores)):
        groups = KMeans(4, n_init=10, random_state=0).fit_predict(points)
        line([name, f"{adjusted_rand_score(truth, groups):.2f}"])


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (scatters, determinants, reweighted, crabs)
}

if __name__ == "__main__":
    run_parts("Defects", PARTS)
