"""From counts of cells by genes to named gene programs. Writes programs.png.

With `SICS_DATA` set as in docs/data.md, these are sorted blood cells. Without, they are simulated.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sics
from anndata import AnnData
from anndata.utils import make_index_unique
from scipy.sparse import csr_matrix
from sklearn.preprocessing import normalize


def counts() -> AnnData:
    if os.environ.get("SICS_DATA"):
        data = np.load(Path(os.environ["SICS_DATA"], "cells_pbmc.npz"))
        X = csr_matrix((data["data"], data["indices"], data["indptr"]), tuple(data["shape"]))
        kinds, genes = data["labels"], data["names"]
    else:
        rng = np.random.default_rng(0)
        kinds, genes = rng.integers(4, size=800), [f"gene{j}" for j in range(1000)]
        markers = np.equal.outer(kinds, np.arange(1000) // 20)
        X = csr_matrix(rng.poisson(rng.uniform(0.05, 0.5, 1000) + 2 * markers))
    cells = pd.DataFrame({"kind": kinds}).rename(index=str)
    return AnnData(
        X, cells, pd.DataFrame(index=make_index_unique(pd.Index(genes))), layers={"counts": X}
    )


adata = counts()
adata.X = (1e4 * normalize(adata.layers["counts"], "l1")).log1p()
adata.var["expressed"] = np.ravel((adata.X > 0).sum(axis=0)) >= 3

model = sics.anndata.factors(adata, mask_var="expressed")
print(model.summary())

# The fit has not seen the kinds of cell.
means = pd.DataFrame(adata.obsm["X_sics"]).groupby(adata.obs["kind"].to_numpy()).mean()
figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 6), sharey=True, width_ratios=[3, 2], layout="constrained"
)
sics.plot.loadings(model, ax=left)
mesh = right.pcolormesh(means.T, cmap="RdBu_r", vmin=-3, vmax=3, edgecolors="white", linewidth=1)
right.set_xticks(np.arange(len(means)) + 0.5, means.index, rotation=40, ha="right", size="small")
figure.colorbar(mesh, label="mean score", aspect=40, extend="both")
figure.savefig("programs.png", dpi=90)
