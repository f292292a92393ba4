"""What users stored with an earlier release must open whole."""

import copy
import dataclasses
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import sics
from sics._errors import quiet_convergence
from sics._stored import Result
from sklearn.base import BaseEstimator, clone

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
FIXTURE = Path(__file__).parent / "data" / "stored_format_1.pickle"


def one_of_each(X):
    with quiet_convergence():
        return [
            sics.SICS(2, 2).fit(X),
            sics.RefinedSICS(2).fit(X),
            sics.scatter.symmetrized_t(X),
            sics.sparse_ics(np.cov(X.T), sics.scatter.fobi(X), 1, 2),
            sics.lasso.path(np.eye(2), [2, 1]),
            sics.stability_selection(X, method="sics", n_subsamples=4),
            sics.causal_graph(X, n_bootstrap=4),
            sics.screen_variables(X, 2),
            sics.experiments.breakdown(X, kinds=["point"], fractions=[0.02], distances=[100]),
            sics.experiments.sensitivity_curve(X, distances=[10]),
            sics.metrics.support_recovery([1, 0], [1, 1]),
            sics.datasets.make_sparse_ica(5, 2, 2),
            sics.datasets.contaminate(X[:5], 0.2),
            sics.datasets.Dataset(X[:2], ("a", "b", "c")),
        ]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(FIXTURE.read_bytes())


def test_every_stored_class_is_in_the_fixture(stored):
    def descendants(cls):
        return {d for child in cls.__subclasses__() for d in {child, *descendants(child)}}

    classes = {cls for cls in descendants(Result) if dataclasses.is_dataclass(cls)}
    # It is newer than every fixture.
    classes.remove(sics.ReproducibilityResult)
    assert {type(item) for item in stored["objects"]} == classes | {sics.SICS, sics.RefinedSICS}


def test_format_1_opens_whole(stored):
    for old, new in zip(stored["objects"], one_of_each(stored["X"]), strict=True):
        assert vars(old).keys() == vars(new).keys()
        assert not hasattr(old, "summary") or type(old).__name__ in old.summary()
        assert type(old).__name__ in repr(old) or "Breakdown" in repr(old)
    plain, refined = stored["objects"][:2]
    np.testing.assert_allclose(plain.transform(stored["X"]), stored["scores"], atol=1e-12)
    np.testing.assert_allclose(refined.robust_distance(stored["X"]), stored["distances"])
    assert "±" in refined.summary()


def test_pickles_name_only_numpy_and_public_classes(stored):
    words = {
        word for _, word, _ in pickletools.genops(pickle.dumps(stored)) if isinstance(word, str)
    }
    modules = {word for word in words if word.startswith(("sics.", "sklearn", "scipy"))}
    assert not any("._" in module or not module.startswith("sics") for module in modules)


def test_a_later_format_is_refused(stored):
    for item in stored["objects"]:
        state = item.__getstate__() | {"_sics_format": 99}
        blank = type(item)() if isinstance(item, BaseEstimator) else object.__new__(type(item))
        with pytest.raises(sics.InputError, match="Upgrade sics"):
            blank.__setstate__(state)


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
def test_old_estimators_print_clone_and_refit(stored):
    for old in stored["objects"][:2]:
        new = clone(old).fit(stored["X"])
        assert repr(new) == repr(old)
        assert old.rank_ == new.rank_ == 3
        assert old.remove(stored["X"], 0).shape == stored["X"].shape


def test_old_estimators_gain_their_explained_variance(stored):
    plain, refined = stored["objects"][:2]
    expected = clone(plain).fit(stored["X"]).explained_variance_ratio_
    np.testing.assert_allclose(plain.explained_variance_ratio_, expected)
    X = stored["X"][refined.inlier_mask_]
    parts = [(X - refined.remove(X, j)).var(axis=0).sum() for j in range(2)]
    np.testing.assert_allclose(refined.explained_variance_ratio_, parts / X.var(axis=0).sum())


def test_copies_and_round_trips_keep_their_class(stored):
    for item in [*stored["objects"], sics.Edge("a", "b", 1.0, 2.0)]:
        for twin in (copy.copy(item), copy.deepcopy(item), pickle.loads(pickle.dumps(item))):
            assert (type(twin), repr(twin)) == (type(item), repr(item))


def test_format_2_opens_whole():
    stored = pickle.loads(FIXTURE.with_name("stored_format_2.pickle").read_bytes())
    X, (refined, detector, selection, graph) = stored["X"], stored["objects"]
    np.testing.assert_allclose(refined.transform(X), stored["scores"], atol=1e-6)
    np.testing.assert_allclose(detector.score_samples(X), stored["oddness"], atol=1e-6)
    assert graph.summary() == stored["summary"]
    assert selection.false_selection_bound > 0


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_detectors_of_0_2_score_and_explain_as_they_did():
    for stored in pickle.loads(FIXTURE.with_name("stored_detectors_0_2.pickle").read_bytes()):
        X, opened = stored["X"], pickle.loads(stored["model"])
        for model in (opened, pickle.loads(pickle.dumps(opened))):
            np.testing.assert_allclose(model.score_samples(X), stored["scores"], rtol=1e-9)
            assert model.explain(X) == {i: pytest.approx(r) for i, r in stored["reasons"].items()}
            with pytest.raises(sics.InputError, match="Fit it again"):
                model.p_values(X)
        assert repr(opened) == repr(clone(opened))
        fresh = clone(opened).fit(X)
        assert np.array_equal(opened.fit(X).p_values(X), fresh.p_values(X))
        assert vars(opened).keys() == vars(fresh).keys()


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_a_detector_of_0_2_that_0_3_stored_again_flags_the_same_rows():
    for stored in pickle.loads(FIXTURE.with_name("stored_detectors_again.pickle").read_bytes()):
        model, X = pickle.loads(stored["model"]), stored["X"]
        np.testing.assert_allclose(model.score_samples(X), stored["scores"], rtol=1e-9)
        assert np.array_equal(model.predict(X), stored["flags"])


def test_a_detectors_model_has_a_version_of_its_own(stored):
    model = sics.OutlierDetector().fit(stored["X"])
    model._model["version"] += 1
    with pytest.raises(sics.InputError, match="Upgrade sics"):
        model.predict(stored["X"])


@pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")
def test_wide_fits_of_formats_2_and_3_keep_their_distances():
    for stored in pickle.loads(FIXTURE.with_name("stored_format_3.pickle").read_bytes()):
        X, model = stored["X"], pickle.loads(stored["model"])
        np.testing.assert_allclose(model.robust_distance(X), stored["distances"])
        np.testing.assert_allclose(model.transform(X), stored["scores"], atol=1e-12)
        assert vars(clone(model).fit(X)).keys() == vars(model).keys()


@pytest.mark.filterwarnings("ignore::sics.DataWarning", "ignore::sics.GaussianComponentWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_format_3_opens_whole():
    stored = pickle.loads(FIXTURE.with_name("stored_release_0_3.pickle").read_bytes())
    for fit in stored["fits"]:
        model, rows = fit["model"], fit["X"][:40]
        for method, answer in fit["answers"].items():
            np.testing.assert_allclose(getattr(model, method)(rows), answer, rtol=1e-7, atol=1e-9)
        if "reasons" in fit:
            assert model.explain(rows) == {i: pytest.approx(r) for i, r in fit["reasons"].items()}
        fresh = clone(model).fit(fit["X"])
        assert (repr(fresh), vars(fresh).keys()) == (repr(model), vars(model).keys())
    graph, selection = stored["results"]
    assert graph.summary() == stored["summary"]
    assert selection.probabilities.shape[-1] == 6
