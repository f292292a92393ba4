"""Agreement with R, to the tolerances in data/README.md."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sics
from oracles import row_error, scatter_error
from sics import lasso, scatter

DATA = Path(__file__).parent / "data"
NAMES = ["cauchy_100x2", "clean_120x4", "diabetes", "outliers_257x9", "ties_150x3"]
REFERENCE = {name: json.loads((DATA / f"{name}.json").read_text()) for name in NAMES}
SCATTERS = {
    "cov": (scatter.covariance, 1e-10),
    "fobi": (scatter.fobi, 1e-10),
    "t_nu1": (scatter.symmetrized_t, 1e-7),
    "t_nu3": (partial(scatter.symmetrized_t, nu=3), 1e-7),
    "huber_q0.9": (scatter.symmetrized_huber, 1e-7),
    "huber_q0.5": (partial(scatter.symmetrized_huber, q=0.5), 1e-7),
}
FITS = [
    pytest.param(name, fit, id=f"{name}-{fit['s2']}-k{fit['n_components']}-r{fit['n_nonzero']}")
    for name in NAMES
    for fit in REFERENCE[name]["fits"]
]


def load(name):
    if name == "diabetes":
        return sics.datasets.load_diabetes().X
    return np.loadtxt(DATA / f"{name}.csv", delimiter=",")


@pytest.mark.parametrize("name", NAMES)
def test_scatters(name):
    for key, expected in REFERENCE[name]["scatters"].items():
        function, tolerance = SCATTERS[key]
        assert scatter_error(function(load(name)), np.array(expected)) < tolerance, key


@pytest.mark.parametrize(("name", "fit"), FITS)
def test_algorithm_1(name, fit):
    S1, S2 = (REFERENCE[name]["scatters"][fit[key]] for key in ("s1", "s2"))
    result = sics.sparse_ics(S1, S2, fit["n_components"], fit["n_nonzero"])
    expected = np.array(fit["components"])
    assert result.converged
    assert np.array_equal(result.components != 0, expected != 0)
    assert row_error(result.components, expected) < 1e-4


@pytest.mark.parametrize(("name", "fit"), FITS)
def test_estimator_from_raw_data(name, fit):
    pair = "fobi" if fit["s1"] == "cov" else "robust"
    model = sics.SICS(fit["n_components"], fit["n_nonzero"], scatter=pair).fit(load(name))
    # R's t scatter has no consistency factor, which scales the loadings.
    factor = model.scatters_[0][0, 0] / REFERENCE[name]["scatters"][fit["s1"]][0][0]
    expected = np.array(fit["components"])
    assert np.array_equal(model.components_ != 0, expected != 0)
    assert row_error(model.components_ * np.sqrt(factor), expected) < 1e-4


@pytest.mark.parametrize("problem", json.loads((DATA / "lasso.json").read_text()))
def test_lasso(problem):
    solve = partial(lasso.solve, problem["gram"], problem["xy"])
    solutions = [solve(n_nonzero=r + 1) for r in range(len(problem["xy"]))]
    solutions += [solve(alpha=alpha) for alpha in problem["alphas"]]
    np.testing.assert_allclose(solutions, problem["by_count"] + problem["by_alpha"], rtol=1e-7)
    active = lasso.path(problem["gram"], problem["xy"]).coefficients != 0
    assert np.sum(active[:-1] & ~active[1:]) == problem["n_drops"]
