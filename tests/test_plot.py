import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from planted import sparse_mixing
from sics import SICS, FactorSICS, RefinedSICS, causal_graph, datasets, plot, stability_selection

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
NAMES = [r"$\nonsense{$", "_hidden", 'a "b"', "цена"]
DIRTY = datasets.contaminate(datasets.make_sparse_ica(800, 4, 4).X, 0.02, scale=1e4)
X = pd.DataFrame(DIRTY.X, columns=NAMES)


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: plot.loadings(SICS(2).fit(X), ax=ax),
        lambda ax: plot.loadings(RefinedSICS(2).fit(X), ax=ax),
        lambda ax: plot.loading_paths(X, ax=ax),
        lambda ax: stability_selection(X, n_subsamples=4).plot(ax=ax),
        lambda ax: stability_selection(X, method="sics", n_subsamples=4).plot(ax=ax),
        lambda ax: causal_graph(X, n_bootstrap=4).plot(ax=ax),
    ],
)
def test_names_stay_text(draw):
    _, ax = plt.subplots()
    assert draw(ax) is ax
    ax.figure.canvas.draw()
    shown = {line for text in ax.findobj(Text) for line in text.get_text().splitlines()}
    assert shown >= set(NAMES)
    assert draw(None) is not ax


def test_bars_are_the_loadings():
    model = SICS(1, 3).fit(X)
    widths = [bar.get_width() for bar in plot.loadings(model).patches]
    assert widths == model.components_[model.components_ != 0].tolist()


def test_loading_paths_have_r_nonzeros():
    lines = [line for line in plot.loading_paths(X).lines if line.get_label() in NAMES]
    assert np.count_nonzero([line.get_ydata() for line in lines], axis=0).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("model", [SICS(1), SICS(2), RefinedSICS(2)])
def test_far_outliers_are_marked_and_do_not_hide_the_rest(model):
    ax = plot.scores(model.fit(X), X)
    inliers, *others = (len(points.get_offsets()) for points in ax.collections)
    assert inliers + sum(others) == 800
    assert 16 <= sum(others) <= 20
    assert np.abs(ax.get_ylim()).max() < 50


def test_signals_are_the_components_in_row_order():
    model = RefinedSICS(2).fit(X)
    ax, kept = plot.signals(model, X), model.inlier_mask_
    for line, scores in zip(ax.lines, model.transform(X).T, strict=True):
        assert np.corrcoef(line.get_ydata()[kept], scores[kept])[0, 1] == pytest.approx(1)
    shaded = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert shaded == np.flatnonzero(~kept).tolist()


def test_paths_on_logarithmic_axes():
    for draw in (
        plot.loading_paths,
        lambda X, ax: stability_selection(X, method="sics", n_subsamples=4).plot(ax),
    ):
        ax = plt.subplots(subplot_kw={"xscale": "log", "yscale": "log"})[1]
        draw(X, ax=ax).figure.canvas.draw()
        assert ax.get_xscale() == ax.get_yscale() == "log"


def test_cells_are_drawn_where_they_are():
    gaps = X.copy()
    gaps.iloc[7, 2] = np.nan
    model = RefinedSICS(missing="estimate").fit(gaps)
    drawn = [segment.mean(axis=0) for segment in plot.cells(model).collections[1].get_segments()]
    np.testing.assert_allclose(drawn, np.argwhere(model.cell_mask_), atol=1e-9)
    assert model.cell_mask_[7, 2]


def test_a_factor_model_shows_its_leading_columns():
    X = pd.DataFrame(sparse_mixing().X).add_prefix("$g").add_suffix("$")
    X.iloc[:3] *= 50
    model = FactorSICS().fit(X)
    ax = plot.loadings(model, components=[2, 3])
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["factorsics2", "factorsics3"]
    sizes = np.abs(model.mixing_[:, 2]) / np.sqrt(model.noise_variance_)
    assert [text.get_text() for text in ax.texts[:5]] == list(X.columns[np.argsort(-sizes)[:5]])
    assert not any(text.get_parse_math() for text in ax.texts)
    marked = plot.scores(model, X).collections[1:]
    assert sum(len(points.get_offsets()) for points in marked) == 3
    assert len(plot.signals(model, X).lines) == 4


def test_dense_loadings_are_shown_by_their_leading_columns():
    X = sparse_mixing(strength=3).X
    ax = plot.loadings(RefinedSICS(2, max_rank=4).fit(X / X.std(axis=0)))
    assert (len(ax.patches), len(ax.texts)) == (0, 10)
