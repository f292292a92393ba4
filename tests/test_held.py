"""The chunks that Dask holds in a fit: made once, spilled, lost and let go."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import sics
from clusters import two_workers
from distributed import get_task_stream, wait
from oracles import scatter_error
from sics import SICS, RefinedSICS
from sics._input.chunks import Chunks
from sics._runtime import runner
from sklearn.base import clone

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
X = sics.datasets.contaminate(sics.datasets.make_sparse_ica(90_000, 5, 3).X, 0.01).X
MODELS = [RefinedSICS(2), SICS(1)]


def chunked(rows=15_000):
    return da.from_array(X, chunks=(rows, 5))


def here(model, table):
    with dask.config.set(scheduler="synchronous"):
        return clone(model).fit(table).components_


def counted(folder):
    def read(block, block_id=None):
        (folder / f"{block_id}-{time.monotonic_ns()}").touch()
        return block

    return chunked().map_blocks(read, meta=np.empty((0, 0)))


def held(client):
    return [key for keys in client.has_what().values() for key in keys if "sics-" in str(key)]


@pytest.mark.parametrize("model", MODELS)
def test_without_room_each_pass_reads_and_the_result_is_the_same(model, tmp_path, monkeypatch):
    expected = here(model, counted(tmp_path))
    assert len(os.listdir(tmp_path)) == 2 * 6
    monkeypatch.setattr(runner, "free_memory", lambda: 0)
    assert np.array_equal(here(model, counted(tmp_path)), expected)
    assert len(os.listdir(tmp_path)) > (2 + 5) * 6


def test_gaps_cost_no_further_read(tmp_path):
    table = counted(tmp_path)
    here(RefinedSICS(2, missing="estimate"), da.where(abs(table) < 0.01, np.nan, table))
    assert len(os.listdir(tmp_path)) == 2 * 6


@pytest.mark.filterwarnings("ignore::sics.GaussianComponentWarning")
@pytest.mark.parametrize("wild", [0, 1e3, 1e6])
def test_rows_held_in_the_samples_frame_describe_the_whole_table(wild):
    """One wild row, which the sample misses, makes its frame far from that of all rows."""
    values = sics.datasets.make_sparse_ica(400_000, 5, 3).X + 1e4
    values[123_456] += wild * np.array([1, 1, -1, 0, 1])
    with dask.config.set(scheduler="synchronous"):
        model = RefinedSICS(2, outliers="none").fit(da.from_array(values, chunks=(90_000, 5)))
    centred = values - values.mean(axis=0)
    scores, whitened = centred @ model.components_.T, np.linalg.qr(centred)[0] * len(values) ** 0.5
    fobi = (centred.T * (whitened**2).sum(axis=1)) @ centred / (7 * len(values))
    np.testing.assert_allclose(model.location_, values.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(scores.var(axis=0), 1, rtol=1e-6)
    np.testing.assert_allclose(model.kurtosis_, (scores**4).mean(axis=0) / 3, rtol=1e-6)
    assert scatter_error(model.scatters_[1], fobi) < 1e-4


def test_many_chunks_are_merged_along_a_tree():
    expected = np.cov(X.T)
    with dask.config.set(scheduler="synchronous"):
        np.testing.assert_allclose(sics.scatter.covariance(chunked(80)).matrix, expected)


@pytest.mark.parametrize("model", MODELS)
def test_data_larger_than_the_workers_may_hold(model):
    """Each may keep a tenth of the table in memory."""
    settings = {"distributed.worker.memory.target": X.nbytes / 10 / 2e9}
    with two_workers(settings, memory_limit=2e9) as client:
        result = clone(model).fit(chunked()).components_
        counts = client.run(lambda dask_worker: dict(dask_worker.data.cumulative_metrics))
    assert np.array_equal(result, here(model, chunked()))
    assert sum(own.get(("disk-read", "bytes"), 0) for own in counts.values()) > X.nbytes


@pytest.mark.parametrize("model", MODELS)
def test_a_table_is_read_twice_and_nothing_stays(client, model, tmp_path):
    assert np.array_equal(clone(model).fit(counted(tmp_path)).components_, here(model, chunked()))
    assert len(os.listdir(tmp_path)) == 2 * 6
    for _ in range(600):
        if not held(client):
            break
        time.sleep(0.1)
    assert not held(client)


@pytest.mark.parametrize("model", MODELS)
def test_persisted_chunks_share_tasks(client, model):
    wait(table := chunked(1500).persist())
    with get_task_stream(client) as stream:
        assert np.array_equal(clone(model).fit(table).components_, here(model, chunked(1500)))
    assert sum("survey" in str(task["key"]) for task in stream.data) <= 3


@pytest.mark.parametrize(("model", "passes"), [(MODELS[0], 2), (MODELS[0], 5), (MODELS[1], 4)])
def test_a_worker_dies_with_its_chunks(own_client, model, passes, monkeypatch):
    def reduce_after_a_loss(self, *arguments):
        if self._n_passes == passes:
            holder = next(
                own[0] for key, own in own_client.who_has().items() if key in held(own_client)
            )
            lost.append(holder)
            own_client.run(os._exit, 1, workers=[holder], on_error="ignore")
        return reduce(self, *arguments)

    expected, reduce, lost = here(model, chunked()), Chunks._reduce, []
    monkeypatch.setattr(Chunks, "_reduce", reduce_after_a_loss)
    assert np.array_equal(clone(model).fit(chunked()).components_, expected)
    assert lost[0] not in own_client.nthreads()


def test_fits_in_threads_leave_dasks_settings_alone(client):
    """The table is larger than a graph may be without a warning."""
    key, table = "distributed.admin.large-graph-warning-threshold", chunked()
    with dask.config.set({key: "1 MB"}), ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: sics.scatter.fobi(table).matrix, range(6)))
        assert dask.config.get(key) == "1 MB"
    np.testing.assert_allclose(results, [sics.scatter.fobi(X).matrix] * 6)
