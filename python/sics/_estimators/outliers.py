"""The `outliers` option, which the refined estimator and the refined graph share."""

from typing import Any, Literal, TypeAlias

import numpy as np

from sics._errors import DataWarning, warn
from sics._input.options import check_choice
from sics._typing import Mask

Outliers: TypeAlias = Literal["auto", "distance", "none"]


def check_outliers(outliers: Any) -> str:
    return check_choice(outliers, "outliers", ["auto", "distance", "none"])


def warn_of_outliers(inliers: Mask) -> None:
    n_flagged = np.count_nonzero(~inliers)
    if 5 * n_flagged > len(inliers):
        warn(
            f"{n_flagged} of {len(inliers)} rows ({n_flagged / len(inliers):.0%}) are set aside as "
            'outliers, and the result describes the others. Pass outliers="none" to keep them all.',
            DataWarning,
        )
