"""Prior knowledge of a causal graph: `tiers`, `required` and `forbidden`."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.csgraph import shortest_path

from sics._errors import InputError
from sics._records import Knowledge
from sics._typing import Mask

Column: TypeAlias = str | int
Tiers: TypeAlias = Iterable[Iterable[Column] | Column] | None
Edges: TypeAlias = Iterable[tuple[Column, Column]]


def check_knowledge(
    tiers: Tiers, required: Edges, forbidden: Edges, labels: tuple[str, ...], max_parents: int
) -> Knowledge:
    must, never = _matrix(required, "required", labels), _matrix(forbidden, "forbidden", labels)
    tier = np.full(len(labels), np.nan)
    for rank, members in enumerate(
        _items(() if tiers is None else tiers, "tiers", "lists of columns")
    ):
        for member in members if _is_collection(members) else [members]:
            j = _index(member, "tiers", labels)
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


def _matrix(edges: Edges, name: str, labels: tuple[str, ...]) -> Mask:
    matrix = np.zeros((len(labels), len(labels)), dtype=bool)
    for edge in _items(edges, name, "(source, target) pairs"):
        if not _is_collection(edge) or len(ends := list(edge)) != 2:
            raise InputError(f"{name} must hold (source, target) pairs, not {edge!r}.")
        source, target = (_index(end, name, labels) for end in ends)
        if source == target:
            raise InputError(f"{name} has an edge from {labels[source]!r} to itself. Drop it.")
        matrix[target, source] = True
    return matrix


def _index(column: Any, name: str, labels: tuple[str, ...]) -> int:
    if isinstance(column, str) and column in labels:
        return labels.index(column)
    if (
        isinstance(column, Integral)
        and not isinstance(column, bool)
        and 0 <= int(column) < len(labels)
    ):
        return int(column)
    listed = ", ".join(map(repr, labels[:12])) + ", ..." * (len(labels) > 12)
    raise InputError(
        f"{name} has the unknown column {column!r}. Give an index from 0 to {len(labels) - 1}, "
        f"or one of {listed}."
    )


def _items(value: Any, name: str, contents: str) -> list[Any]:
    if not _is_collection(value):
        raise InputError(f"{name} must be a list of {contents}, not {value!r}.")
    return list(value)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)
