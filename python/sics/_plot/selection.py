"""Selection probabilities against a threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sics._plot.style import TEXT
from sics._typing import Floats

_MAX_SHOWN = 30


def draw_selection(ax: Any, probabilities: Floats, labels: Sequence[str], threshold: float) -> Any:
    shown = np.argsort(-probabilities, kind="stable")[:_MAX_SHOWN]
    colours = np.where(probabilities[shown] > threshold, "C0", "0.75")
    ax.barh(range(len(shown)), probabilities[shown], color=colours)
    ax.axvline(threshold, color="black", linestyle="--", linewidth=1)
    ax.set_yticks(range(len(shown)), [labels[j] for j in shown], **TEXT)
    rest = f" (the {len(shown)} highest of {len(labels)})" if len(shown) < len(labels) else ""
    ax.set(xlabel=f"selection probability{rest}", xlim=(None, 1.02), ylim=(len(shown) - 0.4, -0.6))
    return ax
