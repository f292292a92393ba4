"""Paths against the number of nonzero loadings."""

from collections.abc import Sequence
from typing import Any

from sics._plot.style import MAX_NAMED, TEXT
from sics._runtime.extras import import_extra
from sics._typing import Floats


def draw_stability(
    ax: Any, counts: Any, probabilities: Floats, guessing: Any, labels: Sequence[str], selected: Any
) -> Any:
    ax.plot(counts, guessing, "k--", linewidth=1, label="random guessing")
    draw_paths(ax, counts, probabilities, labels, selected)
    ax.set_ylabel("selection probability")
    if ax.get_yscale() == "linear":
        ax.set_ylim(-0.02, 1.02)
    return ax


def draw_paths(ax: Any, counts: Any, paths: Floats, labels: Sequence[str], named: Any) -> None:
    marker = "o" if len(counts) == 1 else None
    handles, named = [line for line in ax.lines if line.get_linestyle() == "--"], named[:MAX_NAMED]
    texts = [line.get_label() for line in handles]
    others = [j for j in range(len(labels)) if j not in named]
    for j in named:
        handles += ax.plot(
            counts, paths[:, j], marker=marker, linewidth=2, zorder=3, label=labels[j]
        )
        texts.append(labels[j])
    if others:
        handles.append(
            ax.plot(counts, paths[:, others], color="0.75", marker=marker, linewidth=1)[0]
        )
        listed = "\n".join(labels[j] for j in others)
        texts.append(listed if len(others) <= 8 else f"{len(others)} others")
    # Texts are set afterwards, since a legend drops those that start with an underscore.
    legend = ax.legend(
        handles, [" "] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, label in zip(legend.get_texts(), texts, strict=True):
        text.set(text=label, **TEXT)
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(import_extra("matplotlib.ticker").MaxNLocator(integer=True))
    ax.set_xlabel("nonzero loadings, r")
