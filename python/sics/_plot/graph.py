"""A causal graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sics._plot.style import TEXT
from sics._typing import Floats, Mask


def draw_graph(
    ax: Any,
    adjacency: Floats,
    frequencies: Floats,
    labels: Sequence[str],
    doubtful: Mask | None = None,
) -> Any:
    p = len(labels)
    angles = 2 * np.pi * np.arange(p) / p
    box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": "0.4"}
    nodes = [
        ax.text(np.sin(angle), np.cos(angle), name, ha="center", va="center", bbox=box, **TEXT)
        for angle, name in zip(angles, labels, strict=True)
    ]
    for i, j in np.argwhere(adjacency):
        arrow = {
            "arrowstyle": "-|>",
            "color": "C0" if adjacency[i, j] > 0 else "C3",
            "linewidth": 0.3 + 2.2 * frequencies[i, j] ** 2,
            "connectionstyle": "arc3,rad=0.12",
            "linestyle": (0, (2, 2)) if doubtful is not None and doubtful[i, j] else "-",
            "mutation_scale": 14,
            "patchA": nodes[j].get_bbox_patch(),
            "patchB": nodes[i].get_bbox_patch(),
        }
        ax.annotate(
            "", nodes[i].get_position(), nodes[j].get_position(), arrowprops=arrow, zorder=4
        )
    if doubtful is not None and doubtful.any():
        ax.text(0, 0, "dashed: in doubt", transform=ax.transAxes, fontsize="small", color="0.4")
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_axis_off()
    return ax
