"""Removes the blinks from an EEG in MNE-Python. Writes eeg.png.

With `SICS_DATA` set as in docs/data.md, the recording is EEGLAB's sample. Without, it is
simulated.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import sics

mne.set_log_level("warning")
if os.environ.get("SICS_DATA"):
    data = np.load(Path(os.environ["SICS_DATA"], "eeg_eeglab.npz"))
    names, microvolts = data["names"].tolist(), data["X"].T.astype(float)
else:
    names = ["EOG1", "FPz", "Oz", "Cz"] + [f"{row}{k}" for row in "FCP" for k in range(1, 7)]
    rng = np.random.default_rng(0)
    blink = np.convolve(np.arange(8000) % 600 == 300, 300 * np.hanning(40), "same")
    microvolts = 3 * rng.normal(size=(22, 21)) @ rng.laplace(size=(21, 8000))
    microvolts += np.outer(np.r_[1, 0.8, 0, 0.1, np.repeat([0.3, 0.1, 0], 6)], blink)

types = ["eog" if name.startswith("EOG") else "eeg" for name in names]
raw = mne.io.RawArray(1e-6 * microvolts, mne.create_info(names, 128, types))
raw.set_montage("easycap-M1", match_case=False).filter(1, None).set_eeg_reference()

ica = sics.mne.fit_ica(raw)
ica.exclude = ica.find_bads_eog(raw)[0]
cleaned = ica.apply(raw.copy())
print(f"{ica.n_components_} components, of which MNE finds {len(ica.exclude)} to follow the eyes")

figure, axes = plt.subplot_mosaic("abcdefgh;tttttttt", figsize=(10, 4), layout="constrained")
ica.plot_components(range(8), axes=[axes[key] for key in "abcdefgh"], show=False)
for recording, label in ((raw, "recorded"), (cleaned, "cleaned")):
    axes["t"].plot(raw.times, 1e6 * recording.get_data("FPz")[0], linewidth=0.6, label=label)
axes["t"].set(xlabel="seconds", ylabel="FPz (µV)", xlim=(0, 60))
axes["t"].legend(loc="upper right", ncols=2)
figure.savefig("eeg.png", dpi=90)
