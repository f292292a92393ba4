"""Work spread by joblib, on a real cluster of two processes."""

import threading
import time

import numpy as np
import pytest
import sics
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from sics._runtime.threads import thread_count

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::ResourceWarning"
)
DIABETES = sics.datasets.load_diabetes().X
LONG = np.random.default_rng(0).laplace(size=(24_000, 2))
WORK = {
    "stability": lambda: sics.stability_selection(DIABETES, n_subsamples=20).probabilities,
    "causal": lambda: sics.causal_graph(DIABETES, n_bootstrap=40).adjacency,
    "screening": lambda: sics.screen_variables(DIABETES, 3, subset_size=6).scores,
    "pairs": lambda: sics.scatter.symmetrized_t(LONG, n_partners=None).matrix,
}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.mark.parametrize("name", WORK)
def test_results_equal_the_local_ones(client, name):
    expected = WORK[name]()
    with parallel_config(backend="dask"), get_task_stream(client) as stream:
        assert np.array_equal(WORK[name](), expected)
    assert len({task["worker"] for task in stream.data}) == 2
    assert sum("_identity" in str(task["key"]) for task in stream.data) == 1  # the data, sent once


def test_studies_run_on_the_cluster(client, tmp_path):
    local = sics.experiments.run("study2", quick=True, out=tmp_path / "local")
    with parallel_config(backend="dask"):
        remote = sics.experiments.run("study2", quick=True, out=tmp_path / "remote")
    assert remote.read_text() == local.read_text()


def test_a_worker_is_stopped_mid_run(client):
    def run():
        return sics.causal_graph(DIABETES, method="sics", n_nonzero=7, n_bootstrap=400).adjacency

    def stop_the_holder_of_the_data():
        while not finished.is_set():
            holders = [
                held for key, held in client.who_has().items() if "_identity" in key and held
            ]
            if holders and any(client.processing().values()):
                workers = {w.worker_address: w for w in client.cluster.workers.values()}
                workers[holders[0][0]].process.process._process.kill()
                killed.set()
                return
            time.sleep(0.02)

    expected, finished, killed = run(), threading.Event(), threading.Event()
    thread = threading.Thread(target=stop_the_holder_of_the_data)
    thread.start()
    with parallel_config(backend="dask"):
        result = run()
    finished.set()
    thread.join()
    assert killed.is_set()
    assert np.array_equal(result, expected)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_other_backends(backend):
    expected = WORK["causal"]()
    with parallel_config(backend=backend, n_jobs=2):
        assert np.array_equal(WORK["causal"](), expected)


def test_a_task_takes_one_thread(client):
    assert client.submit(thread_count, None).result() == 1
