"""RefinedSICS on real recordings, beside FastICA, Picard and AMICA. Arguments pick parts."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import duration, header, line, run_parts
from picard import Picard
from real_data import information_reduction, load, locked_share, most_peaked, remixed
from sics import RefinedSICS
from sics._typing import Floats
from sics.metrics import minimum_distance_index
from sklearn.decomposition import FastICA


def amica(X: Floats) -> Floats:
    from jamica import Amica, AmicaConfig

    fit = Amica(AmicaConfig(max_iter=600), random_state=0).fit(X.T)
    return np.asarray(fit.unmixing_matrix_sensor_)


def unmixing(model: Any, X: Floats) -> Floats:
    return np.asarray(model.fit(X).components_)


Method = Callable[[Floats], Floats]
OURS: Method = partial(unmixing, RefinedSICS(None))
PEERS: dict[str, Method] = {
    "FastICA": partial(unmixing, FastICA(random_state=0)),
    "Picard": partial(unmixing, Picard(random_state=0)),
    "Picard, not orthogonal": partial(unmixing, Picard(ortho=False, extended=True, random_state=0)),
}


def recordings(methods: dict[str, Method] | None = None) -> None:
    eeg, ecg, audio = (load(name) for name in ("eeg_eeglab", "foetal_ecg", "audio_mix"))
    brain, heart, sound = (data["X"].astype(float) for data in (eeg, ecg, audio))
    dense: Method = partial(unmixing, RefinedSICS(None, None))
    methods = methods or {"`RefinedSICS(None)`": OURS, "`RefinedSICS(None, None)`": dense, **PEERS}
    header("", "EEG: MIR", "EEG: time", "ECG: MIR", "ECG: foetal share", "audio: error")
    for name, method in methods.items():
        start = time.perf_counter()
        of_brain = method(brain)
        took, of_heart = time.perf_counter() - start, method(heart)
        line(
            [
                name,
                f"{information_reduction(brain, of_brain):.2f}",
                duration(took),
                f"{information_reduction(heart, of_heart):.2f}",
                f"{locked_share(heart, of_heart, ecg['ref_foetal_peaks']):.2f}",
                f"{minimum_distance_index(method(sound), audio['truth']):.3f}",
            ]
        )


def remixes(count: int = 20) -> None:
    audio = load("audio_mix")
    families = {
        "5 heart sources": most_peaked("foetal_ecg", 5, 2500),
        "8 EEG sources": most_peaked("eeg_eeglab", 8, 8000),
        "3 sounds": np.linalg.solve(audio["truth"], audio["X"][:10_000].T)[:3].T,
    }
    methods = {"`RefinedSICS(None)`": OURS, **PEERS}
    header("sources", "glitches", *methods)
    for name, sources in families.items():
        for glitches in (0.0, 0.02):
            mixtures = [remixed(sources, glitches, seed) for seed in range(count)]
            errors = (
                [minimum_distance_index(f(X), A) for X, A in mixtures] for f in methods.values()
            )
            line([name, f"{glitches:.0%}", *(f"{np.median(e):.3f}" for e in errors)])


PARTS: dict[str, Callable[[], None]] = {part.__name__: part for part in (recordings, remixes)}
# Apart, as it takes minutes.
PARTS["amica"] = partial(recordings, {"AMICA": amica})

if __name__ == "__main__":
    run_parts("Signals", PARTS)
