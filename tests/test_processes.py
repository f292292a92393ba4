"""Threads, processes, interrupts and memory."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sics
from joblib import Parallel, cpu_count, delayed
from sics import SICS, RefinedSICS, datasets
from sics._runtime.threads import thread_count
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from threadpoolctl import threadpool_limits

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::sics.GaussianComponentWarning",
    "ignore:.*fork.*",
)
MODELS = [SICS(2, 4, max_iter=50), SICS(2, 4, scatter="fobi", max_iter=50), RefinedSICS(2)]


def sample(n=900, p=9):
    X = datasets.make_sparse_ica(n, p, 4).X
    X[::60] += 1e4
    return X


def fingerprint(model, X):
    model = clone(model).fit(X)
    return model.components_.tobytes(), model.location_.tobytes()


@pytest.mark.parametrize("shape", [(900, 9), (6000, 5), (700, 210)])
@pytest.mark.parametrize("model", MODELS)
def test_bitwise_equal_for_any_n_jobs(model, shape):
    X = sample(*shape) if shape[1] < 100 else np.random.default_rng(0).laplace(size=shape)
    assert len({fingerprint(clone(model).set_params(n_jobs=j), X) for j in (1, 2, 3, 7)}) == 1


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_children_of_a_process_that_has_fitted(method):
    X = sample()
    expected = [fingerprint(model, X) for model in MODELS]
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert (
            pool.starmap_async(fingerprint, [(model, X) for model in MODELS]).get(120) == expected
        )


def test_concurrent_threads():
    X = sample()
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(fingerprint, MODELS * 6, [X] * 6 * len(MODELS)))
    assert results == [fingerprint(model, X) for model in MODELS] * 6


def test_grid_search_over_a_pipeline():
    data = datasets.make_sparse_ica(600, 5, 3, sources=["exponential"])
    pipeline = Pipeline([("ica", SICS(1)), ("regression", LinearRegression())])
    grid = [{"ica": [SICS(1)], "ica__n_nonzero": [1, 5]}, {"ica": [RefinedSICS()]}]
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2).fit(data.X, data.sources[:, 0])
    sparse, dense, refined = search.cv_results_["mean_test_score"]
    assert sparse < dense < refined
    assert refined > 0.99


def test_thread_limits(monkeypatch):
    assert Parallel(2)(delayed(thread_count)(None) for _ in "ab") == [max(cpu_count() // 2, 1)] * 2
    with threadpool_limits(1):
        assert (thread_count(None), thread_count(-1), thread_count(3)) == (1, 1, 3)
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(thread_count, None).result() == 1
    for api in ("blas", "openmp"):
        with threadpool_limits(1, user_api=api):
            assert thread_count(None) == 1
    assert Parallel(2, backend="threading")(delayed(thread_count)(None) for _ in "ab") == [1, 1]
    monkeypatch.setenv("RAYON_NUM_THREADS", "1")
    assert thread_count(None) == 1


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /proc")
ENDLESS = {
    "pairs": lambda X: sics.scatter.symmetrized_t(X, n_partners=None, tol=1e-300, max_iter=10**9),
    "stability": lambda X: sics.stability_selection(X[:400], method="sics", n_subsamples=10**9),
    "causal": lambda X: sics.causal_graph(X, n_bootstrap=10**5),
    "screening": lambda X: sics.screen_variables(X, 1, n_rounds=10**9),
}


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@linux_only
@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_stops_the_work_and_leaves_the_package_usable(name):
    X, expected = sample(200_000, 4), fingerprint(MODELS[0], sample())
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        ENDLESS[name](X)
    assert fingerprint(MODELS[0], sample()) == expected


def resident_bytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def use_after(*rounds):
    """The resident bytes and the number of threads after each of these numbers of ten more fits."""
    X = np.random.default_rng(0).exponential(size=(24, 2))
    robust, fobi = SICS(1, 1, n_jobs=1), SICS(scatter="fobi", n_jobs=1)
    models = [robust] * 4 + [fobi] * 5 + [RefinedSICS(n_jobs=1)]
    warnings.simplefilter("ignore")
    used = []
    for count in rounds:
        for model in models * count:
            model.fit(X)
        used.append((resident_bytes(), len(os.listdir("/proc/self/task"))))
    return used


@linux_only
def test_ten_thousand_fits_leak_nothing():
    # In this process, the threads and the heap that other tests leave behind would be counted too.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        before, later = pool.apply_async(use_after, (20, 1000)).get(600)
    assert later[0] - before[0] < 2**20
    assert later[1] <= before[1]


CAPPED = """
import resource, numpy as np, sics
rng = np.random.default_rng(0)
square, tall = rng.random((2600, 2500)), rng.random((3_000_000, 10))
sics.SICS().fit(tall[:100])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
for call in [
    lambda: sics.SICS().fit(square),
    lambda: sics.RefinedSICS().fit(tall),
    lambda: sics.scatter.symmetrized_t(tall, n_partners=None),
    lambda: sics.scatter.covariance(np.broadcast_to(np.float32(1), (10**9, 50))),
    lambda: sics.stability_selection(tall),
    lambda: sics.causal_graph(tall),
    lambda: sics.sparse_ics(square[:2500], square[:2500]),
]:
    try:
        call()
    except sics.InputError as error:
        print(error)
print(sics.SICS().fit(tall[:100]).stop_reason_)
"""


@linux_only
def test_work_that_cannot_fit_is_refused():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True)
    *refusals, last = run.stdout.splitlines()
    assert [line.startswith("Not enough memory") and "GiB" in line for line in refusals] == [
        True
    ] * 7
    assert last == "converged"
