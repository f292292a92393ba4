"""The `outliers` option, which the refined estimator and the refined graph share."""

from typing import Any, Literal, TypeAlias

from sics._input.options import check_choice

Outliers: TypeAlias = Literal["auto", "distance", "none"]


def check_outliers(outliers: Any) -> str:
    return check_choice(outliers, "outliers", ["auto", "distance", "none"])
