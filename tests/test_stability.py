from functools import partial

import numpy as np
import pytest
from oracles import plain_ics, row_error
from sics import DegenerateDataError, datasets, scatter, screen_variables, stability_selection
from sklearn.exceptions import ConvergenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
DIABETES = datasets.load_diabetes(as_frame=True).X


def test_diabetes_as_in_the_paper():
    result = stability_selection(DIABETES, scatter="fobi", n_subsamples=1500)
    assert result.selected_names[0] == "DP"
    assert set(result.selected_names) - {"TC"} == {"DP", "LTG", "LDL", "TCH"}
    assert abs(result.area[DIABETES.columns.get_loc("TC")]) < 0.05
    np.testing.assert_allclose(result.probabilities.sum(axis=1), np.arange(1, 12))

    chosen = DIABETES[result.selected_names]
    expected = plain_ics(np.cov(chosen.T), scatter.fobi(chosen).matrix)[1][0]
    assert list(result.refit.feature_names_in_) == result.selected_names
    assert row_error(result.refit.components_, expected) < 1e-8


def test_a_planted_support_is_selected():
    X = datasets.make_block_ica(3000, 8).X
    result = stability_selection(X, n_subsamples=10, n_nonzero=[5, 3, 4])
    assert sorted(result.selected) == [0, 1, 2]
    assert result.n_nonzero.tolist() == [3, 4, 5]


def test_only_the_seed_matters():
    run = partial(stability_selection, DIABETES, n_subsamples=12, n_nonzero=[2, 7])
    expected = run(n_jobs=1).probabilities
    assert np.array_equal(run(n_jobs=3).probabilities, expected)
    assert not np.array_equal(run(random_state=1).probabilities, expected)


def test_callables_see_each_half_sample_once():
    seen = []

    def covariance(X):
        seen.append(X)
        return np.cov(X.T)

    run = partial(stability_selection, DIABETES, n_subsamples=10, n_nonzero=[2, 4])
    assert np.array_equal(run(scatter=(covariance, "fobi")).area, run(scatter="fobi").area)
    assert [len(np.unique(X, axis=0)) for X in seen] == [442, *[221] * 10, 442]


def with_rare_columns(count, ones):
    X = np.random.default_rng(0).laplace(size=(200, 3 + count))
    for j in range(count):
        X[:, 3 + j] = np.arange(200) // ones == j
    return X


def test_degenerate_resamples_are_counted_in_one_warning():
    with pytest.warns(ConvergenceWarning, match="degenerate.*constant in column 3") as caught:
        result = stability_selection(with_rare_columns(1, 2), scatter="fobi", n_subsamples=200)
    assert len(caught) == 1
    assert 30 < result.n_failed < 70  # both ones are missed a quarter of the time
    assert np.all(result.probabilities[-1] == 1)


def test_mostly_degenerate_resamples_are_an_error():
    with pytest.raises(DegenerateDataError, match="Most replicates are degenerate"):
        stability_selection(with_rare_columns(4, 1), scatter="fobi", n_subsamples=50)


def test_progress_is_silent_unless_watched_or_asked_for(capsys):
    run = partial(stability_selection, DIABETES, scatter="fobi", n_subsamples=5)
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(("pair", "fraction"), [("fobi", 0), ("robust", 0), ("robust", 0.01)])
def test_screening_finds_the_planted_columns(pair, fraction):
    data = datasets.make_block_ica(400, 500, shuffle=True)
    X = datasets.contaminate(data.X, fraction, scale=50).X
    result = screen_variables(X, 20, scatter=pair, n_rounds=5)
    assert len(result.selected) == 20
    assert np.argmax(np.abs(data.unmixing[0])) == result.selected[0]
    assert np.all(np.diff(result.scores[result.selected]) <= 0)
