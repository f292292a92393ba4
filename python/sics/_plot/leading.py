"""A table of the leading columns of some components."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sics._plot.style import TEXT
from sics._typing import Floats

_COUNT = 5
_MAX_LETTERS = 12


def draw_leading(ax: Any, loadings: Floats, names: Any, labels: Sequence[str]) -> None:
    """A row for each row of `loadings`, whose largest are named and coloured."""
    columns = np.argsort(-np.abs(loadings), axis=1, kind="stable")[:, :_COUNT]
    sizes = np.ma.masked_equal(np.take_along_axis(loadings, columns, axis=1), 0)
    sizes /= np.abs(sizes[:, :1])
    mesh = ax.pcolormesh(sizes, cmap="RdBu_r", vmin=-2, vmax=2, edgecolors="white", linewidth=1)
    for row, place in zip(*sizes.nonzero(), strict=True):
        label = labels[columns[row, place]]
        text = label if len(label) <= _MAX_LETTERS else f"{label[:5]}…{label[6 - _MAX_LETTERS :]}"
        ax.text(place + 0.5, row + 0.5, text, ha="center", va="center", size="x-small", **TEXT)
    ax.set_yticks(np.arange(len(names)) + 0.5, names, size="small")
    ax.set(xticks=[], xlabel="leading columns", ylim=(max(len(names), 1), 0), frame_on=False)
    bar = ax.figure.colorbar(
        mesh, ax=ax, label="size over the largest", ticks=[-1, 0, 1], aspect=40
    )
    bar.ax.set_ylim(-1, 1)
