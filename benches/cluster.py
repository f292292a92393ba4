"""Both estimators on two Dask workers of one thread, beside the local fit on two threads."""

import resource
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, SchedulerPlugin, wait
from harness import duration, header, line, run_parts, seconds, spread, timed
from joblib import Parallel, delayed
from scipy.stats import laplace
from sics import SICS, RefinedSICS, datasets, metrics
from sklearn.base import clone

P, FILE_ROWS, WORKER_BYTES = 20, 100_000, 500e6
#: At the larger size, the table takes 2.08 GB and the two workers may use 1 GB.
N_FILES = (13, 130)
PERSISTED_ROWS, N_CHUNKS = 4_000_000, (8, 40)
TRUTH = datasets.make_sparse_ica(100, P)
MODELS = {"`RefinedSICS(2)`": RefinedSICS(2), "`SICS(1)`": SICS(1)}


class Watcher(SchedulerPlugin):
    n_lost = 0

    def remove_worker(self, *arguments: Any, **keywords: Any) -> None:
        self.n_lost += 1


@contextmanager
def two_workers(memory: float | str) -> Iterator[Watcher]:
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        # Dask's profiler can freeze a worker under early releases of Python 3.11.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, memory_limit=memory, **options) as cluster,
        Client(cluster),
    ):
        cluster.scheduler.add_plugin(watcher := Watcher())
        yield watcher


def write(folder: Path, index: int, count: int) -> None:
    """The rows are sorted by the Laplace source, and a hundredth of one file's are outliers."""
    rng = np.random.default_rng(index)
    sources = rng.standard_normal((FILE_ROWS, P))
    sources[:, 0] = laplace.ppf((index + np.sort(rng.random(FILE_ROWS))) / count) / np.sqrt(2)
    sources[:, 1] = rng.uniform(-np.sqrt(3), np.sqrt(3), FILE_ROWS)
    X = sources @ TRUTH.mixing.T
    if index == count // 2:
        X[::100] = rng.normal(scale=10, size=X[::100].shape)
    table = pd.DataFrame(X).rename(columns=str)
    table.to_parquet(folder / f"{index:04}.parquet", compression=None, use_dictionary=False)


def error(model: Any) -> str:
    rows = model.components_ / np.linalg.norm(model.components_ @ TRUTH.mixing, axis=1)[:, None]
    return f"{min(metrics.loading_error(b, TRUTH.unmixing[0]) for b in rows):.4f}"


def local_fit(model: Any, folder: Path) -> list[str]:
    return [duration(timed(model.fit, pd.read_parquet(folder))[1]), error(model)]


def parquet() -> None:
    """One fit on a new cluster, whose workers have yet to import sics."""
    figures = ["time", "error", "local time", "local error", "workers lost", "client's peak memory"]
    header("estimator", "rows", *figures)
    for count in N_FILES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            Parallel(2)(delayed(write)(folder, index, count) for index in range(count))
            for label, model in MODELS.items():
                # In another process, so that the client's peak is that of streaming alone.
                fit = delayed(local_fit)(clone(model).set_params(n_jobs=2), folder)
                local = Parallel(2)([fit])[0]
                with two_workers(WORKER_BYTES) as watcher:
                    took = duration(timed(model.fit, dd.read_parquet(folder))[1])
                    n_lost = watcher.n_lost
                peak = f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
                line([label, f"{count * FILE_ROWS:,}", took, error(model), *local, n_lost, peak])


def persisted() -> None:
    """The median over three data sets, each timed three times."""
    header("estimator", "chunks", "time", "local time", "ratio")
    times: dict[tuple[str, int], list[list[float]]] = {}
    with two_workers("auto"):
        for seed in range(3):
            X = datasets.make_sparse_ica(PERSISTED_ROWS, P, random_state=seed).X
            for count in N_CHUNKS:
                wait(held := da.from_array(X, chunks=(len(X) // count, P)).persist())
                for label, model in MODELS.items():
                    fits = (partial(clone(model).set_params(n_jobs=2).fit, T) for T in (held, X))
                    times.setdefault((label, count), []).append(seconds(*fits, rounds=3))
    for (label, count), pairs in sorted(times.items()):
        remote, local = np.transpose(pairs)
        line([label, count, *map(duration, np.median(pairs, axis=0)), spread(remote / local)])


if __name__ == "__main__":
    run_parts(parquet, persisted)
