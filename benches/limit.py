"""The share of sources found against n and p, in the paper's model. Writes limit.png."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from harness import header, line, over_seeds, run_parts
from hidden_models import FOUND, Planted, cancelling
from sics import SICS, RefinedSICS
from sics._typing import Floats
from sklearn.decomposition import FastICA

ROWS = (250, 500, 1000, 2000, 4000)
COLUMNS = (20, 50, 100, 200, 500, 1000, 2000)
#: Each gives the scores of its components. FastICA fits all, and the nearest counts.
METHODS: dict[str, Callable[[Planted], Floats]] = {
    "told the support": lambda d: RefinedSICS(1, None).fit_transform(d.X[:, d.supports[0]]),
    "RefinedSICS": lambda d: RefinedSICS(1).fit_transform(d.X),
    "SICS": lambda d: SICS(1, 10).fit_transform(d.X),
    "FastICA": lambda d: FastICA(random_state=0).fit_transform(d.X),
}
PEERS = np.array([name in ("SICS", "FastICA") for name in METHODS])


def found(p: int, tried: Floats, seed: int) -> Floats:
    data, methods = cancelling(max(ROWS), p, ["laplace"], seed), list(METHODS.values())
    results = np.full(tried.shape, np.nan)
    for method, row in np.argwhere(tried):
        part = data.head(ROWS[row])
        results[method, row] = part.matches(methods[method](part)).max() > FOUND
    return results


def limit(count: int = 20) -> None:
    shares = np.full((len(METHODS), len(ROWS), len(COLUMNS)), np.nan)
    header("p", "method", *(f"n = {n}" for n in ROWS))
    for column, p in enumerate(COLUMNS):
        # The peers need more rows than columns, and take hours where they have long found nothing.
        is_hopeful = (np.array(ROWS) > p + 1) & (column == 0 or shares[:, :, column - 1] > 0)
        shares[:, :, column] = over_seeds(count, found, p, ~PEERS[:, None] | is_hopeful).mean(0)
        for name, row in zip(METHODS, shares[:, :, column], strict=True):
            line([p, name, *("-" if np.isnan(share) else f"{share:.0%}" for share in row)])
    draw(shares)


def draw(shares: Floats) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(8.5, 5.6), layout="constrained")
    for ax, name, table in zip(axes.flat, METHODS, shares, strict=True):
        ax.imshow(table, cmap="Blues", vmin=0, vmax=1.15, origin="lower", aspect="auto")
        for (row, column), share in np.ndenumerate(table):
            text = "\N{EN DASH}" if np.isnan(share) else f"{100 * share:.0f}"
            ax.text(column, row, text, ha="center", va="center", c="w" if share > 0.6 else "k")
        ax.set_xticks(range(len(COLUMNS)), map(str, COLUMNS))
        ax.set_yticks(range(len(ROWS)), map(str, ROWS))
        ax.set(title=name, xlabel="columns, p", ylabel="rows, n")
    figure.suptitle("Data sets in which the source is found, in percent")
    figure.savefig("limit.png", dpi=90)


if __name__ == "__main__":
    run_parts(limit)
