"""The `time_series` and `groups` options, and the blocks of rows that follow from them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from sics import _core
from sics._errors import InputError
from sics._input.frames import is_chunked
from sics._input.options import check_flag, is_auto
from sics._records import NO_ROWS, Arrangement, Positions
from sics._runtime.threads import context
from sics._typing import Floats

TimeSeries: TypeAlias = bool | Literal["auto"]
#: A label for each row, in a list, an array or a column of any frame.
Groups: TypeAlias = Any


def check_time_series(time_series: TimeSeries) -> bool | None:
    """`None` leaves it to the data."""
    if is_auto(time_series, "time_series"):
        return None
    return check_flag(time_series, 'time_series, if not "auto",')


def check_groups(groups: Groups, n: int) -> Positions:
    """Numbers for the labels, in order of their first rows. They are empty without labels."""
    if groups is None:
        return NO_ROWS
    groups = groups.compute() if is_chunked(groups) else groups
    labels = np.array(groups, dtype=object if isinstance(groups, list | tuple) else None)
    if labels.shape not in ((n,), (n, 1)):
        raise InputError(
            f"groups must hold one label for each of the {n} rows of X, but its shape is "
            f"{labels.shape}. Pass the labels themselves, such as a column of subjects."
        )
    numbers: dict[Any, int] = {}
    try:
        codes = [numbers.setdefault(label, len(numbers)) for label in labels.ravel().tolist()]
    except TypeError:
        raise InputError("groups must hold labels such as numbers or text. Convert them.") from None
    if np.ma.is_masked(groups) or any(map(_is_missing, numbers)):
        raise InputError(
            "groups has missing labels. Give each such row a label of its own, or leave it out."
        )
    return np.array(codes, dtype=np.uintp)


def _is_missing(label: Any) -> bool:
    """NaN differs from itself, and pandas' NA cannot say whether it does."""
    differs = label != label
    return label is None or not isinstance(differs, bool | np.bool_) or bool(differs)


def check_arrangement(time_series: TimeSeries, groups: Groups, n: int) -> Arrangement:
    return Arrangement(check_time_series(time_series), NO_ROWS, check_groups(groups, n), NO_ROWS)


def with_copies(arrangement: Arrangement, values: Floats, n_jobs: int | None) -> Arrangement:
    """`values` are as they were given, so that the copies of a row still have its missing cells."""
    return replace(
        arrangement, originals=_core.originals(context(n_jobs), values, arrangement.groups)
    )


def resampling_blocks(
    values: Floats, arrangement: Arrangement, least: int, n_jobs: int | None
) -> tuple[Positions, str | None]:
    """For each row, the block that it is drawn with, and any warning of dependence that is ignored.

    Groups are cut only if they are fewer than the `least`. Independent rows get no blocks.
    """
    found = _core.blocks(context(n_jobs), values, arrangement, least)
    return found["blocks"], serial_problem(found["is_serial"], arrangement)


def serial_problem(
    is_serial: bool,
    arrangement: Arrangement,
    harm: str = "tests, standard errors and frequencies are overconfident",
) -> str | None:
    """The warning for rows that depend on each other, if the user has said that they do not.
    Groups that lie together are such a dependence, and are allowed for."""
    if not is_serial or arrangement.time_series is not False or len(arrangement.groups):
        return None
    return (
        f"Rows of X depend on those before them, so {harm}. Pass time_series=True, or leave it out."
    )
