"""Computes stages wherever Dask would compute their collection: on a cluster, or here."""

from __future__ import annotations

import math
import os
import shutil
from itertools import chain
from typing import Any

import numpy as np

from sics._runtime.cluster import check_workers, sending, waiting
from sics._runtime.extras import import_extra
from sics._runtime.memory import free_memory
from sics._runtime.stages import Stage, constant, with_tasks

#: Of its memory, a worker by default starts to spill beyond this share.
_HELD_SHARE = 0.6
#: The most of a thread's memory that one bundle takes.
_BUNDLE_SHARE = 1 / 16


class Runner:
    def __init__(self, X: Any) -> None:
        self._get = import_extra("dask.base").get_scheduler(collections=[X])
        owner = getattr(self._get, "__self__", None)
        self._client: Any = owner if hasattr(owner, "submit") else None
        if self._client is not None:
            check_workers(self._client)

    def room(self) -> tuple[float, float]:
        """The bytes that may be held in memory, and on disk. Workers may all spill to one disk, so
        it counts once."""
        if self._client is None:
            return free_memory() / 2, 0
        rooms = self._client.run(_room, on_error="ignore").values()
        return sum(memory for memory, _ in rooms), min((disk for _, disk in rooms), default=0)

    def bundled(self, stage: Stage, keys: list[Any]) -> Stage:
        """With few tasks, each for bundles whose data one worker holds under these `keys`. A task
        costs a cluster as much as a pass over many thousands of rows."""
        if self._client is None:
            return stage
        groups, left = [], dict.fromkeys(range(len(keys)))
        workers = self._client.run(_holdings, keys, on_error="ignore").values()
        fair = len(keys) / max(sum(n_threads for _, n_threads, _ in workers), 1)
        for held, n_threads, share in workers:
            own = [i for i in held if left.pop(i, False) is None]
            count = max(n_threads * math.ceil(share / _BUNDLE_SHARE), round(len(own) / fair), 1)
            groups += [part.tolist() for part in np.array_split(own, count) if len(part)]
        return stage.regrouped(groups + [[i] for i in left])

    def compute(self, stage: Stage, release: Stage | None = None) -> list[Any]:
        """The values of a stage that is named. A held stage to `release` is needed no further."""
        graph = with_tasks(stage.graph, stage.tasks)
        keys = [own.bundles for own in (*stage.wanted, stage)]
        if self._client is None:
            *values, results = self._get(graph, keys)
            held = [[constant(value) for value in own] for own in values]
        else:
            held, results = self._on_cluster(graph, keys, release.bundles if release else [])
        for wanted, bundles in zip(stage.wanted, held, strict=True):
            vars(wanted).update(vars(Stage(bundles, wanted.members)))
        return stage.in_order(results)

    def _on_cluster(self, graph: Any, keys: list[Any], spent: list[Any]) -> tuple[Any, Any]:
        with sending():
            *held, futures = self._client.get(graph, keys, sync=False)
        try:
            for future in spent:
                future.release()
            with waiting():
                return held, self._client.gather(futures)
        except BaseException:
            if self._client.status == "running":
                self._client.cancel([*chain(*held), *futures])
            raise


def _memory(worker: Any) -> float:
    """Without a limit, its threads' share of the machine."""
    share = min(worker.state.nthreads / (os.cpu_count() or 1), 1)
    return float(worker.memory_manager.memory_limit or share * free_memory())


def _room(dask_worker: Any) -> tuple[float, float]:
    memory = max(_HELD_SHARE * _memory(dask_worker) - dask_worker.monitor.get_process_memory(), 0)
    if not hasattr(dask_worker.data, "disk"):
        return memory, 0
    disk = shutil.disk_usage(dask_worker.local_directory).free
    return memory, min(disk, dask_worker.memory_manager.max_spill or disk) / 2


def _holdings(keys: list[Any], dask_worker: Any) -> tuple[list[int], int, float]:
    """The positions of the keys that this worker holds, its threads, and the share of its memory
    that those keys take."""
    state = dask_worker.state
    held = [i for i, key in enumerate(keys) if key in dask_worker.data]
    share = sum(state.tasks[keys[i]].get_nbytes() for i in held) / _memory(dask_worker)
    return held, state.nthreads, share
