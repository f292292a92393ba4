from functools import partial

import numpy as np
import pytest
from oracles import equation_residual, huber_weight, row_error
from sics import SICS, InputError, datasets, metrics, scatter

DIABETES = datasets.load_diabetes(as_frame=True).X


@pytest.mark.parametrize("pair", ["robust", "fobi", ("duembgen", "covariance")])
def test_planted_sources_are_recovered(pair):
    data = datasets.make_sparse_ica(20_000, 3, 2)
    model = SICS(scatter=pair).fit(data.X)
    assert metrics.minimum_distance_index(model.components_, data.mixing) < 0.1


def test_both_pairs_give_loadings_of_the_true_scale():
    data = datasets.make_sparse_ica(20_000, 6, 3)
    for pair in ("robust", "fobi"):
        model = SICS(1, scatter=pair).fit(data.X)
        assert row_error(model.components_, data.unmixing[0]) < 0.15
        assert row_error(model.mixing_.T, data.mixing[:, 0]) < 0.3


@pytest.mark.parametrize(("n", "p"), [(300, 4), (200, 30), (150, 70)])
def test_the_scatters_meet_their_equation(n, p):
    X = np.random.default_rng(p).standard_t(3, (n, p))
    assert equation_residual(X, SICS().fit(X).scatters_[1], huber_weight(p)) < 1.01e-9


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("k", [1, 4, 11])
def test_mixing_is_the_regression_of_the_columns_on_the_components(k):
    X = DIABETES.to_numpy()
    model = SICS(k, 7, scatter="fobi").fit(X)
    centred = X - X.mean(axis=0)
    expected = np.linalg.lstsq(centred @ model.components_.T, centred, rcond=None)[0]
    assert row_error(model.mixing_.T, expected) < 1e-8


def test_names_and_callables_agree():
    named = SICS(1, 7).fit(DIABETES)
    t = partial(scatter.symmetrized_t, consistent=True)
    for pair in [(t, "huber"), ("symmetrized_t", lambda X: scatter.symmetrized_huber(X).matrix)]:
        assert (
            row_error(SICS(1, 7, scatter=pair).fit(DIABETES).components_, named.components_) < 1e-5
        )


def test_a_callable_cannot_modify_the_input():
    def vandal(X):
        X[0] = 0

    with pytest.raises(ValueError, match="read-only"):
        SICS(scatter=(vandal, "fobi")).fit(DIABETES.to_numpy().copy())


def test_standardize_is_the_fit_to_scaled_columns():
    model = SICS(11, 4, standardize=True).fit(DIABETES)
    scales = np.sqrt(np.diag(model.scatters_[0]))
    assert (
        row_error(model.components_ * scales, SICS(11, 4).fit(DIABETES / scales).components_) < 1e-6
    )


def test_robust_location_ignores_outliers_and_is_equivariant():
    X = datasets.contaminate(np.random.default_rng(0).normal(size=(2000, 3)), 0.03, scale=1e6).X
    A = np.array([[1, 1, 1], [1, 1.001, 1], [0, 2, -5]])
    location = SICS().fit(X).location_
    assert np.abs(location).max() < 0.1
    np.testing.assert_allclose(SICS().fit(X @ A.T + 7).location_, A @ location + 7, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 12}, "n_components.*from 1 to 11"),
        ({"n_components": 1.5}, "n_components"),
        ({"n_nonzero": 0}, "n_nonzero"),
        ({"n_nonzero": True}, "n_nonzero"),
        ({"scatter": "mcd"}, "'robust', 'fobi'"),
        ({"scatter": ("fobi", "fobi")}, "must differ"),
        ({"scatter": ("fobi", lambda X: np.eye(2))}, "S2 is 2 by 2"),
        ({"standardize": "yes"}, "standardize"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_partners": 0}, "n_partners"),
        ({"random_state": -1}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        SICS(**options).fit(DIABETES)
