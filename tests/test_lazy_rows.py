"""Lazy results lie on the rows of their Dask collection, however it was built."""

import copy
import gc
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sics
import sklearn
from sics import SICS, DataWarning, InputError, OutlierDetector, RefinedSICS

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Sending large graph")
N, NAMES = 64_000, list("abc")
RNG = np.random.default_rng(0)
VALUES = RNG.uniform(-1, 1, (N, 3)) @ np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
VALUES[::50] = RNG.choice([-1, 1], (N // 50, 3)) * RNG.uniform(20, 90, (N // 50, 3))
TABLE = pd.DataFrame(VALUES, columns=NAMES).assign(
    id=RNG.permutation(N),
    day=RNG.integers(40, size=N),
    **{f"u{j}": RNG.random(N) for j in range(6)},
)


def far(rows):
    return np.abs(np.asarray(rows)).max(axis=1) > 10


def partitioned(table=TABLE, count=6):
    return dd.from_pandas(table, npartitions=count)


def merged(n=N, **options):
    left, right = (partitioned(TABLE[[*own, "id"]][:n]) for own in ("ab", "c"))
    return left.merge(right, on="id", **options)[NAMES]


def reordered(n=N):
    """Each computation gives another order."""
    X = partitioned(TABLE[NAMES][:n])
    return X.map_partitions(lambda part: part.sample(frac=1), meta=X._meta)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    partitioned(count=12).to_parquet(path := tmp_path_factory.mktemp("table"))
    return path


def indexed_by(column):
    return lambda X: X.assign(key=X[column]).set_index("key")


def persisted(X):
    """And waited for. Before Python 3.12, Dask can deadlock if a sort is planned meanwhile."""
    len(X := X.persist())
    return X


STEPS = {
    "columns": lambda X: X[[*NAMES, "id", "day", "u0"]],
    "filter": lambda X: X[X.u0 > 0.05],
    "dropna": lambda X: X.dropna(),
    "merge": lambda X: X.merge(partitioned(TABLE[["id"]], 4), on="id"),
    "repartition": lambda X: X.repartition(npartitions=5),
    "set_index": indexed_by("id"),
    "set_index with ties": indexed_by("day"),
    "sort": lambda X: X.sort_values("id"),
    "persist": persisted,
}
#: After these, Dask's threads give the rows in any order, until one of the others.
UNSETTLING, SETTLING = {"merge", "set_index with ties"}, {"set_index", "sort", "persist"}


def checks(model, X):
    """Each compares one lazy result with the rows, which are computed apart from it."""
    rows, framed = X.compute(), copy.copy(model).set_output(transform="pandas")

    def same(call):
        return lambda: np.testing.assert_allclose(call(X).compute(), call(rows), atol=1e-9)

    def masks():
        inliers, cells = (dask.compute(own)[0] for own in (model.inlier_mask_, model.cell_mask_))
        assert np.array_equal(inliers, ~far(rows))
        assert not cells[np.asarray(inliers)].any()

    def indexing():
        pd.testing.assert_frame_equal(X.loc[model.inlier_mask_].compute(), rows[~far(rows)])
        marked = X.assign(ok=model.inlier_mask_).compute()
        assert np.array_equal(marked.ok, ~far(rows))
        distances = X.assign(d=model.robust_distance(X)).compute().d
        np.testing.assert_allclose(distances, model.robust_distance(rows))

    def frame():
        pd.testing.assert_frame_equal(framed.transform(X).compute(), framed.transform(rows))

    yield from (same(model.transform), same(model.robust_distance), masks)
    if isinstance(X, dd.DataFrame):
        yield from (indexing, frame)


def follow_a_chain(seed, folder, on_threads):
    rng = np.random.default_rng(seed)
    X, is_settled = dd.read_parquet(folder) if seed % 3 else partitioned(), True
    for step in rng.choice(list(STEPS), rng.integers(1, 4)):
        X, is_settled = STEPS[step](X), step in SETTLING or (is_settled and step not in UNSETTLING)
    X = X[NAMES].to_dask_array() if seed % 5 == 4 else X[NAMES]
    model = RefinedSICS(1).fit(X)
    for check in checks(model, X):
        if is_settled or not on_threads:
            check()
        else:
            with pytest.raises(InputError, match=r"X\.persist\(\)"):
                check()
    if isinstance(X, dd.DataFrame):
        # Whole rows are right in any order.
        cleaned, expected = model.remove(X, 0).compute(), model.remove(X.compute(), 0)
        np.testing.assert_allclose(np.sort(cleaned, axis=0), np.sort(expected, axis=0), atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_chains_of_ordinary_steps_on_threads(seed, folder):
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        follow_a_chain(seed, folder, on_threads=True)


@pytest.mark.parametrize("build", [merged, reordered])
@pytest.mark.parametrize("n", [3000, N])
def test_rows_that_move_are_refused_until_persisted(build, n):
    X = build(n)
    model = RefinedSICS(1).fit(X)
    for check in checks(model, X):
        with pytest.raises(InputError, match=r"X gave other rows.*X\.persist\(\)"):
            check()
    X = X.persist()
    assert np.array_equal(dask.compute(model.fit(X).inlier_mask_)[0], ~far(X.compute()))
    np.testing.assert_allclose(model.transform(X).compute(), model.transform(X.compute()))


@pytest.mark.parametrize("build", [merged, reordered])
def test_gathered_rows_that_move(build):
    X = build(3000)
    detector = OutlierDetector().fit(X)
    for method in (detector.predict, detector.p_values, detector.explain):
        with pytest.raises(InputError, match="X gave other rows"):
            method(X)
    with pytest.warns(DataWarning, match="inlier_mask does not line up"):
        sics.causal_graph(X, n_bootstrap=2)
    X = X.persist()
    assert (detector.predict(X)[far(X.compute())] == -1).all()


def test_a_shuffle_by_tasks_keeps_its_order():
    X = merged(shuffle_method="tasks")
    for check in checks(RefinedSICS(1).fit(X), X):
        check()


def test_masks_refuse_data_that_has_changed_since():
    values = VALUES.copy()
    X = da.from_delayed(dask.delayed(lambda: values.copy())(), values.shape, float)
    model = RefinedSICS(1).fit(X)
    values[[0, 1]] = values[[1, 0]]
    with pytest.raises(InputError, match="X gave other rows"):
        model.inlier_mask_.compute()


def test_a_mask_of_some_columns_serves_the_whole_frame(folder):
    whole = dd.read_parquet(folder)
    model = RefinedSICS(1).fit(whole[NAMES].dropna())
    assert np.array_equal(whole.loc[model.inlier_mask_].compute().id, TABLE.id[~far(VALUES)])


def test_a_mask_of_fused_files_is_still_an_array(folder):
    X = dd.read_parquet(folder)[NAMES].dropna()
    model, is_far = RefinedSICS(1).fit(X), far(VALUES)
    mask = model.inlier_mask_
    assert isinstance(mask, da.Array)
    assert type(mask.compute()) is type(mask.persist().compute()) is np.ndarray
    assert np.array_equal(X.loc[~mask].compute(), VALUES[is_far])
    assert np.array_equal(mask[:10].compute(), ~is_far[:10])
    assert np.array_equal(da.nonzero(~mask)[0].compute(), np.flatnonzero(is_far))
    assert model.cell_mask_[~mask].compute().shape == (is_far.sum(), 3)
    assert not (model.cell_mask_.any(axis=1) & mask).any().compute()
    assert (mask != is_far).all().compute()
    assert np.array_equal(copy.deepcopy(mask).compute(), ~is_far)
    assert pickle.loads(pickle.dumps(model)).inlier_mask_ is None
    assert "dask.array" in repr(mask)


def test_plots_take_rows_that_move():
    X = merged(3000)
    model = RefinedSICS(1).fit(X.compute())
    for draw in (sics.plot.scores, sics.plot.signals):
        plt.close(draw(model, X).figure)
        assert not plt.get_fignums()


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_set_output_stays_lazy(container):
    X = partitioned(TABLE[NAMES][:2000]).query("a > 0")
    rows, model = X.compute(), SICS(2, scatter="fobi")
    expected = pd.DataFrame(model.fit_transform(rows), rows.index, ["sics0", "sics1"])
    with sklearn.config_context(transform_output=container):
        pd.testing.assert_frame_equal(model.fit_transform(X).compute(), expected)
    model.set_output(transform=container)
    assert type(model.transform(rows)).__module__.startswith(container)
    pd.testing.assert_frame_equal(model.transform(X).compute(), expected)
    scores = model.fit_transform(X.to_dask_array(lengths=True))
    pd.testing.assert_frame_equal(scores.compute(), expected.reset_index(drop=True))


def test_a_lazy_result_computes_nothing():
    model = RefinedSICS(1).fit(TABLE[NAMES][:2000])
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        for method in (model.transform, model.robust_distance, lambda X: model.remove(X, 0)):
            assert dask.is_dask_collection(method(partitioned(TABLE[NAMES])))


@pytest.mark.usefixtures("client")
@pytest.mark.parametrize("seed", range(6))
def test_chains_of_ordinary_steps_on_a_cluster(seed, folder):
    follow_a_chain(seed, folder, on_threads=False)


@pytest.mark.parametrize("container", [lambda X: X, lambda X: X.to_dask_array()])
def test_results_keep_persisted_data_alive(client, container):
    def table(n):
        return container(partitioned(TABLE[NAMES][:n])).persist()

    model = RefinedSICS(1).fit(table(N))
    scores, cleaned = model.transform(table(900)), model.remove(table(800), 0)
    gc.collect()
    client.submit(int).result()  # the scheduler has now heard of any release
    assert np.array_equal(model.inlier_mask_.compute(), ~far(VALUES))
    assert (len(scores.compute()), len(cleaned.compute())) == (900, 800)
