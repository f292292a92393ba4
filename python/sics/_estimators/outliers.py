"""The `outliers` option, which the refined estimator and the refined graph share."""

from typing import Any, Literal, TypeAlias

from sics._input.options import check_choice

Outliers: TypeAlias = Literal["auto", "distance", "none"]


def check_outliers(outliers: Any) -> str:
    return check_choice(outliers, "outliers", ["auto", "distance", "none"])


def outlier_problem(n_inliers: int, n: int, *, can_keep: bool = True) -> str | None:
    if 5 * (n - n_inliers) <= n:
        return None
    return (
        f"{n - n_inliers} of {n} rows ({1 - n_inliers / n:.0%}) are set aside as outliers, and the "
        "result describes the others."
    ) + ' Pass outliers="none" to keep them all.' * can_keep
