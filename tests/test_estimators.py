"""What both estimators promise as scikit-learn transformers."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sics import (
    SICS,
    FactorSICS,
    GaussianComponentWarning,
    InputError,
    OutlierDetector,
    RefinedSICS,
    causal_graph,
    datasets,
)
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

DIABETES = datasets.load_diabetes(as_frame=True).X
both = pytest.mark.parametrize("model", [SICS(2, 2), RefinedSICS(2)], ids=["SICS", "RefinedSICS"])


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning", "ignore::sics.DataWarning")
@parametrize_with_checks(
    [
        SICS(),
        SICS(1, 1, scatter="fobi"),
        RefinedSICS(),
        RefinedSICS(None, 1),
        RefinedSICS(missing="estimate"),
        FactorSICS(),
        FactorSICS(1, missing="estimate"),
        OutlierDetector(),
        OutlierDetector(1, missing="estimate"),
    ],
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@both
@pytest.mark.parametrize(("library", "frame"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_names_and_set_output(model, library, frame):
    X = frame(DIABETES.to_dict("list"))
    model = clone(model).set_output(transform=library)
    scores = model.fit_transform(X)
    prefix = type(model).__name__.lower()
    assert isinstance(scores, frame)
    assert list(scores.columns) == [f"{prefix}0", f"{prefix}1"]
    assert list(model.feature_names_in_) == list(DIABETES.columns)
    with pytest.raises(ValueError, match="same order"):
        model.transform(X[list(X.columns)[::-1]])


@both
def test_summary_names_the_support(model):
    model = clone(model)
    with pytest.raises(NotFittedError):
        model.summary()
    first = model.fit(DIABETES).summary().split("\n\n")[1].splitlines()[1:]
    shown = {line.split()[0]: float(line.split()[1]) for line in first}
    loadings = pd.Series(model.components_[0], DIABETES.columns)
    assert shown == pytest.approx(loadings[loadings != 0].to_dict(), rel=1e-3)


@both
def test_inverse_transform(model):
    X = datasets.make_sparse_ica(800, 3, 2, sources=["laplace", "uniform", "bimodal"]).X + 5
    model = clone(model).set_params(n_nonzero=3).fit(X)
    scores = model.transform(X)
    np.testing.assert_allclose(model.transform(model.inverse_transform(scores)), scores, atol=1e-9)
    model.set_params(n_components=3).fit(X)
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-9)
    with pytest.raises(InputError, match="3 components"):
        model.inverse_transform(scores)


@both
def test_a_failed_fit_changes_nothing(model):
    model = clone(model).fit(DIABETES)
    before = model.transform(DIABETES)
    with pytest.raises(InputError):
        model.fit(DIABETES.assign(huge=DIABETES.DP * 1e200))
    assert np.array_equal(model.transform(DIABETES), before)


@both
def test_remove_takes_out_a_planted_source(model):
    data = datasets.make_sparse_ica(4000, 3, 3, sources=["exponential", "uniform", "bimodal"])
    X = pd.DataFrame(data.X + 5, columns=list("abc"), index=np.arange(4000)[::-1])
    model = clone(model).set_params(n_components=3, n_nonzero=None).fit(X)
    j = np.abs(model.components_ @ data.mixing)[:, 0].argmax()
    source = data.sources[:, 0] - np.mean(data.sources[:, 0])
    part = np.outer(source, data.mixing[:, 0])
    cleaned = model.remove(X, j)
    assert cleaned.index.equals(X.index)
    assert cleaned.columns.equals(X.columns)
    assert np.linalg.norm((cleaned - (X - part)).std()) < 0.15 * np.linalg.norm(part.std(axis=0))
    assert isinstance(model.remove(pl.DataFrame(X.to_dict("list")), [0, 1]), pl.DataFrame)
    assert model.remove(X, []).equals(X)
    np.testing.assert_allclose(model.remove(X, range(3)) - model.location_, 0, atol=1e-9)
    with pytest.raises(InputError, match="from 0 to 2"):
        model.remove(X, [3])


@both
def test_explained_variance_is_each_sources_share(model):
    data = datasets.make_sparse_ica(20_000, 3, 3, sources=["exponential", "uniform"])
    model = clone(model).set_params(n_components=3, n_nonzero=None)
    if isinstance(model, SICS):
        model.set_params(scatter="fobi")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaussianComponentWarning)
        model.fit(data.X)
    shares = np.sum(data.mixing**2, axis=0) / np.sum(data.mixing**2)
    sources = np.abs(model.components_ @ data.mixing).argmax(axis=1)
    np.testing.assert_allclose(model.explained_variance_ratio_, shares[sources], atol=0.03)


@both
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_names_are_checked_in_every_frame(model, frame):
    columns = dict(zip(np.array(DIABETES.columns, dtype=str), DIABETES.to_numpy().T, strict=True))
    model = clone(model).fit(frame(columns))
    assert list(model.feature_names_in_) == list(DIABETES.columns)
    assert type(model.remove(frame(columns), 0)) is type(frame(columns))
    with pytest.raises(ValueError, match="same order"):
        model.transform(frame(dict(reversed(columns.items()))))
    assert causal_graph(frame(columns), n_bootstrap=2).feature_names == tuple(DIABETES.columns)


@both
def test_scikit_learns_words_for_other_names(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaussianComponentWarning)
        check_dataframe_column_names_consistency(type(model).__name__, clone(model))


@both
def test_mixed_names_are_refused_before_the_fit(model):
    X = DIABETES.rename(columns={"AGE": 0})
    with pytest.raises(TypeError, match=r"rename\(columns=str\)"):
        clone(model).set_params(tol="not looked at").fit(X)
    assert clone(model).fit(X.rename(columns=str)).feature_names_in_[0] == "0"
