"""Every awkward input, at every entry point that takes data."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sics
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import equation_residual, huber_weight, row_error, scatter_error, t_weight
from scipy import sparse
from sics import SICS, InputError, RefinedSICS, scatter

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::sics.GaussianComponentWarning",
    "ignore::sics.DataWarning",
)
#: Whole numbers, which every dtype holds exactly.
BASE = np.round(
    100 * sics.datasets.make_sparse_ica(300, 4, 3, sources=["exponential", "uniform"]).X
)
FRAME = pd.DataFrame(BASE, columns=list("abcd"))
FITTED = RefinedSICS().fit(BASE)
ONE_SETTING = {"kinds": ["point"], "fractions": [0.02], "distances": [10], "n_repeats": 1}


def standardised_whiteners(detector):
    """Over the columns, for each part of the model."""
    blocks, deviations = [], np.sqrt(np.diag(detector.covariance_))
    for part in detector._model["parts"]:
        columns, q = part["columns"], len(part["groups"])
        blocks.append(np.zeros((len(columns), detector.n_features_in_)))
        blocks[-1][:, columns] = part["whitener"][q:, q:] * deviations[columns]
    return np.vstack(blocks)


SCATTERS = {name: getattr(scatter, name) for name in scatter.__all__ if name.islower()}
#: Entry points with the options `redundant` and `missing`. Each gives an array to compare.
TOLERANT = {
    "SICS": lambda X, **o: SICS(1, 2, **o).fit(X).components_,
    "SICS-fobi": lambda X, **o: SICS(1, 2, scatter="fobi", **o).fit(X).components_,
    "RefinedSICS": lambda X, **o: RefinedSICS(**o).fit(X).components_,
    "detector": lambda X, **o: standardised_whiteners(sics.OutlierDetector(**o).fit(X)),
    "reweighted SICS": lambda X, **o: SICS(1, 2, scatter="reweighted", **o).fit(X).components_,
    "stability": lambda X, **o: (
        sics.stability_selection(X, method="sics", n_subsamples=3, **o).probabilities
    ),
    "causal": lambda X, **o: sics.causal_graph(X, n_bootstrap=3, **o).frequencies,
    "causal-sics": lambda X, **o: (
        sics.causal_graph(X, method="sics", n_bootstrap=3, **o).frequencies
    ),
    "screening": lambda X, **o: sics.screen_variables(X, 1, n_rounds=1, **o).scores,
}
ANALYSES = (
    {name: lambda X, f=f: f(X).matrix for name, f in SCATTERS.items()}
    | TOLERANT
    | {
        "breakdown": lambda X: sics.experiments.breakdown(X, **ONE_SETTING).table[0][3:],
        "sensitivity": lambda X: sics.experiments.sensitivity_curve(X, distances=[5]).B,
    }
)
ENTRIES = ANALYSES | {"contaminate": lambda X: sics.datasets.contaminate(X).X}
every_entry = pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)
every_analysis = pytest.mark.parametrize("entry", ANALYSES.values(), ids=ANALYSES)
APPLIED = pytest.mark.parametrize(
    "entry",
    [FITTED.transform, FITTED.robust_distance, sics.OutlierDetector().fit(BASE).score_samples],
)


def containers(folder):
    read_only = BASE.copy()
    read_only.flags.writeable = False
    np.save(folder / "X.npy", BASE)
    unaligned = np.frombuffer(b"\0" + BASE.tobytes(), offset=1).reshape(BASE.shape)
    yield from (BASE.astype(dtype) for dtype in ("float32", "int32", ">f8", object, "longdouble"))
    yield from (BASE.tolist(), np.asfortranarray(BASE), np.repeat(BASE, 2, axis=1)[:, ::2])
    yield from (read_only, unaligned, np.load(folder / "X.npy", mmap_mode="r"), np.ma.array(BASE))
    yield from (pd.DataFrame(BASE), pd.DataFrame(BASE).astype({0: "Int64", 1: "Float32", 2: int}))


@pytest.mark.parametrize("entry", [*ENTRIES.values(), FITTED.transform, FITTED.robust_distance])
def test_containers_and_dtypes(entry, tmp_path):
    expected = entry(BASE.copy())
    for X in containers(tmp_path):
        result = entry(X)
        is_single = entry == FITTED.transform and getattr(X, "dtype", None) == np.float32
        assert np.array_equal(result, expected.astype(np.float32) if is_single else expected)
        assert np.array_equal(np.asarray(X), BASE)


@every_entry
def test_frames_and_booleans(entry):
    flags = np.arange(300) % 2 == 0
    expected = entry(np.c_[BASE, flags])
    assert np.array_equal(entry(FRAME.assign(e=pd.array(flags, "boolean"))), expected)
    assert np.array_equal(entry(pl.DataFrame(FRAME.assign(e=flags).to_dict("list"))), expected)


def with_cells(value, dtype=float):
    frame = FRAME.astype({"b": dtype})
    frame.loc[[3, 8], "b"] = value
    return frame


MALFORMED = [
    (FRAME.assign(town="x"), "not numeric in column 'town'"),
    (FRAME.assign(town=pd.Categorical(["x"] * 300)), "not numeric in column 'town'"),
    (FRAME.assign(day=pd.Timestamp(0), gap=pd.Timedelta(1)), "columns 'day', 'gap'"),
    (FRAME.assign(day=pd.Timestamp(0, tz="UTC")), "not numeric in column 'day'"),
    (pl.DataFrame({"a": [1.0], "day": [datetime.date.min], "s": ["1"]}), "columns 'day', 's'"),
    (BASE.astype(str), "not numeric"),
    ([[1.0, "2"], [3.0, "4"]], "not numeric in column 1"),
    (BASE + 1j, "Complex"),
    (sparse.csr_matrix(BASE), "sparse"),
    (np.ma.masked_equal(BASE, BASE[0, 0]), "masked cells"),
    (BASE[:, 0], "1-D"),
    (FRAME["a"], "1-D"),
    (BASE[:0], "empty"),
    (FRAME[[]], "empty"),
    ([[1, 2], [3]], "rectangular"),
    (None, "0-D"),
    (FRAME.set_axis(list("abca"), axis=1), "duplicate column names"),
    (with_cells(np.nan), "column 'b', in 2 rows"),
    (with_cells(-np.inf), "column 'b', in 2 rows"),
    (with_cells(pd.NA, "Int64"), "column 'b', in 2 rows"),
    (with_cells(pd.NA, object).to_numpy(), "column 1, in 2 rows"),
    (pl.DataFrame({"a": [1, None], "b": [True, None]}), "columns 'a', 'b', in 1 row"),
]


@every_entry
def test_malformed(entry):
    for X, message in MALFORMED:
        with pytest.raises(InputError, match=message):
            entry(X)


@APPLIED
def test_malformed_new_rows(entry):
    for X, message in MALFORMED:
        if not hasattr(X, "columns"):
            with pytest.raises(InputError, match=message):
                entry(X)
    with pytest.raises(ValueError, match="3 features"):
        entry(BASE[:, :3])


def dependent_frames():
    rng = np.random.default_rng(0)
    free = pd.DataFrame(rng.laplace(size=(300, 2)), columns=["u", "v"])
    parts = rng.gamma(5, size=(300, 3))
    yield free.assign(x=parts[:, 0], y=parts[:, 0]), "xy"
    yield free.assign(x=parts[:, 0], y=10 * parts[:, 0]), "xy"
    for block in (
        parts - parts.mean(axis=1, keepdims=True),
        (100 + parts) / (100 + parts).sum(axis=1, keepdims=True),
        np.eye(3)[rng.integers(3, size=300)],
    ):
        yield free.assign(**dict(zip("xyz", block.T, strict=True))), "xyz"


def redundant_frames():
    yield FRAME.assign(e=0.1), "constant in column 'e'"
    for frame, culprits in dependent_frames():
        for X in (frame, frame.astype("float32"), frame.round(5), frame.iloc[:, ::-1]):
            listed = ", ".join(f"'{name}'" for name in X.columns if name in culprits)
            yield X, f"dependent in columns {listed}[:.]"


@pytest.mark.parametrize("name", ANALYSES)
def test_constant_and_dependent_columns_are_refused(name):
    for X, message in redundant_frames():
        with pytest.raises(InputError, match=message):
            ANALYSES[name](X, **({"redundant": "raise"} if name in TOLERANT else {}))


@pytest.mark.parametrize("name", TOLERANT)
def test_constant_and_dependent_columns_are_left_out(name):
    for X, message in redundant_frames():
        if name.startswith("causal") and "dependent" in message:
            with pytest.raises(InputError, match=f"{message} an exact relation has no direction"):
                TOLERANT[name](X)
            continue
        with pytest.warns(sics.DataWarning, match=f"rank {X.shape[1] - 1} of .*{message}"):
            result = np.atleast_2d(TOLERANT[name](X))
        assert result.shape[1] == X.shape[1]
        assert not result.any(axis=0).all()


@pytest.mark.parametrize("name", TOLERANT)
def test_missing_cells_on_request(name):
    with pytest.raises(InputError, match='Pass missing="estimate"'):
        TOLERANT[name](with_cells(np.nan))
    result = TOLERANT[name](with_cells(np.nan), missing="estimate")
    assert np.array_equal(TOLERANT[name](with_cells(pd.NA, "Int64"), missing="estimate"), result)
    expected = TOLERANT[name](FRAME)
    assert np.median(np.abs(result - expected)) < 0.1 * np.abs(expected).max()
    with pytest.raises(InputError, match="infinity in column 'b'"):
        TOLERANT[name](with_cells(np.inf), missing="estimate")


@pytest.mark.parametrize("name", sorted(ANALYSES.keys() - {"RefinedSICS", "screening"}))
def test_too_few_rows(name):
    with pytest.raises(InputError, match=r"n = 5 rows and p = 4.*screen_variables") as caught:
        ANALYSES[name](BASE[:5])
    assert ("RefinedSICS" in str(caught.value)) != name.startswith("causal")


@every_analysis
@pytest.mark.parametrize("factor", [1e-13, 1e13])
def test_overall_scale_and_offset(entry, factor):
    power = 2 if any(entry is ANALYSES[name] for name in SCATTERS.keys() - {"duembgen"}) else 0
    power -= any(entry is ANALYSES[name] for name in ANALYSES if "SICS" in name)
    expected = np.asarray(entry(BASE))
    np.testing.assert_allclose(entry(BASE * factor), expected * factor**power, rtol=1e-4)
    np.testing.assert_allclose(entry(BASE + 1e9), expected, rtol=1e-4)


@pytest.mark.parametrize("pair", ["robust", "fobi"])
def test_units_far_apart(pair):
    units, model = np.array([1e-8, 1e8, 1e-3, 1e4]), SICS(2, 3, scatter=pair, standardize=True)
    expected = model.fit(BASE).components_
    assert row_error(model.fit(BASE * units).components_ * units, expected) < 1e-6
    assert np.count_nonzero(SICS(2, 3, scatter=pair).fit(BASE * units).components_) == 6


@pytest.mark.parametrize("model", [SICS(2, 2), SICS(2, scatter="fobi"), RefinedSICS(2)])
@pytest.mark.parametrize("p", [2, 4])
def test_permutations(model, p):
    X = sics.datasets.make_sparse_ica(800, p, 2).X
    expected = model.fit(X).components_
    assert row_error(model.fit(X[::-1, ::-1]).components_[:, ::-1], expected) < 1e-4


def with_sentinels(value, columns):
    X = BASE.copy()
    X[[5, 50, 200], columns] = value
    return X


AWKWARD = {
    "duplicates": np.r_[BASE, BASE[:100]],
    "rounded": np.round(BASE / BASE.std(axis=0) * 2),
    "binary": np.c_[BASE, np.arange(300) % 2],
    "uneven binary": np.c_[BASE, np.arange(300) % 5 == 0],
} | {
    f"{value:g} in {columns}": with_sentinels(value, columns)
    for value in (999999999, 1e12, 1e30)
    for columns in (1, slice(None))
}


@pytest.mark.parametrize("X", AWKWARD.values(), ids=AWKWARD)
def test_ties_and_sentinels(X):
    p = X.shape[1]
    assert equation_residual(X, scatter.symmetrized_t(X).matrix, t_weight(p)) < 1e-8
    assert equation_residual(X, scatter.symmetrized_huber(X).matrix, huber_weight(p)) < 1e-8
    assert scatter_error(scatter.covariance(X), np.cov(X.T)) < 1e-10
    for name in ("duembgen", "SICS", "RefinedSICS", "causal", "screening"):
        assert np.isfinite(ANALYSES[name](X)).all()


def test_sentinels_that_swamp_fobi_are_called_outliers():
    with pytest.raises(InputError, match="outlying rows dominate"):
        scatter.fobi(with_sentinels(1e30, slice(None)))


@every_analysis
def test_values_near_overflow(entry):
    with pytest.raises(InputError, match="out of range in column 1"):
        entry(with_sentinels(1.7e308, 1))


@every_analysis
def test_a_rare_column_works_or_is_named(entry):
    try:
        outcome = np.isfinite(entry(FRAME.assign(rare=np.arange(300) < 6))).all()
    except InputError as error:
        outcome = "column 'rare'" in str(error)
    assert outcome


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n, p = draw(st.integers(1, 70)), draw(st.integers(1, 7))
    X = rng.standard_t(draw(st.sampled_from([0.3, 1, 30])), size=(n, p))
    if draw(st.booleans()):
        X = np.round(X * draw(st.sampled_from([0.5, 1, 3])))
    if draw(st.booleans()):
        X[rng.random(n) < draw(st.floats(0, 0.8))] = draw(st.sampled_from([0, 1, 1e9, 1e60]))
    if draw(st.booleans()):
        X[:, -1] = draw(st.sampled_from([0, 3])) * X[:, 0]
    spread = draw(st.sampled_from([0, 8, 60]))
    return X * 10 ** rng.uniform(-spread, spread, p)


@settings(max_examples=300)
@given(tables(), st.sampled_from(sorted(ANALYSES)))
def test_any_table_gives_numbers_or_a_clear_error(X, name):
    try:
        result = ANALYSES[name](X)
    except InputError:
        return
    assert not np.isnan(result).any()


@settings(max_examples=300)
@given(
    tables(),
    st.integers(1, 7),
    st.integers(1, 7),
    st.integers(0, 5),
    st.sampled_from([0, 0, 0.05, 0.5]),
)
def test_any_options_give_finite_estimators_or_a_clear_error(X, k, r, choice, gaps):
    X = np.where(np.random.default_rng(k).random(X.shape) < gaps, np.nan, X)
    k, r = min(k, X.shape[1]), min(r, X.shape[1])
    model = [
        SICS(k, r, max_iter=300),
        SICS(k, r, scatter="fobi", standardize=True, max_iter=300),
        SICS(k, alpha=10.0**-r, scatter=("duembgen", "huber"), n_partners=r, max_iter=300),
        RefinedSICS(k, r),
        RefinedSICS(k),
        RefinedSICS("auto", n_partners=r),
    ][choice].set_params(missing="estimate")
    try:
        scores = model.fit_transform(X)
    except InputError:
        return
    arrays = [value for value in vars(model).values() if isinstance(value, np.ndarray)]
    assert all(np.isfinite(array).all() for array in [scores, *arrays])
    assert model.components_.any(axis=1).all()
