"""`RefinedSICS` for EEG and MEG in MNE-Python. This needs the extra ``sics[mne]``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sics._errors import InputError, warn_of_data
from sics._estimators.refined import RefinedSICS
from sics._estimators.subspace import check_max_rank
from sics._input.arrangement import Groups
from sics._input.gaps import Gaps, check_missing
from sics._input.tables import Data
from sics._records import RefinedFields, Request, Settings
from sics._runtime.extras import import_extra
from sics._typing import Floats, Indices

__all__ = ["fit_ica"]

#: A Gaussian's standard deviation over its interquartile range.
_IQR_TO_SD = 0.7413


def fit_ica(inst: Any, *, picks: Any = None, **options: Any) -> Any:
    """Fit `RefinedSICS` to a recording, and return the result as MNE's own ICA.

    As ``ICA.fit`` does, this leaves out bad channels and the segments that are annotated as bad,
    applies the active projectors, and scales each type of sensor to a common size. Filter out slow
    drifts first, such as by ``raw.filter(1, None)``. The recording is not modified.

    Parameters
    ----------
    inst : mne.io.Raw or mne.Epochs
    picks : str, list, slice or None
        The channels, in any form that MNE takes. The default is all good data channels. A bad
        channel is used only if it is given by name or index.
    **options
        Those of `RefinedSICS`, such as `max_rank`, `max_lag` and `outliers`, with two differences.
        `time_series` is `True` by default. And a number for `n_components` means what it does in
        MNE: the principal axes to keep, as `max_rank` does. MNE needs one component for each axis,
        so without either option there are as many components as the data's rank.

    Returns
    -------
    mne.preprocessing.ICA
        Fitted, with the method "sics". Its components are in the order of `RefinedSICS`, the most
        non-Gaussian first, so that blinks and heartbeats tend to lead.

    Examples
    --------
    >>> import mne
    >>> X = np.random.default_rng(0).laplace(size=(3, 2000)).cumsum(axis=0)
    >>> info = mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")
    >>> fit_ica(mne.io.RawArray(1e-5 * X, info, verbose=False)).n_components_
    3
    """
    mne = import_extra("mne")
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(
            f"inst must be an mne.io.Raw or an mne.Epochs, not {type(inst).__name__}. For an "
            "array of samples by channels, use RefinedSICS."
        )
    model = _Recording(**_own_options(options))
    is_raw = isinstance(inst, mne.io.BaseRaw)
    with mne.use_log_level("warning"):
        info = _picked(inst.info, picks)
        samples, model.breaks = (_raw_samples if is_raw else _epoch_samples)(inst, info["ch_names"])
        Gaps.of(samples).check(info["ch_names"], "inst", check_missing(model.missing))
        samples = _projected(samples, info)
        scales = _type_scales(samples, info)
        samples /= scales
        model.channels = info["ch_names"]
        model.fit(samples)

        ica = _as_ica(info, scales, model.location_, *_decomposition(model, samples))
    ica.current_fit, ica.n_samples_ = "raw" if is_raw else "epochs", len(samples)
    ica.n_components, ica.n_iter_ = model.max_rank, model.n_iter_
    ica.reject_ = None if is_raw or inst.reject is None else dict(inst.reject)
    # MNE saves these as JSON.
    ica.fit_params = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if value is None or isinstance(value, str | Real)
    }
    return ica


class _Recording(RefinedSICS):
    """A fit to samples that come in segments."""

    #: The first sample of each segment.
    breaks: Indices
    channels: list[str]

    def _request(self, data: Data, settings: Settings, groups: Groups) -> Request:
        return replace(super()._request(data, settings, groups), breaks=self.breaks.tolist())

    def _warn_of_directions(self, fit: RefinedFields, data: Data) -> None:
        """Warns only of flat channels. References and projectors lower the rank by design, and
        components that are only noise cannot be left out, as MNE needs them all."""
        if flat := [self.channels[j] for j in fit["basis"].constant]:
            warn_of_data(
                f"These channels are flat, and have no part in any component: {', '.join(flat)}. "
                'Unless one is the reference, add them to info["bads"].'
            )


def _own_options(options: dict[str, Any]) -> dict[str, Any]:
    count, max_rank = options.get("n_components"), options.get("max_rank")
    if not (count is None or (isinstance(count, str) and count == "auto")):
        if not isinstance(count, Real) or (max_rank is not None and max_rank != count):
            raise InputError(
                "MNE holds one component for each direction of its subspace, so n_components is a "
                f"count or a share that means max_rank, and {count!r} cannot be used with "
                f"max_rank={max_rank!r}. Pass only max_rank."
            )
        max_rank = count
    max_rank = check_max_rank(max_rank)
    return {"time_series": True, **options, "n_components": None, "max_rank": max_rank}


def _blank(info: Any, values: Floats) -> Any:
    """A short recording, on which MNE's methods can be tried without a copy of the data."""
    return import_extra("mne").io.RawArray(values, info, copy="both")


def _picked(info: Any, picks: Any) -> Any:
    blank = _blank(info, np.zeros((info["nchan"], 1)))
    try:
        usable = {*blank.copy().pick("data").get_channel_types(), "eog"}
    except ValueError:
        usable = {"eog"}
    try:
        blank.pick(sorted(usable - {"eog", "ref_meg"}) if picks is None else picks, exclude="bads")
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"picks={picks!r} gives no good data channels to fit: {error}") from None
    if others := sorted(set(blank.get_channel_types()) - usable):
        raise InputError(
            f"picks has channels of type {', '.join(others)}, and MNE's ICA takes only data and "
            'EOG channels. Leave picks out, or pass types such as "eeg".'
        )
    return blank.info


def _raw_samples(raw: Any, names: Sequence[str]) -> tuple[Floats, Indices]:
    """The samples by channels, and the indices of those that follow a bad segment or a join of two
    recordings."""
    data, times = raw.get_data(names, reject_by_annotation="omit", return_times=True)
    if not len(times):
        raise InputError("All of inst is annotated as bad. Remove some of its annotations.")
    notes, rate = raw.annotations, raw.info["sfreq"]
    is_join = [text.lower().startswith(("bad", "edge")) for text in notes.description]
    joins = np.searchsorted(
        times, notes.onset[np.flatnonzero(is_join)] - raw.first_time - 0.5 / rate
    )
    gaps = 1 + np.flatnonzero(np.diff(times) > 1.5 / rate)
    return np.array(data.T, order="C"), np.union1d(joins, gaps)


def _epoch_samples(epochs: Any, names: Sequence[str]) -> tuple[Floats, Indices]:
    # Reading epochs that are not loaded drops the bad ones, in place.
    data = (epochs if epochs.preload else epochs.copy()).get_data(picks=names, copy=True)
    if not len(data):
        raise InputError("inst has no epochs left. Its drop_log says why they were dropped.")
    samples = np.array(data.transpose(0, 2, 1), order="C").reshape(-1, len(names))
    return samples, np.arange(0, len(samples), data.shape[2])


def _projected(samples: Floats, info: Any) -> Floats:
    """Applies the active projectors, as MNE's ICA will to any data that it is given.

    Their matrix is found by passing the identity through an ICA that does nothing else.
    """
    if not any(projector["active"] for projector in info["projs"]):
        return samples
    identity, ones = np.eye(info["nchan"]), np.ones(info["nchan"])
    ica = _as_ica(info, ones, 0 * ones, identity, ones, identity)
    projector = ica.get_sources(_blank(info, identity)).get_data()
    # A missing cell spoils only the channels that it is projected into.
    is_missing = np.isnan(samples)
    projected: Floats = np.nan_to_num(samples, copy=False) @ projector.T
    rows = is_missing.any(axis=1)
    projected[rows] = np.where(is_missing[rows] @ (projector != 0).T, np.nan, projected[rows])
    return projected


def _type_scales(samples: Floats, info: Any) -> Floats:
    """For each channel, the spread of its type. Quartiles keep glitches from shrinking a type."""
    few = samples[:: max(1, len(samples) // 10_000)]
    columns = (column[~np.isnan(column)] for column in few.T)
    ranges = np.array([np.ptp(np.quantile(c, [0.25, 0.75])) if len(c) else 0.0 for c in columns])
    types, scales = np.array(info.get_channel_types()), np.empty(len(ranges))
    for kind in set(types):
        own = types == kind
        spread = _IQR_TO_SD * np.sqrt(np.mean(ranges[own] ** 2))
        scales[own] = spread or np.nan_to_num(samples[:, own]).std() or 1.0
    return scales


def _decomposition(model: RefinedSICS, samples: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal axes of all channels, their variances, and the unmixing of the first few.

    Those are the principal axes of the components' maps. MNE leaves the others as they are.
    """
    k, p = model.components_.shape
    axes = np.linalg.svd(model.mixing_)[0].T
    few = samples[model.inlier_mask_]
    few = few[:: max(1, len(few) // (10_000 + 50 * p))]
    scores = np.nan_to_num(few - model.location_) @ axes.T
    variances = np.empty(p)
    for part in (slice(k), slice(k, p)):
        values, vectors = np.linalg.eigh(scores[:, part].T @ scores[:, part] / len(scores))
        axes[part], variances[part] = vectors[:, ::-1].T @ axes[part], values[::-1].clip(0)
    return axes, variances, np.linalg.inv(axes[:k] @ model.mixing_)


def _as_ica(
    info: Any, scales: Floats, mean: Floats, axes: Floats, variances: Floats, unmixing: Floats
) -> Any:
    ica = import_extra("mne").preprocessing.ICA(allow_ref_meg="ref_meg" in info.get_channel_types())
    ica.method, ica.current_fit = "sics", "raw"
    ica.info, ica.ch_names = info, list(info["ch_names"])
    ica.pre_whitener_, ica.pca_mean_ = scales[:, np.newaxis], mean
    ica.pca_components_, ica.pca_explained_variance_ = axes, variances
    ica.n_components_ = len(unmixing)
    ica.unmixing_matrix_, ica.mixing_matrix_ = unmixing, np.linalg.inv(unmixing)
    # MNE documents no way to name the components of an ICA that it did not fit.
    ica._update_ica_names()
    return ica
