"""`fit_ica` against MNE itself, on recordings with planted sources."""

import mne
import numpy as np
import pytest
import sics
from scipy.signal import lfilter
from sics.mne import fit_ica

EEG = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "T7", "T8"]
MEG = [f"MEG {j:03}" for j in range(12)]
RATE, N = 100, 9000
UNITS = {"eeg": 1e-5, "mag": 1e-13, "grad": 1e-11}


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def recording(meg=False, seed=0):
    """A recording with an EOG and a trigger channel, its blink, and the blink's map."""
    rng = np.random.default_rng(seed)
    types = ["eeg"] * 12 + ["mag", "grad", "grad"] * 4 * meg
    p, units = len(types), np.array([UNITS[kind] for kind in types])
    blink = np.convolve(np.arange(N) % 470 == 200, 25 * np.hanning(30), "same")
    brain = [lfilter([1], [1, -a], rng.laplace(size=N)) for a in np.linspace(0, 0.8, p - 1)]
    pattern = units * np.r_[3 * np.exp(-np.arange(12) / 3), rng.normal(size=p - 12)]
    data = (units * rng.normal(size=(p - 1, p))).T @ brain + np.outer(pattern, blink)
    data = np.vstack([data, 1e-5 * (blink + rng.normal(size=N)), np.zeros(N)])
    info = mne.create_info([*EEG, *MEG * meg, "EOG", "STI"], RATE, [*types, "eog", "stim"])
    angles, radii = 2.4 * np.arange(p), np.sqrt(np.arange(p) % 12 / 14 + 0.05)
    places = 0.09 * np.c_[radii * np.sin(angles), radii * np.cos(angles), np.sqrt(1 - radii**2)]
    montage = mne.channels.make_dig_montage(
        dict(zip(EEG, places, strict=False)), coord_frame="head"
    )
    raw = mne.io.RawArray(data, info, first_samp=700).set_montage(montage)
    for channel, place in zip(raw.info["chs"][12:p], places[12:], strict=True):
        channel["loc"][:] = np.r_[1.3 * place, np.eye(3).ravel()]
    return raw, blink, pattern


def epochs_of(raw, **options):
    return mne.make_fixed_length_epochs(raw, 3, **{"preload": True, **options})


def table(inst, names):
    data = inst.get_data(picks=names)
    return (data if data.ndim == 2 else np.hstack(data)).T


def likeness(series, scores):
    return np.abs(np.corrcoef(series, scores.T)[0, 1:])


def assert_close(a, b, tolerance):
    assert np.max(np.abs(a - b).max(axis=0) / b.std(axis=0)) < tolerance


@pytest.fixture(scope="module", params=["raw", "epochs"])
def form(request):
    return epochs_of if request.param == "epochs" else lambda raw: raw


@pytest.fixture(scope="module", params=["average", "projector", "with MEG"])
def fitted(request, form):
    with mne.use_log_level("error"):
        raw, blink, _ = recording(meg=request.param == "with MEG")
        if request.param != "with MEG":
            raw.set_eeg_reference(projection=request.param == "projector").apply_proj()
        inst = form(raw)
        before = inst.get_data(picks="all").copy()
        ica = fit_ica(inst)
        assert np.array_equal(inst.get_data(picks="all"), before)
    return ica, inst, blink


def test_it_is_a_whole_ica(fitted):
    ica, inst, _ = fitted
    assert type(ica) is mne.preprocessing.ICA
    assert ica.n_components_ == (24 if "mag" in inst else 11)
    assert ica.n_samples_ == N
    assert "sics" in repr(ica)
    assert_close(table(ica.apply(inst.copy()), ica.ch_names), table(inst, ica.ch_names), 1e-9)
    scores = (
        table(inst, ica.ch_names) / ica.pre_whitener_.T - ica.pca_mean_
    ) @ ica.pca_components_.T
    np.testing.assert_allclose(scores.var(axis=0), ica.pca_explained_variance_, 0.02, 1e-9)
    assert all(ratio > 0.999 for ratio in ica.get_explained_variance_ratio(inst).values())


@pytest.mark.filterwarnings("ignore::sics.DataWarning", "ignore::sics.GaussianComponentWarning")
def test_the_blink_is_found_and_removed_as_by_remove(fitted):
    ica, inst, blink = fitted
    X = table(inst, ica.ch_names)
    model = sics.RefinedSICS(None, time_series=True).fit(X)
    sources = table(ica.get_sources(inst), "misc")
    assert likeness(blink, sources)[0] > 0.99
    assert_close(sources, model.transform(X), 1e-3)
    assert ica.copy().find_bads_eog(inst, measure="correlation", threshold=0.8)[0] == [0]
    assert_close(table(ica.apply(inst.copy(), exclude=[0]), ica.ch_names), model.remove(X, 0), 1e-3)


def test_it_is_saved_and_read(fitted, tmp_path):
    ica, inst, _ = fitted
    ica = ica.copy()
    ica.exclude = [0]
    ica.save(tmp_path / "a-ica.fif")
    opened = mne.preprocessing.read_ica(tmp_path / "a-ica.fif")
    assert (opened.method, opened.exclude, opened.n_samples_) == ("sics", [0], N)
    cleaned, expected = (table(own.apply(inst.copy()), ica.ch_names) for own in (opened, ica))
    assert_close(cleaned, expected, 1e-5)
    np.testing.assert_allclose(opened.get_components(), ica.get_components(), atol=1e-8)


def test_its_maps_are_drawn(fitted):
    ica, inst, _ = fitted
    for kind in {"eeg", "mag"} & set(inst.get_channel_types()):
        figure = ica.plot_components([0, 1], ch_type=kind, res=8, show=False)
        assert [axes.get_title()[:6] for axes in figure.axes] == ["ICA000", "ICA001"]


@pytest.mark.parametrize("options", [{"max_rank": np.int64(14)}, {"n_components": 14}])
def test_a_subspace_weighs_all_types_of_sensor(options, tmp_path):
    raw, blink, pattern = recording(meg=True)
    ica = fit_ica(raw, random_state=np.random.default_rng(0), **options)
    assert ica.n_components_ == 14
    assert likeness(blink, ica.get_sources(raw).get_data().T)[0] > 0.9
    assert likeness(pattern / ica.pre_whitener_[:, 0], ica.get_components())[0] > 0.95
    assert np.linalg.norm(ica.pca_components_[:14], axis=0).min() > 0.3
    assert_close(table(ica.apply(raw.copy()), ica.ch_names), table(raw, ica.ch_names), 1e-9)
    ica.save(tmp_path / "a-ica.fif")
    assert mne.preprocessing.read_ica(tmp_path / "a-ica.fif").fit_params == options


def test_bad_channels_and_segments_have_no_part():
    raw, blink, _ = recording()
    raw.info["bads"] = ["T8"]
    raw.set_annotations(mne.Annotations([20], [10], ["BAD_move"]))
    spoilt = raw.copy()
    spoilt["T8"], spoilt[:, 2000:3000] = np.nan, np.nan
    ica = fit_ica(spoilt, outliers="none")
    assert (ica.ch_names, ica.n_samples_) == (EEG[:11], N - 1000)
    assert np.array_equal(ica.unmixing_matrix_, fit_ica(raw, outliers="none").unmixing_matrix_)
    assert likeness(blink, ica.get_sources(raw).get_data().T)[0] > 0.9
    assert fit_ica(raw, picks=["eeg", "eog"]).ch_names == [*EEG[:11], "EOG"]
    assert fit_ica(raw, picks=["T7", "T8"]).ch_names == ["T7", "T8"]


@pytest.mark.filterwarnings("ignore:.*high-pass")
@pytest.mark.parametrize("is_active", [False, True])
def test_projectors_are_those_of_mnes_own_fit(is_active):
    raw = recording()[0].set_eeg_reference(projection=True)
    raw = raw.apply_proj() if is_active else raw
    raw.info["bads"] = ["T8"]
    ours = fit_ica(raw)
    own = mne.preprocessing.ICA(method="infomax", max_iter=2).fit(raw)
    assert ours.n_components_ == own.n_components_ == 11 - is_active
    assert_close(*(table(ica.apply(raw.copy()), EEG[:11]) for ica in (ours, own)), 1e-9)


def test_lags_do_not_reach_across_epochs_or_joins():
    """Each segment starts anew. Lags across the joins would see the same jump in all sources."""
    rng, mixing = np.random.default_rng(0), np.random.default_rng(1).normal(size=(3, 3))
    series = [lfilter([1], [1, -a], rng.normal(size=(300, 400))) for a in (0.99, 0.9, 0.5)]
    data = 1e-5 * np.einsum("ij,jet->eit", mixing, np.array(series)[..., -10:])
    info = mne.create_info(EEG[:3], RATE, "eeg")
    joined = mne.io.RawArray(np.hstack(data), info, first_samp=50)
    joined.set_annotations(mne.Annotations(np.arange(1, 300) / 10, 0, "EDGE boundary"))
    fits = [
        fit_ica(inst, max_lag=4, outliers="none") for inst in (mne.EpochsArray(data, info), joined)
    ]
    assert np.array_equal(*(ica.unmixing_matrix_ for ica in fits))
    unmixing = fits[0].unmixing_matrix_ @ fits[0].pca_components_
    across = sics.RefinedSICS(None, max_lag=4, outliers="none").fit(np.hstack(data).T)
    errors = [
        sics.metrics.minimum_distance_index(W, mixing) for W in (unmixing, across.components_)
    ]
    assert errors[0] < min(0.1, errors[1])


def test_epochs_that_are_not_loaded_stay_so():
    epochs = epochs_of(recording()[0], preload=False)
    assert fit_ica(epochs).n_samples_ == N
    assert not epochs.preload


def test_missing_samples_and_flat_channels_are_named():
    raw, blink, _ = recording()
    whole = raw.set_eeg_reference(projection=True).apply_proj().copy()
    raw["O1", 100:150] = np.nan
    with pytest.raises(sics.InputError, match=r"'O1'.*missing=\"estimate\""):
        fit_ica(raw)
    sources = fit_ica(raw, missing="estimate").get_sources(whole).get_data().T
    assert likeness(blink, sources)[0] > 0.99
    raw = recording()[0]
    raw["O2"] = 0.0
    with pytest.warns(sics.DataWarning, match="flat.*O2"):
        assert fit_ica(raw).n_components_ == 11


def test_bad_calls_say_what_to_do():
    raw = recording()[0]
    with pytest.raises(sics.InputError, match="use RefinedSICS"):
        fit_ica(raw.get_data())
    with pytest.raises(sics.InputError, match=r"sics\.mne\.fit_ica"):
        sics.RefinedSICS().fit(raw)
    for options, words in (
        ({"picks": "meg"}, "no good data channels"),
        ({"picks": "all"}, "type stim"),
        ({"n_components": 3, "max_rank": 5}, "Pass only max_rank"),
    ):
        with pytest.raises(sics.InputError, match=words):
            fit_ica(raw, **options)
    raw.set_annotations(mne.Annotations([0], [N / RATE], ["bad"]))
    with pytest.raises(sics.InputError, match="annotated as bad"):
        fit_ica(raw)


def test_the_error_for_an_array_of_epochs_gives_a_reshape_that_is_right():
    data = epochs_of(recording()[0]).get_data(picks="eeg")
    with pytest.raises(sics.InputError, match=r"sics\.mne\.fit_ica") as caught:
        sics.RefinedSICS().fit(data)
    assert ".swapaxes(1, -1).reshape(-1, 12)" in str(caught.value)
    assert np.array_equal(data.swapaxes(1, -1).reshape(-1, 12), np.hstack(data).T)
