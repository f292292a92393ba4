"""RefinedSICS on tables with wrong and missing cells, and on public ones. Arguments pick parts."""

import numpy as np
from harness import duration, header, line, run_parts, timed
from real_data import load
from sics import SICS, InputError, RefinedSICS, datasets, metrics
from sics._typing import Floats
from sklearn.datasets import load_digits

FAULTS = [("wrong", 0.01), ("wrong", 0.03), ("missing", 0.01), ("missing", 0.03)]
HARD_FAULTS = [("wrong", 0.1), ("missing", 0.1), ("missing", 0.2)]
PUBLIC = [
    "airquality",
    "bushfire",
    "colon",
    "crabs",
    "glass_spectra",
    "hbk",
    "htp",
    "htp2",
    "laseri",
    "odds_annthyroid",
    "odds_arrhythmia",
    "odds_cardio",
    "odds_ionosphere",
    "odds_mammography",
    "odds_thyroid",
    "philips",
    "sachs_obs",
    "topgear",
    "wood",
]


def spoilt(X: Floats, fault: str, share: float, seed: int) -> Floats:
    """Wrong cells lie 6 to 14 standard deviations out, on either side."""
    rng = np.random.default_rng(seed)
    spikes = X.std(axis=0) * rng.choice([-1, 1], X.shape) * rng.uniform(6, 14, X.shape)
    return np.where(rng.random(X.shape) < share, spikes if fault == "wrong" else np.nan, X)


def assess(n: int, p: int, fault: str, share: float, seed: int) -> list[float]:
    """For the Laplace source: its error, exact support, coverage, and the seconds taken."""
    data = datasets.make_sparse_ica(n, p, 7, random_state=seed)
    model, took = timed(RefinedSICS(2, missing="estimate").fit, spoilt(data.X, fault, share, seed))
    truth, gains = data.unmixing[0], model.components_ @ data.mixing
    match = np.argmax(np.abs(gains[:, 0]) / np.linalg.norm(gains, axis=1))
    b, errors = model.components_[match], model.standard_errors_[match]
    covered = np.abs(b * np.sign(b @ truth) - truth) <= 1.96 * errors
    error = metrics.loading_error(b / np.linalg.norm(gains[match]), truth)
    return [error, metrics.support_recovery(b, truth).exact, covered[b != 0].mean(), took]


def cells(count: int = 40) -> None:
    header("n", "p", "cells", "error", "exact support", "coverage", "time")
    for n, p in [(3000, 50), (5000, 100)]:
        for fault, share in [("clean", 0.0), *FAULTS, *HARD_FAULTS]:
            scores = np.array([assess(n, p, fault, share, seed) for seed in range(count)])
            (error, *_, took), (_, exact, covered, _) = np.median(scores, 0), scores.mean(axis=0)
            name = f"{share:.0%} {fault}" if share else fault
            line([n, p, name, f"{error:.2f}", f"{exact:.0%}", f"{covered:.0%}", duration(took)])


def growth() -> None:
    header("n, with p = 50", "clean", "1% wrong", "1% missing")
    for n in (10_000, 100_000, 1_000_000):
        faults = [("clean", 0.0), FAULTS[0], FAULTS[2]]
        line([f"{n:,}", *(duration(assess(n, 50, *fault, 0)[3]) for fault in faults)])


def public() -> None:
    header(
        "table", "shape", "rank", "rows set aside", "cells set aside", "time", "scatters for `SICS`"
    )
    for name in ["digits", *PUBLIC]:
        X = load_digits().data if name == "digits" else load(name)["X"]
        model, took = timed(RefinedSICS(missing="estimate").fit, X)
        aside = f"{1 - model.inlier_mask_.mean():.0%}"
        shape, cells = "{} by {}".format(*X.shape), model.cell_mask_.sum()
        line([f"`{name}`", shape, model.rank_, aside, cells, duration(took), first_pair(X)])


def first_pair(X: Floats) -> str:
    for pair in ("robust", "fobi"):
        try:
            SICS(1, scatter=pair, missing="estimate").fit(X)
        except InputError:
            continue
        return pair
    return "too few rows"


if __name__ == "__main__":
    run_parts(cells, growth, public)
