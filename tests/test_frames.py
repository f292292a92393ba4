"""Nulls under any encoding, and column labels of any type."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import sics
from sics import SICS, InputError, OutlierDetector

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
WHOLE = np.round(50 * sics.datasets.make_sparse_ica(300, 3, 2).X)
GAP = np.arange(300) % 7 == 0
HOLED = np.where(GAP[:, np.newaxis] & [True, False, False], np.nan, WHOLE)
FIRST = pa.array(WHOLE[:, 0].astype(int), mask=GAP)
MASKED = np.ma.array(np.nan_to_num(HOLED, nan=-9999).astype(int), mask=np.isnan(HOLED))
CHAIN = np.random.default_rng(0).uniform(-1, 1, (2000, 4)).cumsum(axis=1)


def arrow(first):
    return pa.table({"a": first, "b": WHOLE[:, 1], "c": WHOLE[:, 2]})


def pandas(first):
    return pd.DataFrame({"a": first, "b": WHOLE[:, 1], "c": WHOLE[:, 2]})


ENCODINGS = {
    "dictionary": lambda: arrow(FIRST.dictionary_encode()),
    "dictionary with a null value": lambda: arrow(FIRST.dictionary_encode("encode")),
    "several dictionaries": lambda: arrow(
        pa.chunked_array([FIRST[:99].dictionary_encode(), FIRST[99:].dictionary_encode()])
    ),
    "runs": lambda: arrow(pc.run_end_encode(FIRST)),
    "decimal": lambda: arrow(FIRST.cast(pa.decimal128(25, 2))),
    "category": lambda: pandas(pd.Categorical(HOLED[:, 0])),
    "nullable category": lambda: pandas(pd.Categorical(pd.array(HOLED[:, 0], dtype="Int64"))),
    "dictionary in pandas": lambda: pandas(
        pd.arrays.ArrowExtensionArray(FIRST.dictionary_encode())
    ),
    "sparse column": lambda: pandas(pd.arrays.SparseArray(HOLED[:, 0])),
    "Int128": lambda: pl.from_arrow(arrow(FIRST)).cast(getattr(pl, "Int128", pl.Int64)),
    "masked array": lambda: MASKED,
    "masked rows": lambda: list(MASKED),
    "masked cells in lists": lambda: [list(row) for row in MASKED],
    "masked objects": lambda: np.array([list(row) for row in MASKED], dtype=object),
}


@pytest.mark.parametrize("name", ENCODINGS)
def test_nulls_are_missing_values(name):
    X, model = ENCODINGS[name](), SICS(scatter="fobi", missing="estimate")
    with pytest.raises(InputError, match=r"(missing values|masked cells).* column ('a'|0)"):
        SICS().fit(X)
    assert np.array_equal(model.fit(X).location_, model.fit(HOLED).location_)
    assert (MASKED.data[GAP, 0] == -9999).all()


def test_integers_that_no_float_holds_are_rounded():
    first = pa.array(2**60 + 1 + WHOLE[:, 0].astype(int) * 10**14, mask=GAP)
    model = SICS(scatter="fobi", missing="estimate")
    expected = model.fit(HOLED).location_[0] * 1e14 + 2**60
    assert model.fit(arrow(first)).location_[0] == pytest.approx(expected, rel=1e-12)


def test_a_dictionary_of_text_is_refused():
    with pytest.raises(InputError, match="not numeric in column 'a'"):
        SICS().fit(arrow(FIRST.cast(pa.string()).dictionary_encode()))


@pytest.mark.parametrize("container", [pl.DataFrame, pl.LazyFrame, pa.table, pd.DataFrame])
def test_names_are_never_patterns(container):
    names, X = ["^a.*$", "*", "a", "ab"], sics.datasets.make_sparse_ica(300, 4, 2).X
    frame = container(dict(zip(names, X.T.copy(), strict=True)))
    result = sics.stability_selection(frame, n_subsamples=10, scatter="fobi")
    assert list(result.refit.feature_names_in_) == result.selected_names
    assert np.array_equal(
        result.refit.components_, SICS(1, scatter="fobi").fit(X[:, result.selected]).components_
    )
    assert type(SICS(scatter="fobi").fit(frame).remove(frame, 0)) is type(frame)


def edges(labels, **knowledge):
    graph = sics.causal_graph(pd.DataFrame(CHAIN, columns=labels), n_bootstrap=10, **knowledge)
    return {(edge.source, edge.target) for edge in graph.edges}


@pytest.mark.parametrize(
    ("labels", "edge"),
    [
        ([1, 2, 3, 4], ("1", "2")),
        ([1, 2, 3, 4], ("x0", "x1")),
        ([10, 20, 30, 40], (10, 20)),
        ([10, 20, 30, 40], (0, 1)),
        ([0, 1, 5, 6], (0, 1)),
        ([0.5, 1.5, 2.5, 3.5], (0.5, 1.5)),
        (["a", 7, "b", "c"], ("a", 7)),
    ],
)
def test_knowledge_lands_on_the_labelled_columns(labels, edge):
    first, second, third, _ = map(str, labels)
    assert (first, second) in edges(labels)
    found = edges(labels, forbidden=[edge])
    assert (first, second) not in found
    assert (second, third) in found


@pytest.mark.parametrize(
    "knowledge", [{"forbidden": [(1, 2)]}, {"required": [(3, 4)]}, {"tiers": [1, 4]}]
)
def test_a_number_that_could_be_either_is_refused(knowledge):
    with pytest.raises(InputError, match=r"label, or the one at that index.*as text, such as '\d'"):
        edges([1, 2, 3, 4], **knowledge)


def test_results_keep_labels_that_are_numbers():
    X, texts = (
        pd.DataFrame(CHAIN[:400], columns=[2021, 2022, 2023, 2024]),
        ("2021", "2022", "2023", "2024"),
    )
    assert sics.scatter.covariance(X).feature_names == texts
    assert sics.screen_variables(X, 2).feature_names == texts
    result = sics.stability_selection(X, n_subsamples=4)
    assert result.feature_names == texts
    assert all(name in result.refit.summary() for name in result.selected_names)
    spoilt = X[:1] + np.array([0, 50, 0, 0])
    assert "2022" in pickle.loads(pickle.dumps(OutlierDetector().fit(X))).explain(spoilt)[0]
    with pytest.raises(InputError, match="constant in column '2023'"):
        sics.scatter.covariance(X * [1, 1, 0, 1])
    assert sics.scatter.covariance(pd.DataFrame(CHAIN)).feature_names == ("x0", "x1", "x2", "x3")


@pytest.mark.parametrize("labels", [[0, 1, 2, 3], [1, 2, 3, 4]])
def test_reordered_numbered_columns_are_refused(labels):
    X = pd.DataFrame(CHAIN, columns=labels)
    model = SICS(scatter="fobi").fit(X)
    assert not hasattr(model, "feature_names_in_")
    assert np.array_equal(model.transform(X), model.transform(CHAIN))
    with pytest.raises(InputError, match="same order"):
        model.transform(X[labels[::-1]])
