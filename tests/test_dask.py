"""Work spread by joblib, on a real cluster of two processes."""

import os
import signal
import sys
import threading
import time
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import sics
from distributed import get_task_stream
from joblib import Parallel, delayed, parallel_config
from sics._runtime.threads import thread_count

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::ResourceWarning"
)
DIABETES = sics.datasets.load_diabetes().X
LONG = np.random.default_rng(0).laplace(size=(24_000, 2))
WORK = {
    "stability": lambda: sics.stability_selection(DIABETES, n_subsamples=20).probabilities,
    "paths": lambda: sics.stability_selection(DIABETES, method="sics", n_subsamples=20).area,
    "reproducibility": lambda: sics.reproducibility(sics.SICS(), DIABETES).correlations,
    "causal": lambda: sics.causal_graph(DIABETES, n_bootstrap=40).adjacency,
    "screening": lambda: sics.screen_variables(DIABETES, 3, subset_size=6).scores,
    "pairs": lambda: sics.scatter.symmetrized_t(LONG, n_partners=None).matrix,
}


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


def test_a_worker_is_stopped_mid_run(own_client):
    def run():
        return sics.causal_graph(DIABETES, method="sics", n_nonzero=7, n_bootstrap=400).adjacency

    def stop_the_holder_of_the_data():
        while not finished.is_set():
            holders = [
                held for key, held in own_client.who_has().items() if "_identity" in key and held
            ]
            if holders and any(own_client.processing().values()):
                workers = {w.worker_address: w for w in own_client.cluster.workers.values()}
                workers[holders[0][0]].process.process._process.kill()
                killed.set()
                return
            time.sleep(0.02)

    expected, finished, killed = run(), threading.Event(), threading.Event()
    thread = threading.Thread(target=stop_the_holder_of_the_data)
    thread.start()
    try:
        with parallel_config(backend="dask"):
            result = run()
    finally:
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


def finishes(call):
    """A deadlock would otherwise hold up all later tests."""
    results = []
    thread = threading.Thread(target=lambda: results.append(call()), daemon=True)
    thread.start()
    thread.join(300)
    return results[0]


@pytest.mark.parametrize("name", ["causal", "pairs", "chunks"])
def test_inside_a_loop_that_fills_the_cluster(client, name):
    def chunks():
        return sics.scatter.fobi(da.from_array(np.tile(LONG, (3, 1)), chunks=(30_000, 2))).matrix

    def loop():
        with parallel_config(backend="dask"):
            return Parallel()(delayed(work)() for _ in range(3))

    work = WORK.get(name, chunks)
    assert np.array_equal(finishes(loop), [work()] * 3)


def test_a_task_takes_one_thread(client):
    assert client.submit(thread_count, None).result() == 1


def test_a_task_that_kills_its_workers_is_an_error(own_client):
    own_client.cluster.scheduler.allowed_failures = 0
    caller = os.getpid()

    def kill(X):
        return np.cov(X.T) if os.getpid() == caller else os._exit(1)

    with parallel_config(backend="dask"), pytest.raises(RuntimeError, match="killed each Dask"):
        sics.stability_selection(DIABETES, scatter=(kill, "fobi"), n_subsamples=1)


def test_workers_need_this_release(client):
    def pretend(module):
        import importlib

        real = importlib.import_module("sics")
        sys.modules["real sics"], sys.modules["sics"] = real, module and module(__version__="0.0.1")

    for module, message in [(None, "cannot import sics"), (SimpleNamespace, "has sics 0.0.1")]:
        client.run(pretend, module)
        try:
            with parallel_config(backend="dask"), pytest.raises(RuntimeError, match=message):
                WORK["causal"]()
            with pytest.raises(RuntimeError, match=message):
                sics.SICS().fit(da.from_array(DIABETES))
        finally:
            client.run(lambda: sys.modules.update(sics=sys.modules.pop("real sics")))


def interrupt_endless_work():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(3, signal.raise_signal, [signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            sics.stability_selection(LONG, n_subsamples=10**7)
    finally:
        signal.signal(signal.SIGINT, previous)


def eventually(condition):
    """Each batch of that work would take hours."""
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.1)
    return False


def test_ctrl_c_stops_the_workers(client):
    with parallel_config(backend="dask"):
        interrupt_endless_work()
    assert eventually(
        lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())
    )


def test_ctrl_c_stops_joblibs_threads():
    def is_working():
        frames = sys._current_frames().values()
        return any(frame.f_code.co_filename.endswith("replicates.py") for frame in frames)

    with parallel_config(backend="threading", n_jobs=2):
        interrupt_endless_work()
    assert eventually(lambda: not is_working())
