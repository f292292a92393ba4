"""Prior knowledge of a causal graph: `tiers`, `required` and `forbidden`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.csgraph import shortest_path

from sics._errors import InputError
from sics._input.header import column_labels
from sics._input.tables import Data
from sics._records import Knowledge
from sics._typing import Mask

Column: TypeAlias = str | int
Tiers: TypeAlias = Iterable[Iterable[Column] | Column] | None
Edges: TypeAlias = Iterable[tuple[Column, Column]]


def check_knowledge(
    tiers: Tiers, required: Edges, forbidden: Edges, table: Data, max_parents: int
) -> Knowledge:
    labels = table.labels
    must, never = _matrix(required, "required", table), _matrix(forbidden, "forbidden", table)
    tier = np.full(len(labels), np.nan)
    for rank, members in enumerate(
        _items(() if tiers is None else tiers, "tiers", "lists of columns")
    ):
        for member in members if _is_collection(members) else [members]:
            j = _index(member, "tiers", table)
            if not np.isnan(tier[j]):
                raise InputError(f"tiers lists column {labels[j]!r} twice. Keep it in one tier.")
            tier[j] = rank
    before = descendants(must | (tier[:, np.newaxis] > tier))

    for clash, cause in [
        (must & never, "is both required and forbidden"),
        (
            must & (tier[:, np.newaxis] < tier),
            "is required, but runs from a later tier to an earlier one",
        ),
        (
            must & before.T,
            "is required, but closes a cycle with the other required edges and tiers",
        ),
    ]:
        for i, j in np.argwhere(clash):
            raise InputError(f"The edge {labels[j]!r} -> {labels[i]!r} {cause}. Drop one of these.")
    if (most := must.sum(axis=1).max()) > max_parents:
        raise InputError(f"A column has {most} required parents. Raise n_nonzero to {most + 1}.")
    return Knowledge(must, never, before)


def on_columns(knowledge: Knowledge, kept: list[int], labels: tuple[str, ...]) -> Knowledge:
    has_edge = knowledge.required.any(axis=0) | knowledge.required.any(axis=1)
    for j in np.setdiff1d(np.flatnonzero(has_edge), kept):
        raise InputError(
            f"Column {labels[j]!r} is constant, so it has no edges. Drop its required ones."
        )
    return Knowledge(*(matrix[np.ix_(kept, kept)] for matrix in vars(knowledge).values()))


def descendants(edges: Mask) -> Mask:
    """``[i, j]`` is whether some path of at least one edge leads from j to i."""
    reaches = np.isfinite(shortest_path(np.ascontiguousarray(edges, dtype=float), unweighted=True))
    return np.asarray(edges @ reaches.astype(float) > 0)


def _matrix(edges: Edges, name: str, table: Data) -> Mask:
    labels = table.labels
    matrix = np.zeros((len(labels), len(labels)), dtype=bool)
    for edge in _items(edges, name, "(source, target) pairs"):
        if not _is_collection(edge) or len(ends := list(edge)) != 2:
            raise InputError(f"{name} must hold (source, target) pairs, not {edge!r}.")
        source, target = (_index(end, name, table) for end in ends)
        if source == target:
            raise InputError(f"{name} has an edge from {labels[source]!r} to itself. Drop it.")
        matrix[target, source] = True
    return matrix


def _index(column: Any, name: str, table: Data) -> int:
    """Of a label, of its text, or of a position. ``x0``, ``x1``, ... serve for a frame whose labels
    are not all text, as for an array."""
    labels, keys, p = table.labels, table.header.keys, len(table.labels)
    is_integer = isinstance(column, Integral) and not isinstance(column, bool)
    position = int(column) if is_integer and 0 <= column < p else None
    if isinstance(column, str):
        for texts in (labels, table.header.feature_names or column_labels(None, p)):
            if column in texts:
                return texts.index(column)
    elif isinstance(column, Hashable) and not isinstance(column, bool) and column in keys:
        j = keys.index(column)
        if position is None or position == j:
            return j
        raise InputError(
            f"{name} has the column {column!r}, which could be the one with that label, or the one "
            f"at that index, whose label is {keys[position]!r}. Give labels as text, such as "
            f"{labels[j]!r}."
        )
    if position is not None:
        return position
    listed = ", ".join(map(repr, labels[:12])) + ", ..." * (p > 12)
    raise InputError(
        f"{name} has the unknown column {column!r}. Give an index from 0 to {p - 1}, "
        f"or one of {listed}."
    )


def _items(value: Any, name: str, contents: str) -> list[Any]:
    if not _is_collection(value):
        raise InputError(f"{name} must be a list of {contents}, not {value!r}.")
    return list(value)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)
