"""The `scatter` argument of the estimators and tools: a pair of names or callables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from sics._errors import InputError
from sics._input.options import check_choice
from sics._input.tables import Data, check_symmetric
from sics._records import ScatterKind, Settings
from sics._scatters.estimation import estimate
from sics._typing import Floats
from sics.scatter import (
    ScatterResult,
    _cov_w_kind,
    _huber_kind,
    _mcd_kind,
    _t_kind,
    _tcov_kind,
    cov_w,
    covariance,
    duembgen,
    fobi,
    mcd,
    symmetrized_huber,
    symmetrized_t,
    tcov,
)

ScatterFunction: TypeAlias = Callable[[Floats], Any]
ScatterPair: TypeAlias = str | Sequence[str | ScatterFunction]
#: A scatter that the core computes, or the user's function.
Member: TypeAlias = ScatterKind | ScatterFunction

_ROBUST = ("symmetrized_t", "symmetrized_huber")
_PAIRS = {"robust": _ROBUST, "fobi": ("covariance", "fobi"), "reweighted": _ROBUST}
_TUNING = {
    "covariance": 0.0,
    "fobi": 0.0,
    "symmetrized_t": 1.0,
    "symmetrized_huber": 0.9,
    "duembgen": 0.0,
    "tcov": 2.0,
    "cov_w": 1.0,
    "mcd": 0.0,
}
_ALIASES = {"cov": "covariance", "t": "symmetrized_t", "huber": "symmetrized_huber"}
_TUNABLE: list[tuple[object, Callable[..., ScatterKind], set[str]]] = [
    (symmetrized_t, _t_kind, {"nu", "consistent"}),
    (symmetrized_huber, _huber_kind, {"q"}),
    (tcov, _tcov_kind, {"beta"}),
    (cov_w, _cov_w_kind, {"alpha"}),
    (mcd, _mcd_kind, {"support_fraction", "reweight"}),
]


def row_rule(scatter: Any) -> str | None:
    """The rule that sets rows aside before this pair is estimated."""
    return "distance" if isinstance(scatter, str) and scatter == "reweighted" else None


def check_pair(scatter: Any) -> list[Member]:
    if isinstance(scatter, str):
        scatter = _PAIRS[check_choice(scatter, "scatter, if not a pair,", _PAIRS)]
    if not isinstance(scatter, Sequence) or len(scatter) != 2:
        raise InputError(
            "scatter must be 'robust', 'fobi', 'reweighted' or a pair of names or callables, "
            f"not {scatter!r}."
        )
    pair = [_recognised(member) if callable(member) else _named(member) for member in scatter]
    if pair[0] == pair[1]:
        raise InputError("The two scatters must differ: ICS looks at the contrast between them.")
    return pair


def _recognised(function: ScatterFunction) -> Member:
    """Our own functions, plain or tuned by `functools.partial`, can run inside the core."""
    inner, keywords = function, {}
    if isinstance(function, partial) and not function.args:
        inner, keywords = function.func, function.keywords
    for ours, kind, options in _TUNABLE:
        if inner is ours and keywords.keys() <= options:
            return kind(**keywords)
    if any(function is plain for plain in (covariance, fobi, duembgen)):
        return _named(function.__name__)
    return function


def _named(name: Any) -> ScatterKind:
    name = check_choice(name, "Each scatter, if not callable,", [*_TUNING, *_ALIASES])
    name = _ALIASES.get(name, name)
    return ScatterKind(name, _TUNING[name])


def estimate_pair(
    data: Data, pair: list[Member], settings: Settings, n_jobs: int | None
) -> list[ScatterResult]:
    """Both scatters. The core checks the columns even where both are the user's functions."""
    named = [member for member in pair if not callable(member)]
    estimates = iter(estimate(data, named, settings, n_jobs))
    return [
        _call(member, data, name)
        if callable(member)
        else ScatterResult(**next(estimates), feature_names=data.labels)
        for member, name in zip(pair, ("S1", "S2"), strict=False)
    ]


def _call(function: ScatterFunction, data: Data, name: str) -> ScatterResult:
    result = function(data.values)
    if isinstance(result, ScatterResult):
        return result
    matrix = getattr(result, "matrix", result)
    matrix = check_symmetric(matrix, f"The callable's {name}", data.values.shape[1]).values
    return ScatterResult(matrix, 0, True, 0.0, None, data.labels)
