"""Sparse factor ICA, which is our extension of the paper."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.utils.validation import check_is_fitted

from sics import _core
from sics._errors import (
    DegenerateDataError,
    GaussianComponentWarning,
    InputError,
    warn,
    warn_of_data,
    warn_once,
)
from sics._estimators.components import ComponentEstimator
from sics._estimators.summary import Summary, leading, listing
from sics._estimators.workspace import require_factor_workspace
from sics._input.cells import list_flagged
from sics._input.frames import like, result_type
from sics._input.gaps import Missing, check_missing
from sics._input.matrices import check_matrix, for_core
from sics._input.options import check_n_components, check_number, check_seed, is_auto
from sics._input.products import Design, open_design
from sics._input.tables import Data
from sics._records import NO_CELLS, Cells, FactorFields, FactorRequest, Scorer
from sics._runtime.memory import require_memory, row_blocks
from sics._runtime.progress import Progress, progress_bar
from sics._runtime.threads import context, thread_count
from sics._typing import Floats, Mask, Seed, Table

_FEWEST_ROWS = 4


class FactorSICS(ComponentEstimator):
    """Independent sources that each act on some columns of a wide, noisy table.

    This is our extension, not the paper's algorithm. The model is ``X = location_ + S @ mixing_.T
    + noise``, where the *mixing* is sparse, and each column and each row has noise of its own size.
    That suits cells or tumours by genes, people by markers, and documents by words. `RefinedSICS`
    is for the other kind of sparsity, where a few columns together isolate a source.

    `X` may be an array, a frame, a SciPy sparse matrix, an AnnData, or a Dask collection with dense
    or sparse chunks. A sparse matrix is never made dense, and float32 is used as it is. The result
    does not depend on that, nor on the columns' units, nor on the order of the rows and columns.
    The one exception is noise that depends on the rows before it, as in a time series or a panel.
    A source must then stand out from what such noise gives by chance.

    The scores are ``(X - location_) @ components_.T``. In them, a cell that is missing, or is far
    out with nothing in its row to explain that, counts as its mean given the rest of the row.

    Parameters
    ----------
    n_components : int or "auto"
        "auto" keeps the sources that can be told from noise, possibly none. There are at most half
        as many as rows or as columns, and weak ones are sought only up to a hundred in all. If a
        number asks for more than can be told from noise, the rest are principal axes of what is
        left, which have no columns.
    false_discovery_rate : float
        The expected share of each source's columns that it does not act on. It changes `mixing_`,
        but not the scores.
    missing : "raise" or "estimate"
        NaN cells are refused, or estimated from the rest of their rows. Empty rows are left out.
        The cells that a sparse matrix does not store are zeros, and are not missing.
    random_state : int, generator or None
        Seeds the start of the search for principal axes.
    n_jobs : int, optional
        Threads. The default is every core the process may use.
    progress : bool or "auto"
        "auto" shows a bar for long fits in a terminal or notebook.

    Attributes
    ----------
    mixing_ : ndarray of shape (p, k)
        The effect of each source on each of its columns, in their units, and exactly zero on all
        other columns. The strongest source comes first.
    components_ : ndarray of shape (k, p)
        The weights that give the scores. These have unit variance on the inliers, and their long
        tail is the positive one.
    location_ : ndarray of shape (p,)
        The mean of the inliers.
    noise_variance_ : ndarray of shape (p,)
        Of each column, in a row of the usual noise.
    explained_variance_ratio_ : ndarray of shape (k,)
        The share of the columns' total variance that each source makes up through `mixing_`.
    kurtosis_ : ndarray of shape (k,)
        The fourth moment over 3; 1 for a Gaussian.
    n_components_ : int
    inlier_mask_ : ndarray of bool, of shape (n,)
        False for rows that are empty, or whose noise is far above that of the others. They count
        for next to nothing in the fit.
    n_iter_ : int
        The steps of the EM algorithm.
    converged_ : bool

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 2000))
    >>> X[:, :6] += 2 * rng.exponential(size=(300, 1))
    >>> model = FactorSICS(false_discovery_rate=0.01).fit(X)
    >>> model.n_components_, np.flatnonzero(model.mixing_[:, 0])
    (1, array([0, 1, 2, 3, 4, 5]))
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        false_discovery_rate: float = 0.05,
        missing: Missing = "raise",
        random_state: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n_components = n_components
        self.false_discovery_rate = false_discovery_rate
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: object = None) -> FactorSICS:
        """Find the sources and their columns in `X`, of shape (n, p). `y` is ignored.

        Of a Dask collection, only some numbers for each row and its missing cells come here.
        """
        self._check_names(X)
        with (
            open_design(X, check_missing(self.missing)) as design,
            progress_bar(self.progress, "FactorSICS", "passes") as report,
        ):
            request = self._request(*design.shape)
            require_factor_workspace(design, request.n_sources, thread_count(self.n_jobs))
            call = context(self.n_jobs, design.header.names, lambda count: report(count["passes"]))
            fit = _core.factors(call, design.table, request)
        _warn(fit, design)
        self._record_columns(design.header, design.shape[1])
        self.components_ = np.ascontiguousarray(fit["weights"].T)
        self.mixing_ = fit["mixing"]
        self.location_ = fit["location"]
        self.noise_variance_ = fit["noise_variances"]
        self.explained_variance_ratio_ = np.sum(self.mixing_**2, axis=0) / fit["total_variance"]
        self.kurtosis_ = fit["kurtosis"]
        self.n_components_ = len(self.components_)
        self.inlier_mask_ = fit["inliers"]
        self.n_iter_ = fit["n_iter"]
        self.converged_ = fit["converged"]
        self._centres, self._scales, self._crowd = fit["centres"], fit["scales"], fit["crowd"]
        self._loadings, self._n_wrong_cells = fit["loadings"], fit["n_wrong_cells"]
        self._rate = request.false_discovery_rate
        return self

    def summary(self, *, feature_names: Iterable[str] | None = None) -> str:
        """A few lines for each source: its size, and its leading columns with their `mixing_`.

        Columns are in order of their effect over their noise. `feature_names` names the columns of
        a table that had no names, such as a sparse matrix.
        """
        check_is_fitted(self)
        labels = self._labels() if feature_names is None else [str(name) for name in feature_names]
        (p, k), n = self.mixing_.shape, len(self.inlier_mask_)
        if len(labels) != p:
            raise InputError(f"feature_names has {len(labels)} names, but there are {p} columns.")
        cells = f"; {self._n_wrong_cells} cells set aside" * bool(self._n_wrong_cells)
        lines = [
            f"FactorSICS: {k} sources in {p} columns; {n - self.inlier_mask_.sum()} of {n} rows "
            f"flagged as outliers{cells}",
            f"Each source's columns have a false discovery rate of {100 * self._rate:g}%",
        ]
        for j, (name, sizes) in enumerate(
            zip(self.get_feature_names_out(), self._relative_loadings(), strict=True)
        ):
            count, share = int(np.count_nonzero(sizes)), self.explained_variance_ratio_[j]
            lines += [
                "",
                f"{name}: {count} columns, {share:.2%} of the variance, {self._describe(j)}",
            ]
            lines += listing(
                [f"{labels[i]} {self.mixing_[i, j]:+.3g}" for i in leading(sizes)], count
            )
        return Summary("\n".join(lines))

    def _request(self, n: int, p: int) -> FactorRequest:
        if n < _FEWEST_ROWS:
            raise DegenerateDataError(f"X has n_samples = {n}, and {_FEWEST_ROWS} rows are needed.")
        count = None
        if self.n_components is None:
            raise InputError('n_components must be an integer or "auto", not None.')
        if not is_auto(self.n_components, "n_components"):
            count = check_n_components(self.n_components, p)
            if count > n - 2:
                raise DegenerateDataError(
                    f"X has n_samples = {n}, so n_components can be at most {n - 2}, not {count}."
                )
        rate = check_number(self.false_discovery_rate, "false_discovery_rate", 0, 1)
        return FactorRequest(count, rate, check_seed(self.random_state))

    def _significant(self) -> Mask:
        return np.asarray(self.mixing_.any(axis=0))

    def _for_halves(self, n_rows: int) -> ComponentEstimator:
        """A half is asked for as many sources, though it might not tell them all from noise."""
        twin = super()._for_halves(n_rows)
        twin.set_params(n_components=max(min(self.n_components_, n_rows), 1), progress=False)
        return twin

    def _relative_loadings(self) -> Floats:
        """The mixing in units of each column's noise."""
        noise = np.sqrt(self.noise_variance_)
        return np.asarray(self.mixing_.T / np.where(noise > 0, noise, 1))

    def _check_new_table(self, X: Table) -> Data:
        check_is_fitted(self)
        self._check_names(X)
        data = check_matrix(X, check_missing(self.missing))
        self._compare_header(data.header)
        self._compare_width(data)
        return data

    def _scores(self, X: Table) -> Floats:
        return self._scores_of(self._check_new_table(X).values)[0]

    def _scores_of(self, matrix: Any) -> tuple[Floats, Cells]:
        """And the wrong cells, which have no part in them."""
        n, k = matrix.shape[0], self.n_components_
        if k == 0:
            return np.empty((n, 0)), NO_CELLS
        require_memory(8 * n * (k + 8), f"the scores of {n} rows", "Pass fewer rows at a time.")
        margins = self._centres, self._scales, self.location_
        scorer = Scorer(*margins, self.components_.T, self._loadings, self._crowd)
        return _core.factor_scores(context(self.n_jobs), for_core(matrix), scorer)

    def _removed(self, X: Table, chosen: list[int]) -> Table:
        """A sparse matrix stays sparse outside the columns of the chosen sources."""
        matrix: Any = self._check_new_table(X).values
        (n, p), mixing = matrix.shape, self.mixing_[:, chosen]
        n_changed = np.count_nonzero(mixing.any(axis=1)) if issparse(matrix) else p
        size = 8 * n * n_changed + (16 * (n * n_changed + matrix.nnz) if issparse(matrix) else 0)
        require_memory(size, f"{n} by {n_changed} cleaned cells", "Pass fewer rows at a time.")
        (scores, wrong), cleaned = self._scores_of(matrix), matrix.astype(float)
        if issparse(matrix):
            gaps = np.flatnonzero(np.isnan(cleaned.data))
            rows, columns = (
                np.searchsorted(cleaned.indptr, gaps, "right") - 1,
                cleaned.indices[gaps],
            )
            predicted = np.einsum("ij,ij->i", scores[rows], self._loadings[columns])
            cleaned.data[gaps] = self.location_[columns] + predicted
            part = csr_array(scores[:, chosen]) @ csr_array(mixing.T)
            spared = part.multiply(csr_array((np.ones(len(wrong[0])), wrong), shape=(n, p)))
            cleaned = cleaned - (part - spared)
            cleaned = cleaned.astype(result_type(X), copy=False)
            return type(X)(cleaned) if issparse(X) else cleaned
        for block in row_blocks(n, p):
            if (gaps := np.isnan(cleaned[block])).any():
                cleaned[block][gaps] = (self.location_ + scores[block] @ self._loadings.T)[gaps]
            cleaned[block] -= scores[block][:, chosen] @ mixing.T
        cleaned[wrong] = matrix[wrong]
        return like(X, cleaned.astype(result_type(X), copy=False))

    def _outlying(self, X: Table) -> Mask:
        """The rows to mark in plots: those set aside, if `X` is the training table. That is known
        by the mean of its inliers' scores, which is far nearer to zero than chance allows."""
        scores, inliers = self._scores(X), self.inlier_mask_
        is_fitted = len(scores) == len(inliers) and np.all(
            np.abs(scores[inliers].mean(axis=0)) < 0.2 / np.sqrt(inliers.sum())
        )
        return ~inliers if is_fitted else np.zeros(len(scores), dtype=bool)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _warn(fit: FactorFields, design: Design) -> None:
    if not fit["converged"]:
        warn_once(
            f"The sources had not settled after {fit['n_iter']} steps, so the weakest may be "
            "mixtures. Pass a lower number as n_components."
        )
    is_constant, names = fit["scales"] == 0, design.header.names
    is_copy = np.isin(np.arange(len(is_constant)), fit["copies"])
    problems = []
    if is_constant.any():
        problems += [f"is constant in {list_flagged(is_constant, names)}"]
    if is_copy.any():
        problems += [f"repeats another column in {list_flagged(is_copy, names)}"]
    if problems:
        warn_of_data(f"X {', and '.join(problems)}. The scores are those without such columns.")
    found, count = fit["n_significant"], fit["weights"].shape[1]
    if count == 0:
        warn("No source can be told from noise, so none is returned.", GaussianComponentWarning)
    elif found < count:
        warn(
            f"Only {found} of the {count} sources can be told from noise. The rest have no "
            'columns. Use n_components="auto" to leave them out.',
            GaussianComponentWarning,
        )
