"""Runs a study's replicates, keeps each as it finishes, and writes the table and the figure."""

from __future__ import annotations

import csv
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sics._errors import quiet_convergence
from sics._runtime.extras import import_extra
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.workers import Workers

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """`count` replicates of one setting, from replicate `first` on."""

    setting: Row
    first: int
    count: int
    root_seed: int

    @property
    def key(self) -> str:
        return json.dumps([self.setting, self.first, self.count, self.root_seed], sort_keys=True)

    def seed(self, purpose: str = "") -> int:
        """Shared by the settings of a replicate, so that they differ as little as they can."""
        text = f"{self.root_seed} {self.first} {purpose}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


@dataclass(frozen=True)
class Study:
    description: str
    #: The paper's count, where it gives one.
    replicates: int
    #: The settings, given whether the run is to be quick.
    settings: Callable[[bool], list[Row]]
    #: The rows of one task, given its threads.
    measure: Callable[[Task, int | None], list[Row]]
    #: Draws all rows on a figure.
    draw: Callable[[Any, list[Row]], None]
    #: Replicates per task.
    block: int = 1
    #: Whether tasks must have the machine to themselves.
    timed: bool = False


def run_study(
    name: str, study: Study, replicates: int, seed: int, out: Path, quick: bool, progress: Progress
) -> Path:
    figure = import_extra("matplotlib.figure").Figure(layout="constrained")
    tasks = [
        Task(setting, first, min(study.block, replicates - first), seed)
        for first in range(0, replicates, study.block)
        for setting in study.settings(quick)
    ]
    out.mkdir(parents=True, exist_ok=True)
    journal = out / f"{name}.jsonl"
    finished = _read_journal(journal)
    missing = [task for task in tasks if task.key not in finished]
    workers = Workers(None, None)
    results: Iterable[list[Row]] = workers.map(partial(_measure, study, workers.n_jobs), missing)
    if study.timed:
        results = (_measure(study, None, None, task) for task in missing)

    with (
        journal.open("a", encoding="utf-8") as file,
        progress_bar(progress, name, "tasks", len(tasks)) as report,
    ):
        for done, (rows, task) in enumerate(
            zip(results, missing, strict=True), len(tasks) - len(missing) + 1
        ):
            # The line break comes first, to end a line that an interrupted run left half written.
            print("\n" + json.dumps([task.key, rows]), end="", file=file, flush=True)
            finished[task.key] = rows
            report(done)

    table = [{**t.setting, "replicate": t.first, **row} for t in tasks for row in finished[t.key]]
    path = out / f"{name}.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({column: None for row in table for column in row}))
        writer.writeheader()
        writer.writerows(table)
    study.draw(figure, table)
    figure.savefig(out / f"{name}.png", dpi=90)
    return path


def _measure(study: Study, n_jobs: int | None, _: None, task: Task) -> list[Row]:
    with quiet_convergence():
        return study.measure(task, n_jobs)


def _read_journal(path: Path) -> dict[str, list[Row]]:
    finished = {}
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        try:
            key, rows = json.loads(line)
        except ValueError:
            continue
        finished[key] = rows
    return finished


def group(rows: list[Row], *columns: str) -> dict[Any, list[Row]]:
    """The rows by their value in one column, or by their tuple of values in several."""
    groups = defaultdict(list)
    for row in rows:
        key = tuple(row[column] for column in columns)
        groups[key if len(key) > 1 else key[0]].append(row)
    return groups


def curve(
    rows: list[Row], x: str, y: str, average: Callable[[Any], Any] = np.median
) -> tuple[list[float], list[float]]:
    groups = sorted(group(rows, x).items())
    return [at for at, _ in groups], [average([row[y] for row in part]) for _, part in groups]
