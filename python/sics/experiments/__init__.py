"""Robustness experiments for your own data, and the paper's studies.

``python -m sics.experiments NAME`` runs a study from the command line.
"""

from sics._stored import publish as _publish
from sics.experiments._breakdown import Bias, BreakdownPoint, BreakdownResult, breakdown
from sics.experiments._catalogue import run
from sics.experiments._sensitivity import SensitivityCurve, sensitivity_curve

__all__ = [
    "Bias",
    "BreakdownPoint",
    "BreakdownResult",
    "SensitivityCurve",
    "breakdown",
    "run",
    "sensitivity_curve",
]

_publish(globals())
