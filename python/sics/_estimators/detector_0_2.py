"""The scores of a detector that 0.2 stored: two distances, each over a cutoff of its own."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from sics import _core
from sics._estimators.recall import Recalled, recall
from sics._runtime.memory import row_blocks
from sics._typing import Floats


class EarlierFit(TypedDict):
    kept: list[int]
    n_core: int
    whitener: Floats
    cutoffs: tuple[float, float]
    recalled: Recalled


def scores(fit: EarlierFit, location: Floats, components: Floats, values: Floats) -> Floats:
    distances: Floats = np.empty((len(values), 2))
    for block in row_blocks(*values.shape):
        centred = values[block] - location
        views = centred[:, fit["kept"]] @ fit["whitener"].T, centred @ components.T
        distances[block] = np.transpose([np.einsum("ij,ij->i", z, z) for z in views])
    distances = np.nan_to_num(recall(fit["recalled"], values, distances), nan=1e300, posinf=1e300)
    everywhere, chosen = np.sqrt(distances).T / np.sqrt(fit["cutoffs"])[:, np.newaxis]
    is_telling = (chosen > 1) | np.isinf(fit["cutoffs"][0])
    return np.asarray(-np.maximum(everywhere, chosen * is_telling))


def reasons(
    fit: EarlierFit, context: _core.Context, centred: Floats
) -> list[list[tuple[int, float]]]:
    whitened = centred[:, fit["kept"]] @ fit["whitener"].T
    shifts = _core.sparse_shifts(context, whitened, fit["whitener"], fit["n_core"])
    return [[(fit["kept"][j], shift) for j, shift in row] for row in shifts]
