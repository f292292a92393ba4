"""Lazy arrays with a value for each row of a Dask frame, which can also index it or join it.

Dask lines an array up with a frame by partition, and its optimiser changes partitions.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from operator import attrgetter
from typing import Any

from sics._runtime.extras import import_extra
from sics._runtime.stages import with_tasks
from sics._typing import Table


def as_column(array: Any, X: Table, parts: list[Any], function: Callable[[Table], Any]) -> Any:
    """The `array` holds `function` of each of the `parts` of `X`."""
    name = X.index._name
    try:
        if (name, 0) not in X.index.dask:
            # Dask looks for the index under a name that its optimiser has replaced.
            index = {(name, i): (attrgetter("index"), part.key) for i, part in enumerate(parts)}
            array = type(array)(
                with_tasks(array.dask, index), array.name, array.chunks, array.dtype
            )
        X.assign(column=array).optimize()
    except (ValueError, AssertionError):
        # As when several files are read as one. Only a series follows the frame then.
        return _both(array, X.map_partitions(partial(_series, function), meta=(None, array.dtype)))
    return array


def _series(function: Callable[[Table], Any], chunk: Table) -> Any:
    return import_extra("pandas").Series(function(chunk), chunk.index)


def _both(array: Any, series: Any) -> Any:
    both = _column_type()(array.dask, array.name, array.chunks, array.dtype)
    vars(both).update(_array=array, _series=series, _expr=series.expr)
    return both


@cache
def _column_type() -> type:
    bases = import_extra("dask.array").Array, import_extra("dask.dataframe").Series
    return type("Column", (_Column, *bases), {})


class _Column:
    """It acts as the array. Frames ask first whether it is a series, and then take its `expr`."""

    _array: Any
    _series: Any

    def __init__(self, *_: Any) -> None:
        """An array is made in `__new__`."""

    def __invert__(self) -> Any:
        return _both(~self._array, ~self._series)

    def __reduce__(self) -> tuple[Any, ...]:
        return _both, (self._array, self._series)

    def compute(self, **options: Any) -> Any:
        return self._array.compute(**options)

    def persist(self, **options: Any) -> Any:
        return self._array.persist(**options)
