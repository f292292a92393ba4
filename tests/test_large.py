"""Incomplete symmetrization, and data large in either direction."""

import tracemalloc

import numpy as np
import pytest
from oracles import equation_residual, paper_step, row_error, scatter_error, t_weight
from sics import SICS, RefinedSICS, datasets, lasso, scatter, sparse_ics

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def test_automatic_partners_start_above_5000_rows():
    X = np.random.default_rng(0).laplace(size=(5001, 3))
    assert scatter.symmetrized_t(X[:5000]).n_partners is None
    assert scatter.symmetrized_t(X).n_partners == SICS().fit(X).n_partners_ == 24
    assert SICS(n_partners=None).fit(X).n_partners_ is None


def test_enough_partners_are_all_pairs():
    X = np.random.default_rng(0).laplace(size=(101, 3))
    assert equation_residual(X, scatter.symmetrized_t(X, n_partners=50).matrix, t_weight(3)) < 1e-8


@pytest.mark.parametrize(
    "function", [scatter.symmetrized_t, scatter.symmetrized_huber, scatter.duembgen]
)
def test_partners_are_seeded_and_unbiased_on_sorted_rows(function):
    X = datasets.make_sparse_ica(3000, 4, 3).X
    X = X[np.argsort(X[:, 0])]
    draws = [function(X, n_partners=10, random_state=seed).matrix for seed in [*range(12), 0]]
    assert np.array_equal(draws[0], draws[-1])
    assert not np.array_equal(draws[0], draws[1])
    exact, standard_error = function(X).matrix, np.std(draws[:-1], axis=0, ddof=1) / 12**0.5
    assert np.all(np.abs(np.mean(draws[:-1], axis=0) - exact) < 4 * standard_error)
    assert scatter_error(draws[0], exact) < 0.05


@pytest.mark.parametrize(("dtype", "copies"), [("float64", 0), ("float32", 1)])
def test_memory_maps_are_copied_at_most_once(dtype, copies, tmp_path):
    X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", dtype, (200_000, 10))
    X[:] = np.random.default_rng(0).laplace(size=X.shape)
    tracemalloc.start()
    SICS(1).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (copies + 0.1) * 8 * X.size


def test_wide_iterates_follow_the_paper():
    X = datasets.make_block_ica(1500, 220).X
    S1, S2 = np.cov(X.T), scatter.fobi(X).matrix
    before, after = (sparse_ics(S1, S2, 3, 10, max_iter=m).components for m in (3, 4))
    expected = paper_step(S1, S2, before, lambda gram, xy: lasso.solve(gram, xy, n_nonzero=10))
    assert row_error(after, expected) < 1e-7


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning", "ignore::sics.DataWarning")
@pytest.mark.parametrize(
    ("n", "p", "options"),
    [
        (3000, 8, {}),
        (60_000, 8, {}),
        (200, 300, {}),
        (3000, 8, {"missing": "estimate"}),
        (200, 60, {"missing": "estimate"}),
        (3000, 40, {"max_rank": 5}),
        (3000, 8, {"max_lag": 2}),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_single_precision_is_read_in_place_with_the_same_result(n, p, options, order):
    X = datasets.contaminate(datasets.make_sparse_ica(n, p, 3).X, 0.02).X.astype("f4", order=order)
    if "missing" in options:
        X[::17, 1] = np.nan
    singles, doubles = (RefinedSICS(2, **options).fit(own) for own in (X, X.astype(float)))
    for name in ("components_", "standard_errors_", "location_", "inlier_mask_", "cell_mask_"):
        np.testing.assert_array_equal(getattr(singles, name), getattr(doubles, name))


def test_the_refined_fit_makes_no_copy_of_single_precision():
    X = np.random.default_rng(0).laplace(size=(400_000, 8)).astype("f4")
    tracemalloc.start()
    RefinedSICS(None).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
