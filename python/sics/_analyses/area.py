"""The paper's area rule for stability paths."""

from collections.abc import Sequence

import numpy as np

from sics._typing import Floats, Indices


def area_rule(counts: Sequence[int], probabilities: Floats, p: int) -> tuple[Floats, Indices]:
    """Each path's mean height above ``r / p``, and the variables of positive area, best first."""
    area = probabilities.mean(axis=0) - np.mean(counts) / p
    return area, np.argsort(-area, kind="stable")[: np.sum(area > 1e-12)]
