"""Random halves of the rows of any table, which depend on each other as little as they can."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.preprocessing import StandardScaler

from sics._input.arrangement import (
    Groups,
    TimeSeries,
    check_arrangement,
    resampling_blocks,
    with_copies,
)
from sics._records import Arrangement, Positions
from sics._runtime.memory import row_blocks
from sics._typing import Floats, Indices, Mask

#: A wider table is looked at through so many sums of its columns.
_N_SUMS = 64


def find_blocks(
    matrix: Any,
    location: Floats,
    inliers: Mask,
    time_series: TimeSeries,
    groups: Groups,
    n_jobs: int | None,
) -> tuple[Arrangement, Positions, str | None]:
    """For an array or a CSR matrix: its arrangement, the block that each row is to stay with, and
    any warning. Missing cells count as the `location`."""
    sums = _sketch(matrix, location, inliers)
    arrangement = with_copies(check_arrangement(time_series, groups, len(sums)), sums, n_jobs)
    sums[~inliers] = sums[inliers].mean(axis=0)
    blocks, problem = resampling_blocks(sums, arrangement, 2, n_jobs)
    return arrangement, blocks if len(blocks) else np.arange(len(sums), dtype=np.uintp), problem


def halves(blocks: Positions, seed: int, split: int) -> tuple[Indices, Indices]:
    """The rows of half the blocks, and those of the others. Each block's rows come together."""
    ranks = np.random.default_rng([seed, split]).permutation(int(blocks.max()) + 1)
    rows = np.argsort(blocks, kind="stable")
    is_first = ranks[blocks[rows]] % 2 == 0
    return rows[is_first], rows[~is_first]


def _sketch(matrix: Any, location: Floats, inliers: Mask) -> Floats:
    """Each standardised column is added to one sum, with a random sign (Charikar, Chen and
    Farach-Colton 2002). Equal rows have equal sums."""
    n, p = matrix.shape
    parts, scaler = list(row_blocks(n, p)), StandardScaler(with_mean=False)
    for part in (part for part in parts if inliers[part].any()):
        scaler.partial_fit(_filled(matrix[part], location)[inliers[part]])
    factors = np.random.default_rng(0).choice([-1, 1], p) / scaler.scale_
    weights = csr_array((factors, (np.arange(p), np.arange(p) % _N_SUMS)))
    sums = (_filled(matrix[part], location) @ weights for part in parts)
    return np.ascontiguousarray(
        np.vstack([own.toarray() if issparse(own) else own for own in sums])
    )


def _filled(rows: Any, location: Floats) -> Any:
    if not issparse(rows):
        return np.where(np.isnan(rows), location, rows)
    values = np.where(np.isnan(rows.data), location[rows.indices], rows.data)
    return csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
