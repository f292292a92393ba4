"""What the component estimators share: transforms and summaries."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from sics._errors import InputError
from sics._estimators.base import TableEstimator
from sics._estimators.summary import MAX_LISTED, Summary, leading, listing
from sics._input.frames import is_chunked, like, result_type
from sics._input.lazy import by_rows, zero_row
from sics._input.options import check_components
from sics._input.rowwise import map_rows, map_table, map_to_frame
from sics._input.tables import check_data
from sics._records import NO_CELLS, Cells
from sics._runtime.memory import row_blocks
from sics._typing import Floats, Mask, Table


class _LocalTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, TableEstimator):
    """scikit-learn puts this `transform`'s result in the container that `set_output` names, which
    would gather a lazy one."""

    components_: Floats

    def transform(self, X: Table) -> Table:
        return self._scores(X).astype(result_type(X), copy=False)

    def _scores(self, X: Table) -> Floats:
        return self._read(X, self.components_)[1]

    def _read(self, X: Table, loadings: Floats) -> tuple[Floats, Floats, Cells]:
        """The table with its missing cells estimated, its scores, and the wrong cells, which have
        no part in either."""
        data = self._check_new_table(X)
        wrong = self._wrong_cells(data.values)
        values = self._filled(data.values) if data.has_missing else data.values
        scores = np.empty((len(values), len(loadings)))
        for block in row_blocks(*values.shape):
            scores[block] = (values[block] - self.location_) @ loadings.T
        rows, places = np.unique(wrong[0], return_inverse=True)
        mended = data.values[rows]
        gaps, mended[places, wrong[1]] = np.isnan(mended), np.nan
        mended = self._filled(mended)
        scores[rows] = (mended - self.location_) @ loadings.T
        if data.has_missing:
            values[rows] = np.where(gaps, mended, values[rows])
        return values, scores, wrong

    def _wrong_cells(self, values: Floats) -> Cells:
        return NO_CELLS


class ComponentEstimator(_LocalTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A linear map from centred columns to components."""

    #: Two matrices, or `None` where the data is too wide for them.
    scatters_: Any
    mixing_: Floats
    kurtosis_: Floats
    explained_variance_ratio_: Floats

    def transform(self, X: Table) -> Table:
        """The components ``(X - location_) @ components_.T``, of shape (n, k).

        With ``missing="estimate"``, a missing cell counts as its mean given the rest of its row.
        So does a cell that the estimator takes for wrong. A table of float32 gives float32.

        For a Dask array or frame, the result is a lazy array. If `set_output` asks for any kind of
        frame, it is a Dask frame with the index of `X`.
        """
        if not is_chunked(X):
            return super().transform(X)
        check_is_fitted(self)
        function, example = self._for_chunks(X, "transform")
        if isinstance(example, np.ndarray):
            return map_rows(function, X, example.shape[1:], result_type(X))
        return map_to_frame(function, X, self.get_feature_names_out())

    def fit_transform(self, X: Table, y: object = None, **fit_params: Any) -> Table:
        """``fit(X).transform(X)``."""
        return self.fit(X, y, **fit_params).transform(X)

    def inverse_transform(self, X: Table) -> Table:
        """The rows that the components `X` predict: ``X @ mixing_.T + location_``.

        This undoes `transform` when there are p independent components.
        """
        check_is_fitted(self)
        if is_chunked(X):
            return self._lazily(X, "inverse_transform", result_type(X))
        if len(self.components_) == 0 and np.shape(X)[1:] == (0,):
            return np.tile(self.location_, (np.shape(X)[0], 1)).astype(result_type(X))
        scores = check_data(X).values
        if scores.shape[1] != len(self.components_):
            k = len(self.components_)
            raise InputError(f"X has {scores.shape[1]} columns, but there are {k} components.")
        return (scores @ self.mixing_.T + self.location_).astype(result_type(X), copy=False)

    def remove(self, X: Table, components: int | Iterable[int]) -> Table:
        """`X` with these components taken out, in its own units and as the same kind of table.

        This is ``X - transform(X)[:, components] @ mixing_[:, components].T``. Components are
        centred, so the columns keep their means. It cleans a recording of a blink or a heartbeat.
        Missing cells come back estimated, and wrong cells as they are.
        """
        check_is_fitted(self)
        chosen = check_components(components, len(self.components_))
        if is_chunked(X):
            return map_table(self._for_chunks(X, "remove", chosen)[0], X)
        return self._removed(X, chosen)

    def _removed(self, X: Table, chosen: list[int]) -> Table:
        values, scores, wrong = self._read(X, self.components_[chosen])
        cleaned: Floats = np.empty(values.shape, result_type(X))
        for block in row_blocks(*values.shape):
            cleaned[block] = values[block] - scores[block] @ self.mixing_[:, chosen].T
        cleaned[wrong] = values[wrong]
        return like(X, cleaned)

    def summary(self) -> str:
        """The nonzero loadings of each component by column name, largest first.

        Of more than ten, only the ten largest are shown. `components_` has them all.
        """
        check_is_fitted(self)
        labels = self._labels()
        lines = [self._headline()]
        for j, name in enumerate(self.get_feature_names_out()):
            count, shown = int(np.count_nonzero(self.components_[j])), leading(self.components_[j])
            items = [(labels[i], self._format_loading(j, i)) for i in shown]
            lines += ["", f"{name}: {count} nonzero loadings, {self._describe(j)}"]
            if count > MAX_LISTED:
                lines += listing([f"{label} {text.strip()}" for label, text in items], count)
            else:
                width = max((len(label) for label, _ in items), default=0)
                lines += [f"  {label:<{width}}  {text}" for label, text in items]
        return Summary("\n".join(lines))

    def _lazily(self, X: Table, method: str, dtype: type = float) -> Table:
        function, example = self._for_chunks(X, method)
        return map_rows(function, X, example.shape[1:], dtype)

    def _for_chunks(
        self, X: Table, method: str, *arguments: Any
    ) -> tuple[Callable[[Table], Table], Table]:
        """A function that applies `method` to a chunk of `X`, and its result for a row of zeros.

        That row has the columns of `X` checked here, before any chunk is computed. The function
        holds a copy of this estimator, so a later fit does not change a lazy result.
        """
        example = getattr(self, method)(zero_row(by_rows(X)), *arguments)
        twin = self._without_names()
        names = None if method == "inverse_transform" else getattr(X, "columns", None)
        if names is not None and all(isinstance(name, str) for name in names):
            twin.feature_names_in_ = np.array(names, dtype=object)
        return partial(_apply, twin, method, arguments), example

    def _without_names(self) -> ComponentEstimator:
        """A copy for tables that have no column names, without what grows with the rows."""
        twin = copy.copy(self)
        for name in vars(twin).keys() & {"inlier_mask_", "cell_mask_", "feature_names_in_"}:
            delattr(twin, name)
        return twin

    def _significant(self) -> Mask:
        return np.ones(len(self.components_), dtype=bool)

    def _for_halves(self, n_rows: int) -> ComponentEstimator:
        """A quiet copy that is not fitted, and that can find these components again in `n_rows`."""
        twin: ComponentEstimator = clone(self)
        return twin

    def _relative_loadings(self) -> Floats:
        """For each component, numbers whose sizes put its columns in order."""
        return self.components_

    def _headline(self) -> str:
        raise NotImplementedError

    def _describe(self, component: int) -> str:
        return f"kurtosis {self.kurtosis_[component]:.4g}"

    def _format_loading(self, component: int, column: int) -> str:
        return f"{self.components_[component, column]:>+#10.4g}"

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _scatter(self) -> Floats:
        return np.asarray(self.scatters_[0])


def _apply(
    model: ComponentEstimator, method: str, arguments: tuple[Any, ...], chunk: Table
) -> Table:
    result = getattr(model, method)(chunk, *arguments)
    return result.toarray() if issparse(result) else result


def variance_ratios(components: Floats, mixing: Floats, scatter: Floats) -> Floats:
    """The variance of each component's part of the columns, over the columns' total."""
    variances = np.sum(components @ scatter * components, axis=1)
    ratios: Floats = variances * np.sum(mixing**2, axis=0) / np.trace(scatter)
    return ratios
