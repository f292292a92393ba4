"""The paper's area rule for stability paths."""

from collections.abc import Sequence

import numpy as np

from sics._typing import Floats, Indices


def area_above_guessing(counts: Sequence[int], probabilities: Floats, p: int) -> Floats:
    """Each path's mean height above ``r / p``."""
    return np.asarray(probabilities.mean(axis=0) - np.mean(counts) / p)


def positive(area: Floats) -> Indices:
    """The variables of positive area, best first."""
    return np.argsort(-area, kind="stable")[: np.sum(area > 1e-12)]
