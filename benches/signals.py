"""RefinedSICS on real recordings, beside FastICA, Picard and AMICA. Arguments pick parts."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import duration, header, line, run_parts, seconds, spread
from picard import Picard
from real_data import information_reduction, load, locked_share, most_peaked, remixed
from sics import SICS, RefinedSICS, _core, datasets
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


def laplace_mixture(p: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    return rng.laplace(size=(10_000, p)) @ rng.normal(size=(p, p))


def speed() -> None:
    families = {"EEG": [load("eeg_eeglab")["X"].astype(float)] * 3}
    families |= {
        f"Laplace, p = {p}": [laplace_mixture(p, s) for s in range(5)] for p in (16, 64, 128)
    }
    header("data", "`RefinedSICS(None)`", "FastICA", "Picard", "ours over FastICA")
    for name, tables in families.items():
        methods = [OURS, PEERS["FastICA"], PEERS["Picard"]]
        times = np.array([seconds(*(partial(f, X) for f in methods), rounds=1) for X in tables])
        line(
            [
                name,
                *map(duration, np.median(times, axis=0)),
                spread(times[:, 0] / times[:, 1]),
            ]
        )
    X = datasets.make_sparse_ica(1_000_000, 20).X
    ours, published = seconds(partial(RefinedSICS(2).fit, X), partial(SICS(2, 7).fit, X), rounds=3)
    header("n = 1,000,000, p = 20: `RefinedSICS(2)`", "`SICS(2, 7)`", "ratio")
    line([duration(ours), duration(published), f"{ours / published:.2f}"])


def one_pass() -> None:
    square = np.random.default_rng(0).standard_normal((2000, 2000), dtype=np.float32)
    header("p", "one pass", "GFLOP/s", "share of the single-precision matrix product")
    for p in (16, 32, 64, 128):
        X, context = laplace_mixture(p, 0), _core.Context(_core.available_cores())
        (product,) = seconds(partial(np.matmul, square, square), rounds=2)
        time.sleep(0.3)
        each = _core.time_pass(context, X, 200)
        rate = 4 * X.size * p / each
        line([p, duration(each), f"{rate / 1e9:.0f}", f"{rate * product / (2 * 2000**3):.0%}"])


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (recordings, remixes, speed, one_pass)
}
# Apart, as it takes minutes.
PARTS["amica"] = partial(recordings, {"AMICA": amica})

if __name__ == "__main__":
    run_parts("Signals", PARTS)
