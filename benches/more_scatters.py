"""The scatters that the paper does not use, beside their peers. Arguments pick parts."""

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


def times(count: int = 5) -> None:
    tables = [datasets.make_sparse_ica(5000, 20, random_state=seed).X for seed in range(count)]
    header("scatter", "`sics`", "peer", "times faster")
    cases: list[Any] = [
        ("`tcov`", scatter.tcov, "ICSpyLab", peer.tcov),
        ("`mcd`", scatter.mcd, "scikit-learn's `MinCovDet`", MinCovDet(random_state=0).fit),
    ]
    for name, ours, peer_name, theirs in cases:
        theirs(tables[0][:200])
        both = np.array([seconds(partial(ours, X), partial(theirs, X), rounds=1) for X in tables])
        own, other = map(duration, np.median(both, axis=0))
        line([name, own, f"{peer_name}: {other}", spread(both[:, 1] / both[:, 0])])


def agreement() -> None:
    X = datasets.make_sparse_ica(500, 20).X
    header("scatter", "largest relative difference from ICSpyLab's")
    for name, ours, theirs in [
        ("`tcov`", scatter.tcov(X), peer.tcov(X)),
        ("`cov_w`", scatter.cov_w(X, -0.5), peer.covW(X, alpha=-0.5)),
    ]:
        line([name, f"{np.abs(ours.matrix / theirs.scatter - 1).max():.0e}"])


def log_determinant(X: Floats, rows: Any) -> float:
    return float(np.linalg.slogdet(np.cov(X[rows.astype(int)].T, bias=True))[1])


def robustbase(X: Floats, size: int) -> list[float]:
    fits = "function(a) robustbase::h.alpha.n(a, {}, {}) == {}".format(*X.shape, size)
    call = f"set.seed(1); robustbase::covMcd(X, alpha = Find({fits}, seq(0.5, 0.6, 1e-5)))$best - 1"
    return [log_determinant(X, r_peers.run(call, X=X)[1].ravel())]


def determinants() -> None:
    """Of the raw subsets, which all have the same size."""
    names = ("hbk", "wood", "bushfire", "philips", "htp")
    tables = {f"`{name}`": load(name)["X"] for name in names}
    for n, p in [(500, 10), (5000, 20)]:
        tables[f"simulated, {n} by {p}"] = datasets.make_sparse_ica(n, p).X
    header("table", "our determinant over scikit-learn's", "over robustbase's")
    for name, X in tables.items():
        n, p = X.shape
        size = -(-(n + p + 1) // 2)
        factor = chi2.cdf(chi2.ppf(size / n, p), p + 2) * n / size
        ours = np.linalg.slogdet(factor * scatter.mcd(X, reweight=False).matrix)[1]
        others = [
            log_determinant(X, np.flatnonzero(MinCovDet(random_state=0).fit(X).raw_support_)),
            *r_peers.result(f"log determinant of {name}", partial(robustbase, X, size)),
        ]
        line([name, *(f"{np.exp(ours - other):.3f}" for other in others)])


def pair_errors(seed: int) -> list[float]:
    data = datasets.make_sparse_ica(random_state=seed)
    dirty = datasets.contaminate(data.X, 0.2, kind="cluster", random_state=10**6 + seed)
    cases = [("reweighted", dirty.X), ("robust", dirty.X[~dirty.outliers]), ("robust", dirty.X)]
    fits = (SICS(1, 10, scatter=pair, max_iter=500).fit(X).components_[0] for pair, X in cases)
    return [
        metrics.loading_error(b / np.linalg.norm(b @ data.mixing), data.unmixing[0]) for b in fits
    ]


def reweighted(count: int = 100) -> None:
    header("`scatter`", "median error")
    names = ('`"reweighted"`', '`"robust"`, on the clean rows alone', '`"robust"`')
    for name, errors in zip(names, over_seeds(count, pair_errors).T, strict=True):
        line([name, f"{np.median(errors):.2f}"])


def crabs() -> None:
    X, truth = np.log(load("crabs")["X"]), load("crabs")["truth"]
    scores = SICS(2, scatter=("tcov", "covariance")).fit_transform(X)
    header("k-means on", "adjusted Rand index")
    for name, points in (("the columns", X), ("two coordinates", scores)):
        groups = KMeans(4, n_init=10, random_state=0).fit_predict(points)
        line([name, f"{adjusted_rand_score(truth, groups):.2f}"])


if __name__ == "__main__":
    run_parts(times, agreement, determinants, reweighted, crabs)
