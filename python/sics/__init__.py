"""Sparse, outlier-proof independent component analysis."""

from importlib.metadata import version as _version

from sics import datasets, lasso, metrics, scatter
from sics._errors import DegenerateDataError, GaussianComponentWarning, InputError
from sics._refined import RefinedSICS
from sics._sics import SICS
from sics._sparse_ics import SparseICSResult, sparse_ics

__version__ = _version("sics")

__all__ = [
    "SICS",
    "DegenerateDataError",
    "GaussianComponentWarning",
    "InputError",
    "RefinedSICS",
    "SparseICSResult",
    "datasets",
    "lasso",
    "metrics",
    "scatter",
    "sparse_ics",
]
