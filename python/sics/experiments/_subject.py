"""The analysis under test in a robustness experiment, and its result on the clean data."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.base import clone

from sics._errors import DegenerateDataError, InputError, quiet_convergence
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._estimators.sparse_ics import fit_matrices
from sics._input.options import check_sparsity
from sics._input.tables import Data, check_sample
from sics._records import Limits
from sics._scatters.estimation import check_settings
from sics._scatters.pair import Member, ScatterPair, check_pair, estimate_pair, row_rule
from sics._typing import Floats, Table


class Estimates(NamedTuple):
    """Each is `None` where it has ceased to exist."""

    S1: Floats | None
    S2: Floats | None
    B: Floats | None


class Subject:
    def __init__(
        self,
        X: Table,
        estimator: SICS | RefinedSICS | None,
        scatter: ScatterPair | None,
        n_jobs: int | None,
    ) -> None:
        if estimator is not None and scatter is not None:
            raise InputError("Give either estimator or scatter, not both.")
        if estimator is None:
            estimator = SICS(1, scatter="robust" if scatter is None else scatter)
        if not isinstance(estimator, SICS | RefinedSICS):
            raise InputError(f"estimator must be a SICS or a RefinedSICS, not {estimator!r}.")
        self.X = check_sample(X).values
        self.model = clone(estimator).set_params(redundant="raise", n_jobs=n_jobs).fit(X)
        self.model.set_params(redundant=estimator.redundant)
        if self.model.scatters_ is None or not len(self.model.components_):
            raise InputError(
                "This needs at least 4 (p + 1) rows, one component to follow, and no max_rank."
            )
        self.S1, self.S2 = self.model.scatters_
        self.B: Floats = self.model.components_
        self.pair: list[Member] | None = None
        if isinstance(estimator, SICS) and not row_rule(estimator.scatter):
            self.pair = check_pair(estimator.scatter)

        # Distances are measured under S1, rescaled so that Gaussian rows have unit variance.
        self.root = np.linalg.cholesky(self.S1)
        z = solve_triangular(self.root, (self.X - self.model.location_).T, lower=True).T
        p = len(self.root)
        scale = np.sqrt(np.median(np.sum(z**2, axis=1)) / (p * (1 - 2 / (9 * p)) ** 3))
        self.root = self.root * scale
        self.whitened: Floats = z / scale

    def unwhiten(self, z: Floats) -> Floats:
        rows: Floats = z @ self.root.T + self.model.location_
        return rows

    def estimate(self, X: Floats, n_jobs: int | None) -> Estimates:
        model, (k, p) = self.model, self.B.shape
        with quiet_convergence():
            if self.pair is None:
                with suppress(DegenerateDataError):
                    refit = clone(model).set_params(n_components=k, n_jobs=n_jobs).fit(X)
                    if refit.rank_ == p:
                        return Estimates(refit.scatters_[0], refit.scatters_[1], refit.components_)
                return Estimates(None, None, None)
            S1, S2 = (self._scatter(X, member, n_jobs) for member in self.pair)
        if S1 is not None and S2 is not None:
            sparsity = check_sparsity(model.n_nonzero, model.alpha, k, p)
            limits = Limits(model.tol, model.max_iter)
            with suppress(InputError):
                fit = fit_matrices(S1, S2, k, sparsity, limits, model.standardize, n_jobs)
                return Estimates(S1, S2, fit.components)
        return Estimates(S1, S2, None)

    def _scatter(self, X: Floats, member: Member, n_jobs: int | None) -> Floats | None:
        settings = check_settings(self.model.n_partners, self.model.random_state)
        try:
            return estimate_pair(Data(X, None), [member], settings, n_jobs)[0].matrix
        except (DegenerateDataError, np.linalg.LinAlgError):
            return None

    def align(self, B: Floats) -> Floats:
        """For each clean component the nearest row of `B`, with the nearer sign."""
        cosines = unit_rows(self.B @ self.root) @ unit_rows(B @ self.root).T
        nearest = np.abs(cosines).argmax(axis=1)
        aligned: Floats = B[nearest] * np.copysign(1, cosines[np.arange(len(B)), nearest])[:, None]
        return aligned


def unit_rows(matrix: Floats) -> Floats:
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def relative_to(S: Floats, clean: Floats) -> Floats:
    """`S` in coordinates where `clean` is the identity."""
    root = np.linalg.cholesky(clean)
    return np.asarray(solve_triangular(root, solve_triangular(root, S, lower=True).T, lower=True))
