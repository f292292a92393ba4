"""Public data sets with known answers, and the scores that the benchmarks give on them.

The files are not part of this project. They are read from the folder that `SICS_DATA` names, as
``NAME.npz`` with the table in ``X``; docs/data.md says how to make them.
"""

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt
from scipy.sparse import csr_array, diags_array
from scipy.stats import differential_entropy
from sics._typing import Floats, Indices, Mask
from sklearn.decomposition import FastICA
from sklearn.feature_extraction.text import TfidfTransformer


def load(name: str) -> Any:
    if not os.environ.get("SICS_DATA"):
        sys.exit("Set SICS_DATA to the folder of the public data sets; see docs/data.md.")
    return np.load(Path(os.environ["SICS_DATA"], f"{name}.npz"))


def information_reduction(X: Floats, unmixing: Floats) -> float:
    """MIR: the mutual information of the columns less that of the components, in bits a row."""
    # Recorded values are quantised, and the entropy estimate needs them distinct.
    jitter = np.random.default_rng(0).standard_normal((len(X), 1))
    columns = differential_entropy(X + 1e-6 * X.std(axis=0) * jitter).sum()
    components = differential_entropy(X @ unmixing.T).sum()
    return float((columns - components + np.linalg.slogdet(unmixing)[1]) / np.log(2))


def locked_share(X: Floats, unmixing: Floats, beats: Indices) -> float:
    """The most that any component's mean beat, 24 rows long, explains of its variance."""
    scores = (X - X.mean(axis=0)) @ unmixing.T
    whole = beats[(beats >= 12) & (beats < len(X) - 12)]
    mean_beat = scores[whole[:, np.newaxis] + np.arange(-12, 12)].mean(axis=0)
    return float(np.max(len(whole) * np.sum(mean_beat**2, axis=0) / np.sum(scores**2, axis=0)))


def most_peaked(name: str, count: int, n_rows: int) -> Floats:
    sources = FastICA(random_state=0, max_iter=1000).fit_transform(load(name)["X"][:n_rows])
    return np.asarray(sources[:, np.argsort(-np.mean(sources**4, axis=0))[:count]])


def remixed(sources: Floats, glitches: float, seed: int) -> tuple[Floats, Floats]:
    """Sources made independent by cyclic shifts and then mixed at random, and the mixing.

    That share of the rows becomes Gaussian noise, ten times as wide as each column.
    """
    rng, (n, p) = np.random.default_rng(seed), sources.shape
    shifted = np.transpose([np.roll(s, rng.integers(n)) for s in (sources / sources.std(axis=0)).T])
    mixing = rng.standard_normal((p, p))
    X = shifted @ mixing.T
    spoilt = rng.choice(n, int(glitches * n), replace=False)
    X[spoilt] = rng.standard_normal((len(spoilt), p)) * 10 * X.std(axis=0)
    return X, mixing


def high_passed(X: Floats, rate: float) -> Floats:
    """Above 1 Hz, as an EEG is filtered for ICA. `rate` is in rows a second."""
    return np.asarray(sosfiltfilt(butter(4, 1, "high", fs=rate, output="sos"), X, axis=0))


def regulon_precision(scores: Floats, regulons: Mask) -> float:
    """The mean over regulators of five genes or more of the best component's average precision."""
    regulons = regulons[:, regulons.sum(axis=0) >= 5]
    best = np.zeros(regulons.shape[1])
    for sizes in np.abs(scores - np.median(scores, axis=0)).T:
        members = regulons[np.argsort(-sizes)]
        precisions = members.cumsum(axis=0) / np.arange(1, len(members) + 1)[:, np.newaxis]
        best = np.maximum(best, np.average(precisions, axis=0, weights=members))
    return float(best.mean())


def regulon_f1(mixing: Floats, regulons: Mask) -> float:
    """The mean over the same regulators of the best F1 of any source's list of genes."""
    regulons, lists = regulons[:, regulons.sum(axis=0) >= 5], mixing != 0
    shared = lists.T.astype(float) @ regulons
    sizes = np.add.outer(lists.sum(axis=0), regulons.sum(axis=0))
    return float(np.max(2 * shared / sizes, axis=0).mean())


def label_precision(scores: Floats, labels: Any) -> float:
    """The mean over labels of the average precision of the best source, with its better sign."""
    members = np.equal.outer(labels, np.unique(labels))
    best = np.zeros(members.shape[1])
    for values in (*scores.T, *-scores.T):
        ordered = members[np.argsort(values, kind="stable")]
        precisions = ordered.cumsum(axis=0) / np.arange(1, len(labels) + 1)[:, np.newaxis]
        best = np.maximum(best, np.average(precisions, axis=0, weights=ordered))
    return float(best.mean())


def counts(name: str) -> Any:
    parts = load(name)
    positions = parts["indices"].astype(np.int32), parts["indptr"].astype(np.int32)
    return csr_array((parts["data"].astype(float), *positions), shape=tuple(parts["shape"]))


def log_normalised(cells: Any) -> Any:
    """``log(1 + x)``, once each row adds up to 10,000."""
    return csr_array(diags_array(1e4 / cells.sum(axis=1)) @ cells).log1p()


@cache
def table(name: str) -> Any:
    """A wide table, as its users would prepare it. The peers take no gaps, so those get their
    column's mean."""
    if name == "cells_pbmc":
        return log_normalised(counts(name))
    if name == "words_newsgroups":
        return TfidfTransformer(sublinear_tf=True).fit_transform(counts(name))
    X = load(name)["X"].astype(float)
    if name == "genotypes_hapmap":
        return np.ma.masked_less(X, 0).filled(np.mean(X, axis=0, where=X >= 0))
    return np.log(X) if name == "colon" else np.ascontiguousarray(X.T)


def labels_of(name: str) -> Any:
    return load(name)["truth" if name == "colon" else "labels"]
