import numpy as np
import pytest
from oracles import row_error
from scipy import stats
from sics import DataWarning, GaussianComponentWarning, RefinedSICS, datasets, metrics
from sklearn.exceptions import ConvergenceWarning


def planted(seed=0, n=3000, **options):
    return datasets.make_sparse_ica(n, 10, 4, random_state=seed, **options)


def assert_recovers(model, data, n_sources=2):
    """Each source has a component with its support, and an angle to it of under 8 degrees."""
    gain = model.components_ @ data.mixing
    gain /= np.linalg.norm(gain, axis=1, keepdims=True)
    for source in range(n_sources):
        match = np.argmax(np.abs(gain[:, source]))
        assert abs(gain[match, source]) > 0.99
        assert metrics.support_recovery(model.components_[match], data.unmixing[source]).exact


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize("source", ["laplace", "exponential", "bimodal", "t3"])
@pytest.mark.parametrize("fraction", [0, 0.2])
def test_sources_of_any_shape(source, fraction):
    data = planted(sources=[source, "uniform"])
    dirty = datasets.contaminate(data.X, fraction, scale=10, random_state=1)
    model = RefinedSICS(2).fit(dirty.X)
    assert_recovers(model, data)
    assert np.sum(model.inlier_mask_ == dirty.outliers) <= 2


@pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")
@pytest.mark.parametrize("kind", ["diffuse", "cluster", "point", "coplanar"])
@pytest.mark.parametrize("scale", [2, 10, 1e4, 1e12])
def test_outliers_of_any_shape(kind, scale):
    data = planted(1)
    dirty = datasets.contaminate(data.sources, 0.1, kind=kind, scale=scale, random_state=1)
    model = RefinedSICS(2).fit(dirty.X @ data.mixing.T)
    assert_recovers(model, data)
    if scale > 2 or kind in ("cluster", "point"):
        assert not model.inlier_mask_[dirty.outliers].any()


@pytest.mark.parametrize("law", [stats.cauchy(), stats.lognorm(1.2)])
def test_very_heavy_tails_are_signal(law):
    data = planted(2)
    Z = data.sources.copy()
    Z[:, 0] = law.rvs(len(Z), random_state=0)
    model = RefinedSICS(2).fit(Z @ data.mixing.T)
    assert_recovers(model, data)
    assert model.inlier_mask_.mean() > 0.95


def test_all_components():
    data = planted(sources=["laplace", "uniform", "exponential", "bimodal", "t3"] * 2)
    model = RefinedSICS(10).fit(data.X)
    assert_recovers(model, data, 10)
    assert np.all(np.diff(model.negentropy_) <= 0)
    scores = model.transform(data.X[model.inlier_mask_])
    np.testing.assert_allclose([1 + scores.mean(axis=0), scores.std(axis=0)], 1)


@pytest.mark.parametrize("n_nonzero", ["auto", 1, 4, None])
def test_gaussian_components_are_named_and_distinct(n_nonzero):
    with pytest.warns(GaussianComponentWarning, match="Gaussian noise") as caught:
        model = RefinedSICS(10, n_nonzero).fit(planted().X)
    assert len(caught) == 1
    assert "cannot be told" in model.summary()
    assert np.linalg.matrix_rank(model.components_) == 10
    if n_nonzero != 1:
        assert model.significant_.tolist() == [True] * 2 + [False] * 8
    if n_nonzero != "auto":
        assert np.all(model.n_nonzero_ == (n_nonzero or 10))


def test_automatic_number_of_components():
    assert RefinedSICS("auto").fit(planted().X).n_components_ == 2
    noise = planted(sources=[]).X
    with pytest.warns(GaussianComponentWarning, match="none is returned"):
        model = RefinedSICS("auto").fit(noise)
    assert model.transform(noise).shape == (3000, 0)
    assert np.array_equal(model.inverse_transform(model.transform(noise)), [model.location_] * 3000)


def test_counts_per_component():
    assert RefinedSICS(2, [4, 7]).fit(planted().X).n_nonzero_.tolist() == [4, 7]


@pytest.mark.parametrize("seed", range(4))
def test_units_and_order_do_not_matter(seed):
    X = datasets.contaminate(planted(seed, 1500).X, 0.05, random_state=9).X
    rng = np.random.default_rng(seed)
    units, columns, rows = 10 ** rng.uniform(-8, 8, 10), rng.permutation(10), rng.permutation(1500)
    model, other = RefinedSICS(2).fit(X), RefinedSICS(2).fit(X[rows][:, columns] * units)
    assert np.array_equal(other.inlier_mask_, model.inlier_mask_[rows])
    assert row_error(other.components_ * units, model.components_[:, columns]) < 1e-5
    assert row_error(other.standard_errors_ * units, model.standard_errors_[:, columns]) < 1e-3


def test_standard_errors_match_the_spread_over_data_sets():
    truth = planted().unmixing[0]
    mixing, z = planted().mixing, []
    for seed in range(60):
        model = RefinedSICS().fit(planted(seed, 1500, sources=["laplace"]).sources @ mixing.T)
        b, errors = model.components_[0], model.standard_errors_[0]
        assert np.array_equal(errors > 0, b != 0)
        z += list((b * np.sign(b @ truth) - truth)[b != 0] / errors[b != 0])
    assert 0.8 < np.std(z) < 1.2
    assert "±" in model.summary().splitlines()[-1]


def test_robust_distance_of_new_rows():
    data = planted(sources=["uniform"])
    model = RefinedSICS().fit(datasets.contaminate(data.X, 0.1, scale=50).X)
    new = np.array([[0.0] * 10, [1.0] * 10, [30.0] + [0.0] * 9])
    distances = model.robust_distance(new @ data.mixing.T)
    np.testing.assert_allclose(distances, np.linalg.norm(new, axis=1), rtol=0.05, atol=0.15)
    assert (distances > model.distance_cutoff_).tolist() == [False, False, True]


def test_a_rare_dummy_is_no_outlier():
    data = planted(3)
    X = np.c_[data.X, np.arange(3000) % 100 == 0]
    model = RefinedSICS(3).fit(X)
    assert model.inlier_mask_.mean() > 0.998
    assert np.flatnonzero(model.components_[0]).tolist() == [10]


@pytest.mark.parametrize("fraction", [0, 0.05])
def test_more_columns_than_rows(fraction):
    data = datasets.make_block_ica(600, 1500, shuffle=True)
    dirty = datasets.contaminate(data.X, fraction, random_state=1)
    model = RefinedSICS().fit(dirty.X)
    assert np.array_equal(model.inlier_mask_, ~dirty.outliers)
    assert np.array_equal(model.robust_distance(dirty.X) > model.distance_cutoff_, dirty.outliers)
    assert metrics.support_recovery(model.components_[0], data.unmixing[0]).exact
    assert metrics.loading_error(model.components_[0], data.unmixing[0], ord=2) < 0.2
    with pytest.warns(DataWarning, match="dependent in columns 7, 1500"):
        model.fit(np.c_[data.X, -3 * data.X[:, 7]])


def test_many_rows():
    data = planted(4, 60_000)
    assert_recovers(RefinedSICS(2).fit(datasets.contaminate(data.X, 0.1, scale=10).X), data)


def test_no_convergence_is_reported():
    with pytest.warns(ConvergenceWarning, match="residual"):
        model = RefinedSICS(2, max_iter=1, tol=1e-9).fit(planted().X)
    assert (model.converged_, model.stop_reason_) == (False, "max_iter")


@pytest.mark.parametrize("seed", range(3))
def test_a_long_tail_does_not_vouch_for_stray_rows(seed):
    data = datasets.make_sparse_ica(50_000, 6, 3, sources=["exponential", "uniform"])
    dirty = datasets.contaminate(data.X, 0.01, scale=30, random_state=seed)
    assert not RefinedSICS(2).fit(dirty.X).inlier_mask_[dirty.outliers].any()


def test_five_rows_a_column_give_no_dense_phantom():
    extra = []
    for seed in range(20):
        data = datasets.make_block_ica(1000, 200, shuffle=True, random_state=seed)
        used, true = RefinedSICS().fit(data.X).components_[0] != 0, data.unmixing[0] != 0
        assert used[true].all()
        extra.append(used[~true].sum())
    assert sum(extra) <= 2
