"""Which components of a recording and of cells recur. Writes recurring.png.

With `SICS_DATA` set as in docs/data.md, these are an EEG and sorted blood cells. Without, both
tables are simulated.
"""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sics
from scipy.sparse import csr_matrix
from sklearn.preprocessing import normalize

if folder := os.environ.get("SICS_DATA"):
    recording = np.load(Path(folder, "eeg_oset.npz"))["X"]
    data = np.load(Path(folder, "cells_pbmc.npz"))
    counts = csr_matrix((data["data"], data["indices"], data["indptr"]), tuple(data["shape"]))
else:
    recording, rng = sics.datasets.make_sparse_ica(3000, 8, 3).X, np.random.default_rng(0)
    markers = np.equal.outer(rng.integers(4, size=400), np.arange(500) // 20)
    counts = csr_matrix(rng.poisson(0.3 + 2 * markers))

fits = {
    "recording, by RefinedSICS": (sics.RefinedSICS(None), recording),
    "cells, by FactorSICS": (sics.FactorSICS(), (1e4 * normalize(counts, "l1")).log1p()),
}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for ax, (title, (model, X)) in zip(axes, fits.items(), strict=True):
    with warnings.catch_warnings():
        # The components that are only noise are wanted here, for comparison.
        warnings.simplefilter("ignore", sics.GaussianComponentWarning)
        result = sics.reproducibility(model, X)
    print(title, result.scores.round(2))
    result.plot(ax).set_title(title)
figure.savefig("recurring.png", dpi=90)
