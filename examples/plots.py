"""Planted loadings recovered under outliers, and three plots. Writes overview.png and paths.png."""

import matplotlib.pyplot as plt
import numpy as np
import sics

data = sics.datasets.make_sparse_ica(1500, 10, 4, random_state=4)
X = sics.datasets.contaminate(data.X, 0.1, random_state=1).X
model = sics.RefinedSICS(2).fit(X)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
sics.plot.scores(model, X, ax=left)
sics.plot.loadings(model, ax=right)
used = model.components_.any(axis=0)
for offset, found in zip((-0.2, 0.2), model.components_, strict=True):
    truth = data.unmixing[np.argmax(np.abs(found @ data.mixing))]
    truth = (truth * np.sign(truth @ found))[used]
    label = "truth" if offset > 0 else None
    right.plot(truth[truth != 0], np.flatnonzero(truth) + offset, "wo", mec="black", label=label)
right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
figure.savefig("overview.png", dpi=90)

diabetes = sics.datasets.load_diabetes(as_frame=True).X
sics.plot.loading_paths(diabetes).figure.savefig("paths.png", dpi=90)
