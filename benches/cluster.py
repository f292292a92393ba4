"""Both estimators on a Parquet data set that is larger than a Dask cluster's memory."""

import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, SchedulerPlugin
from harness import begin, duration, header, line
from joblib import Parallel, delayed
from scipy.stats import laplace
from sics import SICS, RefinedSICS, datasets, metrics
from sklearn.base import clone

P, FILE_ROWS, WORKER_BYTES = 20, 100_000, 500e6
#: At the larger size, the table takes 2.08 GB and the two workers may use 1 GB.
N_FILES = (13, 130)
TRUTH = datasets.make_sparse_ica(100, P)
MODELS = {"`RefinedSICS(2)`": RefinedSICS(2), "`SICS(1)`": SICS(1)}


class Watcher(SchedulerPlugin):
    """Each pass is one graph."""

    n_graphs = n_lost = 0

    def update_graph(self, *arguments: Any, **keywords: Any) -> None:
        self.n_graphs += 1

    def remove_worker(self, *arguments: Any, **keywords: Any) -> None:
        self.n_lost += 1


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
    X, start = pd.read_parquet(folder), time.perf_counter()
    model.fit(X)
    return [duration(time.perf_counter() - start), error(model)]


def main() -> None:
    begin("Fits on Dask")
    header(
        "estimator",
        "rows",
        "passes",
        "time",
        "error",
        "local time",
        "local error",
        "workers lost",
        "client's peak",
    )
    for count in N_FILES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            Parallel(2)(delayed(write)(folder, index, count) for index in range(count))
            for label, model in MODELS.items():
                # In another process, so that the client's peak is that of streaming alone.
                local = (
                    Parallel(2)([delayed(local_fit)(clone(model).set_params(n_jobs=2), folder)])[0]
                    if count == N_FILES[0]
                    else ["-", "-"]
                )
                options = {
                    "threads_per_worker": 1,
                    "memory_limit": WORKER_BYTES,
                    "dashboard_address": "127.0.0.1:0",
                }
                with (
                    LocalCluster(n_workers=2, silence_logs=50, **options) as cluster,
                    Client(cluster),
                ):
                    cluster.scheduler.add_plugin(watcher := Watcher())
                    start = time.perf_counter()
                    model.fit(dd.read_parquet(folder))
                    took = duration(time.perf_counter() - start)
                    peak = f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
                    rows = f"{count * FILE_ROWS:,}"
                    line(
                        [
                            label,
                            rows,
                            watcher.n_graphs,
                            took,
                            error(model),
                            *local,
                            watcher.n_lost,
                            peak,
                        ]
                    )


if __name__ == "__main__":
    main()
