import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import lasso_violation
from sics import InputError, lasso


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    n, p = draw(st.integers(2, 30)), draw(st.integers(1, 15))
    X = rng.normal(size=(n, p)) + draw(st.sampled_from([0, 3])) * rng.normal(size=(n, 1))
    return X.T @ X, X.T @ rng.normal(size=n), min(n, p)


@given(problems(), st.floats(0, 2.5))
def test_penalty_is_optimal(problem, share):
    gram, xy, _ = problem
    alpha = share * np.abs(xy).max()
    assert lasso_violation(gram, xy, lasso.solve(gram, xy, alpha=alpha), alpha) < 1e-9


@given(problems())
def test_count_is_met_at_a_knot(problem):
    gram, xy, rank = problem
    knots = lasso.path(gram, xy).coefficients
    for r in range(1, rank + 1):
        b = lasso.solve(gram, xy, n_nonzero=r)
        assert np.count_nonzero(b) == r
        assert lasso_violation(gram, xy, b) < 1e-9
        assert any(np.array_equal(b, knot) for knot in knots)


def test_exact_ties_are_optimal():
    gram, xy = 0.5 + 0.5 * np.eye(5), np.array([2.0, 2.0, -2.0, 1.0, 1.0])
    for r in range(1, 6):
        b = lasso.solve(gram, xy, n_nonzero=r)
        assert b.any()
        assert lasso_violation(gram, xy, b) < 1e-12


def test_a_duplicate_column_stays_out():
    X = np.random.default_rng(0).normal(size=(30, 4))
    X = np.c_[X, X[:, 0]]
    b = lasso.solve(X.T @ X, X.T @ X[:, :4].sum(axis=1))
    np.testing.assert_allclose([b[0] + b[4], *b[1:4]], 1)
    assert b[0] * b[4] == 0


def test_units_far_apart_reach_least_squares():
    rng = np.random.default_rng(0)
    X, y, units = rng.normal(size=(50, 9)), rng.normal(size=50), 10.0 ** np.arange(-8, 9, 2)
    b = lasso.solve((X * units).T @ (X * units), (X * units).T @ y, n_nonzero=9)
    np.testing.assert_allclose(b * units, np.linalg.lstsq(X, y, rcond=None)[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("gram", "xy", "options", "message"),
    [
        ([[1, 2], [2, 1]], [1, 1], {}, "not positive semidefinite"),
        ([[1, 1], [1, 1]], [1, -1], {}, "column space"),
        ([[1, 0.5], [0, 1]], [1, 1], {}, "gram is not symmetric"),
        (np.eye(2), [1, 1, 1], {}, "length 2"),
        (np.eye(2), [1, np.nan], {}, "NaN"),
        (np.eye(2), [1, 1], {"n_nonzero": 3}, "from 1 to 2"),
        (np.eye(2), [1, 1], {"alpha": -1}, "alpha"),
        (np.eye(2), [1, 1], {"alpha": 1, "n_nonzero": 1}, "not both"),
    ],
)
def test_bad_problems(gram, xy, options, message):
    with pytest.raises(InputError, match=message):
        lasso.solve(gram, xy, **options)


@pytest.mark.parametrize("seed", range(20))
def test_a_single_precision_path_stops_at_its_rank(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(10, 30)).astype(np.float32), rng.normal(size=10).astype(np.float32)
    path = lasso.path(X.T @ X, X.T @ y)
    squares = np.sum((path.coefficients @ X.T - y) ** 2, axis=1) / (y @ y)
    assert np.diff(squares).max() < 1e-9
    assert squares[-1] < 1e-9
    assert np.count_nonzero(path.coefficients, axis=1).max() == 10
