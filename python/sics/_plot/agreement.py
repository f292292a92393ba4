"""The reproducibility of each component."""

from typing import Any

import numpy as np

from sics._typing import Floats, Mask


def draw_agreement(ax: Any, correlations: Floats, significant: Mask) -> Any:
    """`correlations` has a row for each split."""
    positions, scores = np.arange(len(significant)), correlations.mean(axis=0)
    splits = np.tile(positions, len(correlations)), correlations.ravel()
    ax.plot(*splits, "_", color="0.7", markersize=5, label="one split")
    for chosen, face, label in (
        (significant, "C0", "mean"),
        (~significant, "white", "mean, not significant"),
    ):
        if chosen.any():
            ax.plot(
                positions[chosen],
                scores[chosen],
                "o",
                color="C0",
                markerfacecolor=face,
                label=label,
            )
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="component", ylabel="correlation between halves", ylim=(-0.02, 1.03))
    ax.set_xlim(-0.7, len(positions) - 0.3)
    ax.legend(loc="lower left", fontsize="small")
    return ax
