"""The package's exceptions and warnings, and the functions that issue warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

#: Each thread has its own, unlike the filters of `warnings`.
_quiet = ContextVar("quiet", default=False)


class InputError(ValueError):
    """An argument cannot be used. The message names the cause and what to do."""


class DegenerateDataError(InputError):
    """The numbers are well formed, but the estimate asked for does not exist for them."""


class NotNumericError(InputError, TypeError):
    """scikit-learn expects a `TypeError` for cells that are not numbers."""


class UnsteadyRowsError(InputError, RuntimeError):
    """A Dask collection does not give the same rows each time that it is computed."""

    def __init__(self, *message: str) -> None:
        super().__init__(
            *message
            or [
                "X gave other rows, or rows in another order, when it was computed again, so "
                "results would land on the wrong rows. A merge, or a sort with ties, can do that. "
                "Persist it first, with X = X.persist(), or store it, and fit again for new masks."
            ]
        )


class GaussianComponentWarning(UserWarning):
    """A requested component cannot be told from Gaussian noise."""


class DataWarning(UserWarning):
    """The data has a property that the result depends on, and that may be unexpected."""


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the first caller outside this package."""
    if _quiet.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_once(*problems: str | None) -> None:
    """One `ConvergenceWarning` for all that went wrong in a call, if anything did."""
    if any(problems):
        warn(" ".join(filter(None, problems)))


def warn_of_data(*problems: str | None) -> None:
    """One `DataWarning` for each property of the data that was found."""
    for problem in filter(None, problems):
        warn(problem, DataWarning)


@contextmanager
def quiet_convergence() -> Iterator[None]:
    """Silences all of the package's warnings in this thread, not only those of convergence.

    It is for callers that make many fits, and report on them themselves.
    """
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
