from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import equation_residual, huber_weight, scatter_error, t_weight
from sics import DegenerateDataError, datasets, scatter
from sklearn.exceptions import ConvergenceWarning

ROBUST = [(scatter.symmetrized_t, t_weight), (scatter.symmetrized_huber, huber_weight)]
CONSISTENT = [
    scatter.covariance,
    scatter.fobi,
    partial(scatter.symmetrized_t, consistent=True),
    partial(scatter.symmetrized_t, nu=5, consistent=True),
    scatter.symmetrized_huber,
    partial(scatter.symmetrized_huber, q=0.5),
]


def unit_determinant(S):
    return S / np.linalg.det(S) ** (1 / len(S))


@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([*CONSISTENT, scatter.duembgen]))
def test_affine_equivariance(seed, p, function):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(2, size=(60, p))
    A = (rng.normal(size=(p, p)) + 3 * np.eye(p)) * 10.0 ** rng.integers(-6, 7, size=(p, 1))
    expected = A @ function(X).matrix @ A.T
    if function is scatter.duembgen:
        expected = unit_determinant(expected)
    assert scatter_error(function((X + 100) @ A.T), expected) < 1e-7


@pytest.mark.parametrize("p", [1, 3, 8])
@pytest.mark.parametrize("function", CONSISTENT)
def test_gaussian_consistency(function, p):
    rng = np.random.default_rng(p)
    A = rng.normal(size=(p, p))
    assert scatter_error(function(rng.normal(size=(100_000, p)) @ A.T), A @ A.T) < 0.025


def test_duembgen_skips_zero_differences():
    X = np.random.default_rng(0).normal(size=(80, 3))
    X = np.r_[X, X[:20], X[:20] + 1e-11]
    S = scatter.duembgen(X).matrix
    assert np.linalg.det(S) == pytest.approx(1)
    assert equation_residual(X, S, lambda d: 3 / d, skip_zeros=True) < 1e-8


@pytest.mark.parametrize("distance", [1e4, 1e8, 1e12, 1e30])
@pytest.mark.parametrize("p", [3, 10])
@pytest.mark.parametrize(("function", "weight"), ROBUST)
def test_far_cluster(function, weight, p, distance):
    X = datasets.make_sparse_ica(500, p, 3).X
    direction = np.random.default_rng(1).normal(size=p)
    X[::50] += distance * direction / np.linalg.norm(direction)
    assert equation_residual(X, function(X).matrix, weight(p)) < 1e-6


@pytest.mark.parametrize("fraction", [0, 0.05, 0.2])
@pytest.mark.parametrize(("function", "weight"), ROBUST)
def test_few_passes(function, weight, fraction):
    X = datasets.contaminate(datasets.load_diabetes().X, fraction, scale=20).X
    result = function(X)
    assert result.n_iter <= (10 if fraction == 0 else 40)
    assert equation_residual(X, result.matrix, weight(11)) == pytest.approx(
        result.residual, abs=1e-10
    )


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_any_start_reaches_the_same_solution(scale):
    X = datasets.load_diabetes().X
    from_identity = scatter.symmetrized_t(X, init=scale * np.eye(11))
    assert scatter_error(from_identity, scatter.symmetrized_t(X).matrix) < 1e-7


def test_no_convergence_is_reported():
    X = datasets.load_diabetes().X
    with pytest.warns(ConvergenceWarning, match="residual") as caught:
        result = scatter.symmetrized_t(X, max_iter=2)
    assert (len(caught), result.converged, result.n_iter) == (1, False, 2)
    assert result.residual == pytest.approx(equation_residual(X, result.matrix, t_weight(11)))


@pytest.mark.parametrize("p", [2, 5, 12])
def test_t_exists_exactly_when_enough_pairs_leave_the_hyperplane(p):
    n = 400
    X = np.random.default_rng(p).normal(size=(n, p))
    ones = np.arange(n)
    fewest = np.argmax(2 * ones * (n - ones) / (n * (n - 1)) > 1 / (1 + p))
    X[:, 1] = np.arange(n) < fewest
    assert equation_residual(X, scatter.symmetrized_t(X).matrix, t_weight(p)) < 1e-8
    X[:, 1] = np.arange(n) < fewest - 1
    with pytest.raises(DegenerateDataError, match="collapses along column 1,"):
        scatter.symmetrized_t(X)


def test_too_many_duplicate_rows():
    X = np.random.default_rng(0).normal(size=(200, 5))
    X[:120] = X[0]
    with pytest.raises(DegenerateDataError, match="duplicate rows"):
        scatter.symmetrized_t(X)
