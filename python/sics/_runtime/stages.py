"""Functions applied to each chunk of a Dask collection, in stages that Dask can hold."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

from sics._runtime.extras import import_extra

Function = Callable[..., Any]

#: A shorter message is quicker to send with each task than to share.
_SHARED_BYTES = 1 << 17


@dataclass
class Stage:
    """A value for each chunk, in bundles that take one task each. A stage that is not held runs
    within the tasks of the next."""

    #: Each stands for a list of values, and is a key, a future, or a task that has no key yet.
    bundles: list[Any]
    #: The chunks in each bundle.
    members: list[list[int]]
    #: The tasks of the keys: ours, and those in the collection's own graph.
    tasks: dict[Any, Any] = field(default_factory=dict)
    graph: Any = None
    #: The stages up to this one whose values the next pass through them is to keep.
    wanted: tuple[Stage, ...] = ()

    @classmethod
    def of(cls, chunks: Sequence[Any], graph: Any = None) -> Stage:
        """Of keys or futures, each by itself."""
        return cls([[chunk] for chunk in chunks], [[i] for i in range(len(chunks))], graph=graph)

    def map(self, work: Function | Sequence[Function], message: bytes = b"") -> Stage:
        """One function, or each chunk's own, of its value and of any `message`."""
        shared = {_unique("message"): constant(message)} if len(message) > _SHARED_BYTES else {}
        arguments = shared or [constant(message)] * bool(message)
        bundles = [
            (partial(_each, [work if callable(work) else work[i] for i in own]), bundle, *arguments)
            for own, bundle in zip(self.members, self.bundles, strict=True)
        ]
        return replace(self, bundles=bundles, tasks=self.tasks | shared)

    def named(self, name: str) -> Stage:
        """With a key for each bundle."""
        name = _unique(name)
        tasks = {(name, i): bundle for i, bundle in enumerate(self.bundles)}
        return replace(self, bundles=list(tasks), tasks=self.tasks | tasks)

    def held(self, name: str) -> Stage:
        """From the next pass on. A cluster spills such values, and computes any that are lost."""
        stage = self.named(name)
        stage.wanted += (stage,)
        return stage

    def regrouped(self, groups: Sequence[Sequence[int]], then: Function = list) -> Stage:
        """With each of these groups of bundles as one, and a function of its values."""
        bundles = [(partial(_joined, then), [self.bundles[i] for i in own]) for own in groups]
        members = [[chunk for i in own for chunk in self.members[i]] for own in groups]
        return replace(self, bundles=bundles, members=members)

    def merged(self, merge: Function, fan_in: int) -> Stage:
        """Down to at most `fan_in` values, along a tree that depends on the chunks alone. If there
        are more, each must have a bundle to itself."""
        if (count := len(self.bundles)) <= fan_in:
            return self
        groups = [range(count)[start : start + fan_in] for start in range(0, count, fan_in)]
        stage = self.regrouped(groups, partial(_alone, merge)).named("merge")
        return replace(stage, members=[[i] for i in range(len(groups))]).merged(merge, fan_in)

    def in_order(self, results: Sequence[list[Any]]) -> list[Any]:
        """The values in these results of the bundles, by chunk."""
        values = dict(zip(chain(*self.members), chain(*results), strict=True))
        return [values[chunk] for chunk in sorted(values)]


def with_tasks(graph: Any, tasks: dict[Any, Any]) -> Any:
    """A collection's layers stay, as they carry any annotations."""
    if not isinstance(graph, import_extra("dask.highlevelgraph").HighLevelGraph):
        return {**(graph or {}), **tasks}
    name, layers = _unique("tasks"), graph.layers
    return type(graph)({**layers, name: tasks}, {**graph.dependencies, name: {*layers}})


def constant(value: Any) -> tuple[Function]:
    """As a task, so that Dask does not look for keys in it."""
    return (_Constant(value),)


@dataclass(frozen=True, repr=False, eq=False)
class _Constant:
    """Dask names a task by its function, and would print all of a `partial`."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def _unique(name: str) -> str:
    return f"sics-{name}-{uuid.uuid4().hex}"


def _each(functions: list[Function], values: list[Any], *arguments: Any) -> list[Any]:
    return [function(value, *arguments) for function, value in zip(functions, values, strict=True)]


def _joined(then: Function, bundles: list[list[Any]]) -> Any:
    return then(list(chain(*bundles)))


def _alone(function: Function, values: list[Any]) -> list[Any]:
    return [function(values)]
