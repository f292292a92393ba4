"""The weighted covariances, MCD and the reweighted pair."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from oracles import plain_ics, row_error, scatter_error
from scipy.stats import chi2
from sics import SICS, InputError, causal_graph, datasets, scatter, stability_selection
from sics._records import ScatterKind
from sics._scatters.pair import check_pair
from sklearn.covariance import MinCovDet

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def heavy(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_t(3, size=(n, p)) @ rng.normal(size=(p, p))


def squared_norms(V, X):
    return np.sum(V @ np.linalg.inv(np.atleast_2d(np.cov(X.T))) * V, axis=1)


@pytest.mark.parametrize("beta", [0.1, 2])
@pytest.mark.parametrize(("n", "p"), [(20, 1), (97, 5), (300, 13), (150, 40)])
def test_tcov_is_its_definition(n, p, beta):
    X = heavy(n, p)
    X[1], X[2:5] = X[0] if p < 20 else X[1], X[2:5] + 1e3
    i, j = np.triu_indices(n, 1)
    V = X[i] - X[j]
    weights = np.exp(-0.5 * beta * squared_norms(V, X))
    assert scatter_error(scatter.tcov(X, beta), (V.T * weights) @ V / weights.sum()) < 1e-7


def test_tcov_refuses_a_beta_that_leaves_few_pairs():
    with pytest.raises(InputError, match="beta"):
        scatter.tcov(heavy(150, 40), 100)


@pytest.mark.parametrize("alpha", [-1, -0.5, 0, 1, 2])
def test_cov_w_is_its_definition(alpha):
    X = heavy(200, 4)
    Y = X - X.mean(axis=0)
    expected = 3 * (Y.T * squared_norms(Y, X) ** alpha) @ Y / len(X)
    assert scatter_error(scatter.cov_w(X, alpha, 3), expected) < 1e-10


def raw_mcd(X):
    n, p = X.shape
    share = -(-(n + p + 1) // 2) / n
    return scatter.mcd(X, reweight=False).matrix * chi2.cdf(chi2.ppf(share, p), p + 2) / share


@pytest.mark.parametrize("seed", range(5))
def test_mcd_is_the_least_of_all_subsets(seed):
    X = heavy(13, 2, seed)
    every = (np.cov(X[list(rows)].T, bias=True) for rows in combinations(range(13), 8))
    assert scatter_error(raw_mcd(X), min(every, key=np.linalg.det)) < 1e-10


@pytest.mark.parametrize(("n", "p"), [(150, 4), (900, 6)])
def test_mcd_is_no_worse_than_scikit_learns(n, p):
    X = datasets.contaminate(heavy(n, p), 0.2, kind="cluster", scale=20).X
    peer = MinCovDet(random_state=0).fit(X).raw_covariance_
    assert np.linalg.slogdet(raw_mcd(X))[1] <= np.linalg.slogdet(peer)[1] + 1e-12


def test_reweighted_mcd_estimates_a_gaussian_covariance():
    X = np.random.default_rng(0).normal(size=(20_000, 3))
    assert scatter_error(scatter.mcd(X), np.eye(3)) < 0.04
    assert scatter_error(scatter.mcd(X, 1, reweight=False), np.cov(X.T, bias=True)) < 1e-10


def test_an_exact_fit_is_named():
    X = np.c_[heavy(200, 3), np.arange(200) < 30]
    with pytest.raises(InputError, match=r"MCD.*column 3.*fobi"):
        scatter.mcd(X)


def test_a_tcov_pair_finds_clusters():
    rng = np.random.default_rng(0)
    groups, mixing = rng.integers(2, size=600), rng.normal(size=(6, 6))
    X = (rng.normal(size=(600, 6)) + np.outer(groups, np.eye(6)[0] * 8)) @ mixing
    scores = SICS(1, scatter=("tcov", "covariance")).fit_transform(X)[:, 0]
    assert abs(np.corrcoef(scores, groups)[0, 1]) > 0.95


@pytest.mark.parametrize("name", ["tcov", "cov_w", "mcd"])
def test_by_name_in_a_pair_and_in_resamples(name):
    X, function = heavy(200, 3), getattr(scatter, name)
    expected = plain_ics(function(X).matrix, np.cov(X.T))[1]
    assert row_error(SICS(scatter=(name, "cov")).fit(X).components_, expected) < 1e-8
    run = partial(causal_graph, X, method="sics", n_bootstrap=4)
    repeated = run(scatter=(lambda X: function(X), "cov"))
    np.testing.assert_allclose(run(scatter=(name, "cov")).adjacency, repeated.adjacency, rtol=1e-6)


@pytest.mark.parametrize(
    ("member", "kind"),
    [
        ("symmetrized_t", ScatterKind("symmetrized_t", 1.0)),
        (scatter.symmetrized_t, ScatterKind("unscaled_t", 1.0)),
        (partial(scatter.symmetrized_t, nu=3), ScatterKind("unscaled_t", 3.0)),
        ("huber", ScatterKind("symmetrized_huber", 0.9)),
        ("tcov", ScatterKind("tcov", 2.0)),
        (scatter.cov_w, ScatterKind("cov_w", 1.0)),
        (partial(scatter.mcd, support_fraction=0.8), ScatterKind("mcd", 0.8)),
        (scatter.duembgen, ScatterKind("duembgen")),
    ],
)
def test_names_and_our_own_functions_run_in_the_core(member, kind):
    assert check_pair((member, "fobi"))[0] == kind


def test_an_option_that_the_core_does_not_take_leaves_a_callable():
    scaled = partial(scatter.cov_w, cf=2)
    assert check_pair((scaled, "fobi"))[0] is scaled


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_the_reweighted_pair_is_the_robust_pair_of_the_clean_rows():
    dirty = datasets.contaminate(
        datasets.make_sparse_ica(sources=["uniform"]).X, 0.2, kind="cluster"
    )
    clean = dirty.X[~dirty.outliers]
    model = SICS(1, scatter="reweighted").fit(dirty.X)
    assert row_error(model.components_, SICS(1).fit(clean).components_) < 1e-6
    run = partial(stability_selection, n_subsamples=2, n_nonzero=[4])
    assert np.array_equal(run(dirty.X, scatter="reweighted").area, run(clean).area)
    graph = causal_graph(dirty.X, method="sics", scatter="reweighted", n_bootstrap=2)
    assert np.array_equal(graph.inlier_mask, ~dirty.outliers)
