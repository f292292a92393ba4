"""Two planted sources, found again after a tenth of the rows is replaced by noise."""

import numpy as np
import sics

data = sics.datasets.make_sparse_ica(1500, 10, 4, random_state=4)
dirty = sics.datasets.contaminate(data.X, 0.1, random_state=1)
model = sics.RefinedSICS("auto").fit(dirty.X)

caught = np.sum(dirty.outliers & ~model.inlier_mask_)
wrongly = np.sum(~dirty.outliers & ~model.inlier_mask_)
print(f"Outliers: {caught} of {dirty.outliers.sum()} set aside, and {wrongly} good rows.")
print(f"Sources: {model.n_components_} of 2 found, with {model.n_nonzero_} nonzero loadings.")
for found in model.components_:
    truth = data.unmixing[np.argmax(np.abs(found @ data.mixing))]
    print("\n  found", *(f"{b:5.1f}" for b in found))
    print("  truth", *(f"{b:5.1f}" for b in truth * np.sign(truth @ found) + 0.0))
