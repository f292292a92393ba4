"""What the safeguards cost on clean data, beside the plain fit. Arguments pick parts."""

from collections.abc import Callable

import numpy as np
from clean_models import CALLS, KEPT, MODELS, compare
from harness import header, line, over_seeds, run_parts
from real_data import (
    high_passed,
    information_reduction,
    labels_of,
    load,
    most_peaked,
    regulon_precision,
    remixed,
    table,
)
from scipy.sparse import csc_array
from sics import FactorSICS, RefinedSICS
from sics._typing import Floats, Mask
from sics.metrics import minimum_distance_index
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

NAMES = ("plain", "defaults")
ASIDE = ("rows set aside", "rows with cells set aside")


def simulations(count: int = 60) -> None:
    header("model", "plain fit's error", "error ratio", "source lost", "source called noise")
    results = {name: over_seeds(count, compare, name) for name in MODELS}
    for name, result in {**results, "all": np.concatenate(list(results.values()))}.items():
        errors, lost, miscalled = result.transpose(2, 1, 0)
        figures = f"{np.median(errors[0]):.3f}", f"{np.median(errors[1] / errors[0]):.2f}"
        line([name.replace("_", " "), *figures, *map(np.count_nonzero, (lost[1], miscalled[1]))])


def losses(name: str, seed: int) -> list[float]:
    X, group, options = KEPT[name](np.random.default_rng(seed))
    model = RefinedSICS(n_jobs=1, **options).fit(X)
    is_mended = model.cell_mask_.any(axis=1) & model.inlier_mask_
    return [1 - model.inlier_mask_[group].mean(), is_mended.mean()]


def at_risk(count: int = 40) -> None:
    header("table", "rows at risk set aside", "at worst", "rows with a cell replaced", "at worst")
    for name in KEPT:
        shares = over_seeds(count, losses, name).T
        line([name, *(f"{f(own):.1%}" for own in shares for f in (np.mean, np.max))])


def most_varying(name: str) -> Floats:
    """Up to 2000 columns, as a dense table."""
    X = csc_array(table(name))
    variances = X.power(2).mean(axis=0) - X.mean(axis=0) ** 2
    return np.ascontiguousarray(X[:, np.argsort(-variances, kind="stable")[:2000]].toarray())


def labelled() -> None:
    ranks = (2, 5, 10, 20, 50)
    columns = [f"`max_rank={rank}`" for rank in ranks]
    header("table", "groups", "`RefinedSICS()`", *columns, "`FactorSICS(20)`")
    names = ("cells_pbmc", "words_newsgroups", "genotypes_hapmap", "colon")
    tables = {f"`{name}`": (most_varying(name), labels_of(name)) for name in names}
    cells, labels = tables["`cells_pbmc`"]
    tables["`cells_pbmc`, scaled"] = np.minimum(scale(cells), 10), labels
    tables["breast cancer"] = load_breast_cancer(return_X_y=True)
    for name, (X, labels) in tables.items():
        models = [RefinedSICS(), *(RefinedSICS(max_rank=rank) for rank in ranks), FactorSICS(20)]
        groups = [labels == label for label in np.unique(labels)]
        masks = [model.fit(X).inlier_mask_ for model in models]
        worst = (max(1 - mask[group].mean() for group in groups) for mask in masks)
        line([name, len(groups), *(f"{share:.1%}" for share in worst)])


def compare_on(label: str, X: Floats, k: int | None, score: Callable[[RefinedSICS], str]) -> None:
    models = [RefinedSICS(k, **options).fit(X) for options in CALLS]
    shares = (1 - models[1].inlier_mask_.mean(), models[1].cell_mask_.any(axis=1).mean())
    line([label, *map(score, models), *(f"{share:.2%}" for share in shares)])


def recordings() -> None:
    header("dependence removed", *NAMES, *ASIDE)

    def show(label: str, fitted: Floats, scored: Floats) -> None:
        def score(model: RefinedSICS) -> str:
            return f"{information_reduction(scored, model.components_):.2f}"

        compare_on(label, fitted, None, score)

    names = ("foetal_ecg", "audio_mix", "eeg_eeglab", "eeg_oset", "eeg_bci2000", "meg_neuromag")
    tables = {name: load(name)["X"].astype(float) for name in names}
    for name, X in tables.items():
        show(f"`{name}`", X, X)
        if name == "eeg_bci2000":
            filtered = high_passed(X, float(load(name)["sfreq"]))
            show("`eeg_bci2000`, above 1 Hz", filtered, filtered)
    # With three rows a column, a fit can remove dependence that is only chance.
    X = tables["meg_neuromag"]
    show("`meg_neuromag`, on rows held out", *np.split(X, [4 * len(X) // 5]))


def genes() -> None:
    header("precision", *NAMES, *ASIDE)
    for name, k in (("genes_saureus", 29), ("genes_ecoli", 92)):
        X, regulons = load(name)["X"].astype(float), load(name)["truth"].astype(bool)

        def score(model: RefinedSICS, X: Floats = X, regulons: Mask = regulons) -> str:
            return f"{regulon_precision(model.transform(X), regulons):.3f}"

        compare_on(f"`{name}`", X, k, score)


def remix_errors(sources: Floats, seed: int) -> list[float]:
    X, mixing = remixed(sources, 0, seed)
    models = (RefinedSICS(None, n_jobs=1, **options).fit(X) for options in CALLS)
    return [minimum_distance_index(model.components_, mixing) for model in models]


def remixes(count: int = 60) -> None:
    header("error", *NAMES)
    errors = over_seeds(count, remix_errors, most_peaked("eeg_eeglab", 8, 8000))
    line(["8 EEG sources, remixed", *(f"{error:.3f}" for error in np.median(errors, axis=0))])


if __name__ == "__main__":
    run_parts(simulations, at_risk, labelled, recordings, genes, remixes)
