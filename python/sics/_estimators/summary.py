"""What the summaries of the estimators share."""

from __future__ import annotations

import numpy as np

from sics._typing import Floats, Indices

#: The most columns that are named for one component.
MAX_LISTED = 10
_WIDTH = 100


class Summary(str):
    """Text that shows as itself at a prompt, without `print`."""

    def __repr__(self) -> str:
        return str(self)


def leading(loadings: Floats, limit: int = MAX_LISTED) -> Indices:
    """The columns of the largest loadings that are not zero, largest first."""
    order = np.argsort(-np.abs(loadings), kind="stable")
    return order[: min(np.count_nonzero(loadings), limit)]


def listing(items: list[str], count: int) -> list[str]:
    """Indented lines with these of `count` items. No item is split."""
    rest = [f"and {count - len(items)} more"] * (count > len(items))
    lines: list[str] = []
    for item in items + rest:
        if lines and len(lines[-1]) + len(item) + 3 <= _WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"  {item},")
    return [*lines[:-1], lines[-1][:-1]] if lines else []
