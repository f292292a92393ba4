"""Separates a recording, and removes its most striking source. Writes recording.png.

With `SICS_DATA` set as in docs/data.md, the recording is the ECG of a pregnant woman, from
eight electrodes on her skin. Without, it is the short EEG that comes with matplotlib.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sics
from matplotlib.cbook import get_sample_data

if os.environ.get("SICS_DATA"):
    X = np.load(Path(os.environ["SICS_DATA"], "foetal_ecg.npz"))["X"]
else:
    X = np.fromfile(str(get_sample_data("eeg.dat", asfileobj=False))).reshape(-1, 4)

model = sics.RefinedSICS("auto").fit(X)
# A heart spans several components. They are those whose bursts coincide with the first one's.
bursts = model.transform(X) ** 2
strong = np.flatnonzero(np.corrcoef(bursts[:, 0], bursts.T)[0, 1:] > 0.2)
cleaned = model.remove(X, strong)
print(f"{model.n_components_} components; {np.sum(~model.inlier_mask_)} rows set aside")
print("shares of the variance:", model.explained_variance_ratio_.round(3))

figure, axes = plt.subplot_mosaic("ac\nbc", figsize=(10, 4.4), layout="constrained")
axes["a"].plot(X[:, 0], linewidth=0.6)
axes["a"].set(title="first channel", xlim=(0, len(X)))
axes["b"].plot(cleaned[:, 0], linewidth=0.6)
axes["b"].set(title=f"less components {strong.tolist()}", xlabel="row", xlim=(0, len(X)))
sics.plot.signals(model, X, ax=axes["c"]).set_title("components", loc="left")
figure.savefig("recording.png", dpi=90)
