"""The `scatter` argument of the estimators and tools: a pair of names or callables."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from sics import scatter as public
from sics._errors import InputError
from sics._input.options import check_choice
from sics._input.tables import Data, check_symmetric
from sics._records import ScatterKind, Settings
from sics._scatters import kinds
from sics._scatters.estimation import estimate
from sics._typing import Floats
from sics.scatter import ScatterResult

ScatterFunction: TypeAlias = Callable[[Floats], Any]
ScatterPair: TypeAlias = str | Sequence[str | ScatterFunction]
#: A scatter that the core computes, or the user's function.
Member: TypeAlias = ScatterKind | ScatterFunction

_ROBUST = ("symmetrized_t", "symmetrized_huber")
_PAIRS = {"robust": _ROBUST, "fobi": ("covariance", "fobi"), "reweighted": _ROBUST}
_ALIASES = {"cov": "covariance", "t": "symmetrized_t", "huber": "symmetrized_huber"}


class _Builtin:
    """A function of `sics.scatter`, and the function of `kinds` that takes its tuning options."""

    def __init__(self, function: ScatterFunction, make_kind: Callable[..., ScatterKind]) -> None:
        self.function, self._make_kind = function, make_kind
        parameters = inspect.signature(function).parameters
        self.defaults = {
            name: parameters[name].default for name in inspect.signature(make_kind).parameters
        }

    def kind(self, **options: Any) -> ScatterKind:
        return self._make_kind(**self.defaults | options)


_BUILTINS = {
    "covariance": _Builtin(public.covariance, kinds.covariance),
    "fobi": _Builtin(public.fobi, kinds.fobi),
    "symmetrized_t": _Builtin(public.symmetrized_t, kinds.symmetrized_t),
    "symmetrized_huber": _Builtin(public.symmetrized_huber, kinds.symmetrized_huber),
    "duembgen": _Builtin(public.duembgen, kinds.duembgen),
    "tcov": _Builtin(public.tcov, kinds.tcov),
    "cov_w": _Builtin(public.cov_w, kinds.cov_w),
    "mcd": _Builtin(public.mcd, kinds.mcd),
}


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
    for builtin in _BUILTINS.values():
        if function is builtin.function:
            return builtin.kind()
        if (
            isinstance(function, partial)
            and function.func is builtin.function
            and builtin.defaults
            and not function.args
            and function.keywords.keys() <= builtin.defaults.keys()
        ):
            return builtin.kind(**function.keywords)
    return function


def _named(name: Any) -> ScatterKind:
    name = check_choice(name, "Each scatter, if not callable,", [*_BUILTINS, *_ALIASES])
    name = _ALIASES.get(name, name)
    # The t scatter's function has R's scale by default. By name it estimates the covariance of
    # Gaussian data, so that the components of the default pair have about unit variance.
    options = {"consistent": True} if name == "symmetrized_t" else {}
    return _BUILTINS[name].kind(**options)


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
