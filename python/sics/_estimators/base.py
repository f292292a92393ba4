"""What all estimators share: the checks of new tables, column names and storage."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from sics import _core
from sics._errors import InputError, NotNumericError, UnsteadyRowsError, warn
from sics._input.frames import as_frame, has_mixed_names
from sics._input.gaps import Missing, check_missing
from sics._input.header import Header, column_labels, telling
from sics._input.lazy import gathered
from sics._input.order import repeats
from sics._input.tables import Data, check_data
from sics._records import Group
from sics._runtime.threads import context
from sics._stored import stamp, unstamp
from sics._typing import Floats, Table


class TableEstimator(BaseEstimator):
    missing: Missing
    n_jobs: int | None
    location_: Floats
    #: The fitted frame's labels as text, if scikit-learn would not take them for names.
    _other_labels: tuple[str, ...] = ()

    def _labels(self) -> tuple[str, ...]:
        names = getattr(self, "feature_names_in_", telling(list(self._other_labels)))
        return column_labels(names, len(self.location_))

    def _check_names(self, X: Table) -> None:
        if has_mixed_names(X):
            raise NotNumericError(
                "X has column names of mixed types, and feature names must all be strings. "
                "Use X.rename(columns=str)."
            )

    def _record_columns(self, header: Header, p: int) -> None:
        """Call once nothing else can fail, so that a failed `fit` changes nothing."""
        self.n_features_in_ = p
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("_other_labels", None)
        if header.feature_names:
            self.feature_names_in_ = np.array(header.feature_names, dtype=object)
        elif header.keys:
            self._other_labels = tuple(header.texts)

    def _check_new_data(self, X: Table) -> Floats:
        data = self._check_new_table(X)
        return self._filled(data.values) if data.has_missing else data.values

    def _check_new_table(self, X: Table) -> Data:
        check_is_fitted(self)
        self._check_names(X)
        rows = gathered(X)
        frame = as_frame(rows)
        header = Header(() if frame is None else tuple(frame.columns))
        self._compare_header(header)
        data = check_data(rows if frame is None else frame, missing=check_missing(self.missing))
        self._compare_width(data)
        if not repeats(X, data.values):
            raise UnsteadyRowsError
        return data

    def _compare_width(self, data: Data) -> None:
        """Names that match have done that already."""
        if not (data.header.feature_names and hasattr(self, "feature_names_in_")):
            validate_data(self, data.values, reset=False, skip_check_array=True)

    def _filled(self, values: Floats) -> Floats:
        if not np.isnan(values).any():
            return values
        filled = _core.fill(context(self.n_jobs), values, self._cell_groups())
        return np.where(np.isnan(filled), self.location_, filled)

    def _cell_groups(self) -> list[Group]:
        """What missing cells are estimated from. A column in no group is constant."""
        varying = np.flatnonzero(np.diag(self._scatter()))
        scatter = self._scatter()[np.ix_(varying, varying)]
        return [(varying.tolist(), self.location_[varying].tolist(), scatter)]

    def _scatter(self) -> Floats:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "estimate"
        return tags

    def _compare_header(self, header: Header) -> None:
        """Labels that are not text need not match, unless they are the fitted ones reordered."""
        given, fitted = header.texts, list(self._other_labels)
        if header.feature_names:
            self._compare_names(given)
        elif given != fitted and sorted(given) == sorted(fitted):
            raise InputError(
                "X has the columns of the fit in another order. Column labels must be in the same "
                "order as they were in fit."
            )

    def _compare_names(self, names: list[str]) -> None:
        """In scikit-learn's words, which it would not find for every kind of frame and name."""
        if not hasattr(self, "feature_names_in_"):
            message = (
                f"X has feature names, but {type(self).__name__} was fitted without feature names"
            )
            return warn(message, UserWarning)
        fitted = list(self.feature_names_in_)
        if names == fitted:
            return None
        message = "The feature names should match those that were passed during fit.\n"
        for heading, odd in (
            ("Feature names unseen at fit time:", set(names) - set(fitted)),
            ("Feature names seen at fit time, yet now missing:", set(fitted) - set(names)),
        ):
            listed = [*sorted(odd)[:5], *["..."] * (len(odd) > 5)]
            message += "".join([f"{heading}\n", *(f"- {name}\n" for name in listed)]) if odd else ""
        if set(names) == set(fitted):
            message += "Feature names must be in the same order as they were in fit.\n"
        raise InputError(message)

    def __getstate__(self) -> dict[str, Any]:
        return stamp(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, state = unstamp(state)
        # Options that are newer than the stored estimator take their defaults.
        options = inspect.signature(type(self)).parameters.values()
        defaults = {o.name: o.default for o in options if o.default is not o.empty}
        super().__setstate__(defaults | state)
        self._migrate(version)

    def _migrate(self, version: int) -> None:
        """Sets the fitted attributes that are newer than format `version`."""
