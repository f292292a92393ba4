"""What all plots share."""

from typing import Any

from sics._runtime.extras import import_extra

#: Column names are shown as they are, never as mathematics.
TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
MAX_NAMED = 10


def axes(ax: Any) -> Any:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot").subplots(layout="constrained")[1]
