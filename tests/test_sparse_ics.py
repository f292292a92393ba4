import warnings
from functools import partial

import numpy as np
import pytest
from oracles import paper_step, plain_ics, row_error
from sics import InputError, datasets, lasso, scatter, sparse_ics
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso


def fobi_pair(seed, p=8):
    X = datasets.make_sparse_ica(1000, p, 4, random_state=seed).X
    return scatter.covariance(X).matrix, scatter.fobi(X).matrix


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return sparse_ics(*args, **options)


@pytest.mark.parametrize("sparsity", [{}, {"n_nonzero": 8}, {"alpha": 0.0}])
@pytest.mark.parametrize("k", [1, 3, 8])
def test_theorem_3_no_penalty_is_plain_ics(k, sparsity):
    S1, S2 = fobi_pair(0)
    kurtosis, B = plain_ics(S1, S2)
    result = sparse_ics(S1, S2, k, **sparsity)
    assert row_error(result.components, B[:k]) < 1e-8
    np.testing.assert_allclose(result.kurtosis, kurtosis[:k])


@pytest.mark.parametrize("seed", range(3))
def test_iterates_follow_the_paper_with_another_lasso(seed):
    S1, S2 = fobi_pair(seed, p=5)

    def coordinate_descent(gram, xy):
        root = np.linalg.cholesky(gram)
        model = Lasso(0.02 / (2 * 5), fit_intercept=False, tol=1e-14, max_iter=10**6)
        return model.fit(root.T, np.linalg.solve(root, xy)).coef_

    B = plain_ics(S1, S2)[1][:3]
    for n_iter in range(1, 5):
        B = paper_step(S1, S2, B, coordinate_descent)
        assert row_error(quietly(S1, S2, 3, alpha=0.02, max_iter=n_iter).components, B) < 1e-6


def test_counts_per_component_and_signs():
    B = quietly(*fobi_pair(1), 3, [2, 5, 8]).components
    assert np.count_nonzero(B, axis=1).tolist() == [2, 5, 8]
    assert all(row[row != 0][0] > 0 for row in B)


def test_stop_reasons_are_honest():
    seen = set()
    for seed in range(30):
        S1, S2 = fobi_pair(seed, p=12)
        result = quietly(S1, S2, 1, 6, max_iter=2000)
        seen.add(result.stop_reason)
        assert result.converged == (result.stop_reason == "converged")
        orbit = [result.components]
        for _ in range(1 if result.converged else 1000):
            orbit.append(paper_step(S1, S2, orbit[-1], partial(lasso.solve, n_nonzero=6)))
            if row_error(orbit[-1], orbit[0]) < 1e-5:
                break
        if result.stop_reason != "max_iter":
            assert row_error(orbit[-1], orbit[0]) < 1e-5
            assert (len(orbit) > 2) == (result.stop_reason == "cycle")
            highest = max((B @ S2 @ B.T / (B @ S1 @ B.T)).item() for B in orbit)
            assert result.kurtosis[0] == pytest.approx(highest, rel=1e-6)
    assert {"converged", "cycle"} <= seen


def test_running_out_of_iterations_warns_once():
    with pytest.warns(ConvergenceWarning, match="residual") as caught:
        result = sparse_ics(*fobi_pair(0), 1, 3, max_iter=2)
    assert (len(caught), result.stop_reason, result.n_iter) == (1, "max_iter", 2)


@pytest.mark.parametrize(("a", "b"), [(1e-26, 1e-26), (1e26, 1.0), (1.0, 1e-20)])
def test_scaling_a_scatter_keeps_the_support(a, b):
    S1, S2 = fobi_pair(2)
    expected = quietly(S1, S2, 2, 4, max_iter=50).components
    assert (
        row_error(quietly(a * S1, b * S2, 2, 4, max_iter=50).components * a**0.5, expected) < 1e-8
    )


def test_equal_kurtoses_and_coinciding_components_stay_finite():
    assert np.isfinite(sparse_ics(np.eye(4), np.eye(4), 2, 2).components).all()
    X = datasets.load_diabetes().X
    B = quietly(scatter.covariance(X), scatter.fobi(X), 5, 1).components
    assert np.count_nonzero(B, axis=1).tolist() == [1] * 5


@pytest.mark.parametrize(
    ("S1", "S2", "options", "message"),
    [
        ([[1, 0.5], [0, 1]], np.eye(2), {}, "S1 is not symmetric"),
        (np.eye(2), [[1, 0.5], [0, 1]], {}, "S2 is not symmetric"),
        ([[1, 2], [2, 1]], np.eye(2), {}, "S1 is not positive definite"),
        (np.eye(2), [[1, 1], [1, 1]], {}, "S2 is not positive definite"),
        (np.eye(2), np.eye(3), {}, "S2 is 3 by 3.*2 by 2"),
        (np.ones((2, 3)), np.eye(2), {}, "S1 must be square"),
        (np.eye(2), np.eye(2), {"n_nonzero": [1]}, "1 entries.*2 components"),
        (np.eye(2), np.eye(2), {"alpha": 5}, "alpha below 2"),
    ],
)
def test_bad_problems(S1, S2, options, message):
    with pytest.raises(InputError, match=message):
        sparse_ics(S1, S2, **options)
