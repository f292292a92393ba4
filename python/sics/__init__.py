"""Sparse, outlier-proof independent component analysis."""

from importlib.metadata import version as _version

# `anndata` and `mne` are not in `__all__`, where `from sics import *` would hide those packages.
from sics import anndata as anndata
from sics import datasets, experiments, lasso, metrics, plot, scatter
from sics import mne as mne
from sics._analyses.causal import causal_graph
from sics._analyses.graph import CausalGraph, Edge
from sics._analyses.reproducibility import ReproducibilityResult, reproducibility
from sics._analyses.screening import ScreeningResult, screen_variables
from sics._analyses.stability import StabilityResult, stability_selection
from sics._errors import DataWarning, DegenerateDataError, GaussianComponentWarning, InputError
from sics._estimators.detector import OutlierDetector
from sics._estimators.factor import FactorSICS
from sics._estimators.refined import RefinedSICS
from sics._estimators.sics import SICS
from sics._estimators.sparse_ics import SparseICSResult, sparse_ics
from sics._stored import publish as _publish

__version__ = _version("sics")

__all__ = [
    "SICS",
    "CausalGraph",
    "DataWarning",
    "DegenerateDataError",
    "Edge",
    "FactorSICS",
    "GaussianComponentWarning",
    "InputError",
    "OutlierDetector",
    "RefinedSICS",
    "ReproducibilityResult",
    "ScreeningResult",
    "SparseICSResult",
    "StabilityResult",
    "causal_graph",
    "datasets",
    "experiments",
    "lasso",
    "metrics",
    "plot",
    "reproducibility",
    "scatter",
    "screen_variables",
    "sparse_ics",
    "stability_selection",
]

_publish(globals())
