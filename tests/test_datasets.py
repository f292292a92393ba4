import itertools

import numpy as np
import pytest
from scipy import stats
from sics import InputError, datasets, metrics


@pytest.mark.parametrize("q", [1, 2, 7, 15])
def test_study_1_model(q):
    data = datasets.make_sparse_ica(50_000, 15, q)
    sizes = np.abs(data.unmixing[data.unmixing != 0])
    assert np.all(np.count_nonzero(data.unmixing, axis=1) == q)
    assert 1 <= sizes.min() <= sizes.max() <= 3
    np.testing.assert_allclose(data.X @ data.unmixing.T, data.sources, atol=1e-9)
    laws = stats.laplace(0, 0.5**0.5), stats.uniform(-(3**0.5), 12**0.5), stats.norm()
    assert all(
        stats.kstest(data.sources[:, j], law.cdf).pvalue > 1e-4 for j, law in enumerate(laws)
    )


def test_sources_are_standardised():
    names = ["laplace", "uniform", "exponential", "bimodal", "t3", "gaussian"]
    Z = datasets.make_sparse_ica(200_000, 6, 3, sources=names).sources
    np.testing.assert_allclose([Z.mean(axis=0) + 1, Z.std(axis=0)], 1, atol=0.05)


def test_study_3_model():
    data = datasets.make_block_ica(100_000, 6)
    np.testing.assert_allclose(np.cov(data.X.T)[:3, :3], 0.5 + 0.5 * np.eye(3), atol=0.03)
    np.testing.assert_allclose(stats.skew(data.sources)[:3], 2 / np.sqrt([1, 2, 3]), atol=0.1)
    shuffled = datasets.make_block_ica(50, 9, shuffle=True)
    np.testing.assert_allclose(shuffled.X @ shuffled.unmixing.T, shuffled.sources, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "rank"),
    [("diffuse", 4), ("cluster", 4), ("coplanar", 3), ("point", 1), ("duplicate", 1)],
)
def test_contamination(kind, rank):
    X = np.random.default_rng(5).normal(size=(200, 4))
    result = datasets.contaminate(X, 0.1, kind=kind)
    assert result.outliers.sum() == 20
    assert np.array_equal((result.X != X).any(axis=1), result.outliers)
    assert np.linalg.matrix_rank(result.X[result.outliers]) == rank


def test_loading_error_and_support():
    assert metrics.loading_error([[3, 4], [-1, 0]], [[0, 0], [1, 0]], ord=2) == 2.5
    recovery = metrics.support_recovery([1, 1, 1, 1, 0], [0, 0, 2, 2, 2])
    assert (recovery.precision, recovery.recall, recovery.exact) == (0.5, 2 / 3, False)
    with pytest.raises(InputError, match="shape"):
        metrics.loading_error([1, 2], [1, 2, 3])


def test_minimum_distance_index_against_brute_force():
    gain = np.random.default_rng(0).normal(size=(4, 4))
    distances = []
    for order in itertools.permutations(range(4)):
        rows = gain[list(order)]
        scaled = rows * (np.diag(rows) / np.sum(rows**2, axis=1))[:, np.newaxis]
        distances.append(np.linalg.norm(scaled - np.eye(4)) / np.sqrt(3))
    assert metrics.minimum_distance_index(gain, np.eye(4)) == pytest.approx(min(distances))
