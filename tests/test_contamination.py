"""One model of contamination: each kind of fault at each shape of table, and what is no fault."""

from pathlib import Path
from runpy import run_path

import dask.array as da
import numpy as np
import pytest
import sics
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import matches
from sics import DataWarning, RefinedSICS, causal_graph, datasets
from sklearn.datasets import load_breast_cancer

pytestmark = pytest.mark.filterwarnings(
    "ignore::sics.GaussianComponentWarning",
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:Cells in .* rows:sics.DataWarning",
)
KEPT = run_path(str(Path(__file__).parents[1] / "benches" / "clean_models.py"))["KEPT"]

CELLS = ("codes", "spikes", "slips", "a few cells")
KINDS = (*CELLS, "diffuse", "cluster", "point", "subpopulation")
#: Each has a size on either side of one at which the code changes its path.
THRESHOLDS = {
    "the fewest columns": [(600, 3), (600, 4)],
    "point masses": [(600, 4), (600, 5)],
    "a whole covariance": [(403, 100), (404, 100)],
    "a whole covariance of hundreds": [(1203, 300), (1204, 300)],
    "rows for neighbours": [(400, 120), (401, 120)],
    "columns with neighbours": [(400, 1414), (400, 1415)],
    "rows for medians": [(512, 12), (513, 12)],
    "rows for a glance": [(1000, 30), (1001, 30)],
    "rows for the core": [(2500, 8), (2501, 8)],
    "rows that are searched": [(50_000, 6), (50_001, 6)],
}


def chain(errors):
    X = errors.copy()
    for j in range(1, X.shape[1]):
        X[:, j] += 0.8 * X[:, j - 1]
    return X


def spoilt(X, kind, rng):
    (n, p), deviations = X.shape, X.std(axis=0)
    if kind == "subpopulation":
        shift = 15 * 0.8 ** np.arange(p) * (np.arange(p) > 1)
        return np.where(rng.random((n, 1)) < 0.1, 1.5 * X + shift, X)
    if kind not in CELLS:
        return deviations * datasets.contaminate(X / deviations, 0.1, kind=kind, scale=10).X
    wrong = rng.random(X.shape) < min(0.01, 1 / p)
    if kind == "slips":
        wrong = (rng.random(X.shape) < 0.03) & (np.arange(p) == rng.integers(p))
    if kind == "a few cells":
        wrong = rng.permutation(n * p).reshape(n, p) < 3
    spikes = deviations * rng.choice([-1, 1], X.shape) * rng.uniform(8, 16, X.shape)
    values = {"codes": -999, "spikes": spikes, "slips": 10 * (X + 50) - 50}
    return np.where(wrong, values.get(kind, X + 500), X)


def error(n, p, kind, seed):
    """The sine of the angle between a skewed source and its nearest component, on clean rows."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(n, p))
    errors[:, 1] = rng.exponential(size=n) - 1
    X = chain(errors)
    # A subpopulation is shifted along the third source, which then stands out too.
    model = RefinedSICS(1 + (kind == "subpopulation")).fit(spoilt(X, kind, rng) if kind else X)
    return np.sqrt(max(0, 1 - matches(errors[:, 1:2], model.transform(X))[0] ** 2))


@pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("threshold", THRESHOLDS)
def test_the_error_does_not_jump(threshold, kind):
    below, above = (
        np.median([error(*shape, kind, seed) for seed in range(3)])
        for shape in THRESHOLDS[threshold]
    )
    assert max(below, above) < 0.2
    assert abs(below - above) < 0.1


@pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")
@given(st.integers(400, 3000), st.integers(3, 300), st.sampled_from(KINDS), st.integers(0, 999))
@settings(max_examples=40)
def test_no_kind_costs_much_at_any_shape(n, p, kind, seed):
    assert error(n, p, kind, seed) < error(n, p, None, seed) + 0.2


@pytest.mark.parametrize("shape", [(800, 200), (810, 200)])
def test_codes_beside_columns_that_are_as_wide(shape):
    for seed in range(4):
        data = datasets.make_sparse_ica(*shape, 4, sources=["exponential"], random_state=seed)
        wrong = np.random.default_rng(seed).random(shape) < 0.005
        model = RefinedSICS().fit(np.where(wrong, -999, data.X))
        assert matches(data.sources[:, :1], model.transform(data.X))[0] > 0.99


@pytest.mark.parametrize("p", [3, 4, 5])
def test_codes_in_a_few_columns(p):
    rng = np.random.default_rng(p)
    sources, wrong = rng.laplace(size=(2000, p)), rng.random((2000, p)) < 0.01
    X = sources @ rng.normal(size=(p, p))
    model = RefinedSICS("auto").fit(np.where(wrong, -999, X))
    assert np.array_equal(model.cell_mask_[model.inlier_mask_], wrong[model.inlier_mask_])
    assert matches(sources, model.transform(X)).min() > 0.99
    graph = causal_graph(np.where(wrong, -999, chain(sources)), n_bootstrap=30)
    assert np.array_equal(graph.adjacency != 0, np.eye(p, k=-1))


@pytest.mark.parametrize("options", [{}, {"max_rank": 4}, {"missing": "estimate"}])
def test_codes_in_a_rare_dummy_and_in_a_constant_column(options):
    rng = np.random.default_rng(0)
    sources = np.c_[rng.exponential(size=(2000, 4)), rng.random(2000) < 0.005]
    X = np.c_[sources[:, :4] @ rng.normal(size=(4, 4)), sources[:, 4], np.full(2000, 3.0)]
    wrong = rng.random(X.shape) < 0.01
    dirty = np.where(wrong, -999, X)
    with pytest.warns(DataWarning, match="constant"):
        model = RefinedSICS(None, **options).fit(dirty)
    assert model.cell_mask_[wrong[:, 4], 4].all()
    assert matches(sources[:, :4], model.transform(X)).min() > 0.98
    assert model.explained_variance_ratio_.sum() > 0.9
    assert np.array_equal(model.remove(dirty, 0)[wrong], dirty[wrong])


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize("shape", [(50, 5), (100, 5), (100, 300)])
def test_a_single_code_in_a_short_table(shape):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = 20 + chain(rng.laplace(size=shape))
        X[0, 2] = -999
        model = RefinedSICS().fit(X)
        assert abs(model.transform(X)[0, 0]) < 10
        assert model.remove(X, 0)[0, 2] == -999


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_slipped_decimal_point_gives_no_edge(factor):
    rng = np.random.default_rng(0)
    X = 50 + chain(rng.laplace(size=(2000, 6)))
    X[rng.random(2000) < 0.01, 2] *= factor
    assert np.array_equal(causal_graph(X, n_bootstrap=30).adjacency != 0, np.eye(6, k=-1))


def test_a_state_of_one_column_is_a_source():
    rng = np.random.default_rng(0)
    X, is_on = chain(rng.normal(size=(2000, 6))), rng.random((2000, 1)) < 0.03
    X[:, 2:3] += 30 * is_on
    model = RefinedSICS().fit(X)
    assert not model.cell_mask_.any()
    assert matches(is_on, model.transform(X))[0] > 0.95


@pytest.mark.filterwarnings("ignore:.*resemble each other:sics.DataWarning")
@pytest.mark.parametrize("name", [name for name in KEPT if "million" not in name])
def test_clean_tables_keep_their_rows_and_cells(name):
    for seed in (100, 101, 102):
        X, group, options = KEPT[name](np.random.default_rng(seed))
        model = RefinedSICS(**options).fit(X)
        assert model.inlier_mask_[group].mean() > 0.95
        assert model.cell_mask_[model.inlier_mask_].sum() == 0


@pytest.mark.parametrize(("p", "spread"), [(3, 3), (8, 0.3), (8, 1), (8, 2), (30, 1.5), (100, 3)])
def test_a_subpopulation_is_a_source(p, spread):
    rng = np.random.default_rng(p)
    X, group = rng.normal(size=(2000, p)), rng.random(2000) < 0.15
    X[group] = spread * X[group] + 15 * np.eye(p)[0]
    X = X @ rng.normal(size=(p, p))
    model = RefinedSICS("auto").fit(X)
    assert model.inlier_mask_[group].mean() > 0.97
    assert matches(group[:, np.newaxis], model.transform(X))[0] > 0.9


@pytest.mark.parametrize("max_rank", [2, 6])
def test_a_noisier_type_of_row_stays_in_any_subspace(max_rank):
    rng = np.random.default_rng(0)
    kind = rng.choice(5, 1500, p=[0.3, 0.3, 0.2, 0.15, 0.05])
    X = rng.normal(size=(1500, 600)) * np.where(kind == 4, 2.5, 1)[:, np.newaxis]
    X += 1.5 * rng.normal(size=(5, 600))[kind]
    model = RefinedSICS(None, max_rank=max_rank).fit(X)
    assert model.inlier_mask_.mean() > 0.999
    assert max_rank < 4 or matches(kind[:, np.newaxis] == 4, model.transform(X))[0] > 0.9


def test_a_shifted_group_is_a_source_in_a_subspace_too():
    rng = np.random.default_rng(0)
    sources, group = rng.laplace(size=(1000, 3)), rng.random((1000, 1)) < 0.05
    X = np.c_[sources, 10 * group] @ rng.normal(size=(4, 300)) + rng.normal(size=(1000, 300))
    model = RefinedSICS(None, max_rank=4).fit(X)
    assert model.inlier_mask_.mean() > 0.995
    assert matches(np.c_[sources, group], model.transform(X)).min() > 0.98
    assert (
        not RefinedSICS(None, max_rank=3, outliers="distance")
        .fit(X)
        .inlier_mask_[group[:, 0]]
        .any()
    )


def test_a_source_keeps_its_tail_in_three_columns():
    lost = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.exponential(size=(3000, 3)) @ rng.normal(size=(3, 3))
        lost += np.sum(~RefinedSICS(None).fit(X).inlier_mask_)
    assert lost <= 4


def test_glitches_in_three_columns_are_neither_cells_nor_a_subpopulation():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        sources = rng.laplace(size=(5000, 3))
        X = (sources + 3) @ rng.normal(size=(3, 3))
        X[:150] = 10 * X.std(axis=0) * rng.normal(size=(150, 3))
        model = RefinedSICS(None).fit(X)
        assert model.inlier_mask_[:150].mean() < 0.1
        assert matches(sources[150:], model.transform(X[150:])).min() > 0.99


@pytest.mark.parametrize("where", ["memory", "dask", "subspace"])
@pytest.mark.parametrize("share", [0, 0.002])
def test_rows_beyond_the_sample_found_a_source(where, share):
    rng, n = np.random.default_rng(1), 600_000
    sources, events = rng.laplace(size=(n, 4)), rng.choice(n, 20, replace=False)
    sources[:, 0] = rng.normal(size=n)
    sources[events, 0] += rng.uniform(300, 1000, 20) * rng.choice([-1, 1], 20)
    X = sources @ rng.normal(size=(4, 4))
    if where == "subspace":
        X = np.c_[X, 0.1 * rng.normal(size=(n, 2))]
    model = RefinedSICS("auto", max_rank=4 if where == "subspace" else None)
    dirty = np.where(rng.random(X.shape) < share, -99_999, X)
    model.fit(da.from_array(dirty, (150_000, -1)) if where == "dask" else dirty)
    assert np.asarray(model.inlier_mask_)[events].all()
    assert matches(sources[:, :1], model.transform(X))[0] > 0.99


@pytest.mark.parametrize("shape", [(2000, 4), (2000, 20), (300, 200), (70_000, 8)])
@pytest.mark.parametrize("count", [3, 8])
def test_a_few_outliers_that_resemble_each_other_give_a_warning(shape, count):
    rng = np.random.default_rng(0)
    X = rng.laplace(size=shape)
    glitches = X.copy()
    glitches[:count] *= 30
    assert not RefinedSICS().fit(glitches).inlier_mask_[:count].any()
    X[:count] += 30
    with pytest.warns(DataWarning, match='resemble each other.*outliers="none"') as caught:
        assert not RefinedSICS().fit(X).inlier_mask_[:count].any()
    assert len(caught) == 1
    RefinedSICS(outliers="distance").fit(X)


def test_graphs_warn_of_them_too():
    X = chain(np.random.default_rng(0).laplace(size=(2000, 5)))
    X[:5] += [30, -30, 30, -30, 30]
    with pytest.warns(DataWarning, match="resemble each other"):
        causal_graph(X, n_bootstrap=2)


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
@pytest.mark.parametrize(
    "options", [{}, {"n_components": None}, {"max_rank": 8}, {"missing": "estimate"}]
)
@pytest.mark.parametrize("shape", ["tall", "wide", "counts"])
def test_the_order_of_the_rows_changes_no_bit(shape, options):
    X, rng = load_breast_cancer().data, np.random.default_rng(0)
    X = {"tall": X, "wide": X[:100], "counts": np.round(3 * X / X.std(axis=0))}[shape]
    if "missing" in options:
        X = np.where(rng.random(X.shape) < 0.02, np.nan, X)
    order = rng.permutation(len(X))
    first, second = (RefinedSICS(**options).fit(rows) for rows in (X, X[order]))
    assert np.array_equal(first.components_, second.components_)
    assert np.array_equal(first.inlier_mask_[order], second.inlier_mask_)
    assert np.array_equal(first.cell_mask_[order], second.cell_mask_)


@pytest.mark.filterwarnings("ignore::sics.DataWarning")
def test_the_seed_changes_nothing_in_a_table_that_is_searched_whole():
    X = load_breast_cancer().data
    first, *others = (RefinedSICS(random_state=seed).fit(X).components_ for seed in range(4))
    assert all(np.array_equal(first, other) for other in others)
    masks = [
        sics.causal_graph(rows[:, :10], n_bootstrap=2, random_state=seed).inlier_mask
        for seed, rows in enumerate([X, X[::-1]])
    ]
    assert np.array_equal(masks[0], masks[1][::-1])
