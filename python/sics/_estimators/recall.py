"""Values kept for the rows of a fit, which are known again by their bits."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from sics._typing import Floats

#: Increasing hashes of rows, and the value of each.
Recalled: TypeAlias = tuple[Any, Floats]


def remember(rows: Floats, values: Floats) -> Recalled:
    keys, first = np.unique(_keys(rows), return_index=True)
    return keys, values[first]


def recall(recalled: Recalled, rows: Floats, values: Floats) -> Floats:
    """`values`, in which each row that is remembered has been given its own."""
    keys, kept = recalled
    if len(keys):
        own = _keys(rows)
        places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        values[keys[places] == own] = kept[places[keys[places] == own]]
    return values


def _keys(rows: Floats) -> Any:
    bits = np.ascontiguousarray(rows).view(np.uint64)
    factors = np.cumprod(np.full(bits.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return (bits ^ (bits >> np.uint64(32))) @ factors
