"""Brings the pickled attributes of an `OutlierDetector` up to the present format."""

from __future__ import annotations

from typing import Any

import numpy as np

#: With nulls this steep, the pooled evidence of two views is the greater one's, to ten digits.
_STEEP = 1e10
#: No log squared distance lies so far under its cutoff.
_DEPTH = 100.0


def to_format_4(state: dict[str, Any]) -> None:
    # Format 3 kept a detector of format 2 as it was, under this one name.
    state.update({f"_{name}": value for name, value in (state.pop("_earlier", None) or {}).items()})
    if "_cutoffs" in state:
        _convert_cutoffs(state)
    elif "_model" in state:
        state.update(_model=state["_model"] | {"version": 1}, _is_calibrated=True)


def _convert_cutoffs(state: dict[str, Any]) -> None:
    """Format 2 had a distance in all coordinates and one in the chosen ones, each with a cutoff.

    A row's score was the greater of their ratios to those. Beside the first, the second counted
    only past its cutoff.
    """
    kept, whitener, cutoffs = (state.pop(f"_{name}") for name in ("kept", "whitener", "cutoffs"))
    loadings, (keys, distances) = (whitener, state["components_"][:, kept]), state["_recalled"]
    used = [k for k in range(2) if np.isfinite(cutoffs[k]) and len(loadings[k])]
    edges = np.log(np.take(cutoffs, used))
    views = [
        {"loadings": loadings[k], "null": _null(edge, k != used[0]), "weight": 1.0}
        for k, edge in zip(used, edges, strict=True)
    ]
    part = {
        "groups": [],
        "columns": kept,
        "mean": state["location_"][kept].tolist(),
        "whitener": whitener,
        "n_core": state.pop("_n_core"),
        "widths": [],
        "views": views,
    }
    joint = {"values": [0.0, 1.0], "log_chances": [0.0, -1.0]}
    model = {"version": 1, "parts": [part], "joint": joint, "rules": [], "known": [], "states": []}
    excesses = np.log(np.nan_to_num(distances[:, used], nan=1e300).clip(1e-12, 1e300)) - edges
    excesses[:, 1:][excesses[:, 1:] <= 0] = -np.inf
    recalled = keys, edges[0] + excesses.max(axis=1)
    state.update(_model=model, _cutoff=float(edges[0]), _recalled=recalled, _is_calibrated=False)


def _null(edge: float, is_gated: bool) -> dict[str, list[float]]:
    """Log p-values that fall in a line, or that are 0 up to the `edge` if the view `is_gated`."""
    values, logs = [edge, edge + 1], [-_STEEP * _DEPTH, -_STEEP * (_DEPTH + 1)]
    if is_gated:
        values, logs = [edge - 1, edge, *values], [0.0, 0.0, *logs]
    return {"values": values, "log_chances": logs}
