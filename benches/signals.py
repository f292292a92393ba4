"""RefinedSICS on real recordings, beside FastICA, Picard and AMICA. Arguments pick parts."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from harness import duration, header, line, run_parts, timed
from picard import Picard
from real_data import information_reduction, load, locked_share, most_peaked, remixed
from sics import RefinedSICS
from sics._typing import Floats
from sics.metrics import minimum_distance_index
from sklearn.decomposition import FastICA
from slow_peers import measured_or_stored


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


def scores(method: Method) -> list[float]:
    eeg, ecg, audio = (load(name) for name in ("eeg_eeglab", "foetal_ecg", "audio_mix"))
    brain, heart, sound = (data["X"].astype(float) for data in (eeg, ecg, audio))
    of_heart, (of_brain, took) = method(heart), timed(method, brain)
    return [
        information_reduction(brain, of_brain),
        took,
        information_reduction(heart, of_heart),
        locked_share(heart, of_heart, ecg["ref_foetal_peaks"]),
        minimum_distance_index(method(sound), audio["truth"]),
    ]


def recordings() -> None:
    dense: Method = partial(unmixing, RefinedSICS(None, None))
    methods = {"`RefinedSICS(None)`": OURS, "the same, with dense loadings": dense, **PEERS}
    results = {name: scores(method) for name, method in methods.items()}
    has_amica = find_spec("jamica") is not None
    results["AMICA"] = measured_or_stored("AMICA", "recordings", has_amica, partial(scores, amica))
    header("method", "EEG: MIR", "EEG: time", "ECG: MIR", "ECG: foetal share", "sounds: error")
    for name, (brain, took, heart, share, error) in results.items():
        line([name, f"{brain:.2f}", duration(took), f"{heart:.2f}", f"{share:.2f}", f"{error:.3f}"])


def remixes(count: int = 60) -> None:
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


if __name__ == "__main__":
    run_parts(recordings, remixes)
