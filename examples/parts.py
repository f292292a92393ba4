"""Flags defective parts, and names the tests at fault. Writes defects.png and cells.png.

With `SICS_DATA` set as in docs/data.md, the tables are real. Without, they are simulated.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import sics


def table(name: str) -> pd.DataFrame:
    if os.environ.get("SICS_DATA"):
        data = np.load(Path(os.environ["SICS_DATA"], f"{name}.npz"))
        return pd.DataFrame(data["X"], columns=data["names"])
    X = sics.datasets.make_sparse_ica(500, 10, 4).X
    X[[40, 300], [2, 7]] += 20 * X.std(axis=0)[[2, 7]]
    return pd.DataFrame(X)


parts = table("htp")
detector = sics.OutlierDetector().fit(parts)
for row, shifts in detector.explain(parts).items():
    print(f"part {row}:", ", ".join(list(shifts)[:5]))
cars = sics.RefinedSICS(missing="estimate").fit(table("topgear"))
for ax, name in (
    (sics.plot.outliers(detector, parts), "defects"),
    (sics.plot.cells(cars), "cells"),
):
    ax.figure.set_size_inches(8, 3.2)
    ax.figure.savefig(f"{name}.png", dpi=90)
