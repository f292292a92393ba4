"""Checks of the arguments that are not data."""

import math
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from sics._errors import InputError
from sics._typing import Seed

_LARGEST_COUNT = 2**53


def check_count(value: Any, name: str, low: int = 1, high: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if low <= count <= (_LARGEST_COUNT if high is None else high):
            return count
    bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} must be an integer {bounds}, not {value!r}.")


def check_number(
    value: Any, name: str, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """A finite number between the bounds, which are allowed themselves if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low <= number <= high if closed else low < number < high):
            return number
    interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
    raise InputError(f"{name} must be a finite number in {interval}, not {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def is_auto(value: Any, name: str) -> bool:
    """Whether `value` is "auto". Any other text is refused."""
    return isinstance(value, str) and bool(check_choice(value, f"{name}, if text,", ["auto"]))


def check_sequence(values: Any, name: str) -> list[Any]:
    if not _is_sequence(values) or len(values) == 0:
        raise InputError(f"{name} must be a sequence with at least one entry, not {values!r}.")
    return list(values)


def per_component(value: Any, name: str, k: int) -> list[Any]:
    """One value for each of `k` components, from one value or from `k`."""
    if not _is_sequence(value):
        return [value] * k
    if len(value) != k:
        raise InputError(f"{name} has {len(value)} entries, but there are {k} components.")
    return list(value)


def check_n_components(n_components: Any, p: int) -> int:
    if n_components is None:
        return p
    return check_count(n_components, f"n_components (for n_features = {p})", 1, p)


def check_components(components: Any, k: int) -> list[int]:
    """Distinct indices of components, from one or from several."""
    chosen = list(components) if isinstance(components, Iterable) else [components]
    return sorted({check_count(j, f"Each of the {k} components", 0, k - 1) for j in chosen})


def check_n_nonzero(n_nonzero: Any, k: int, p: int) -> list[int]:
    name = f"n_nonzero (for n_features = {p})"
    return [check_count(r, name, 1, p) for r in per_component(n_nonzero, "n_nonzero", k)]


def check_grid(n_nonzero: Any, p: int) -> list[int]:
    """Distinct counts in increasing order; `None` is all from 1 to `p`."""
    if n_nonzero is None:
        return list(range(1, p + 1))
    counts = check_sequence(n_nonzero, "n_nonzero")
    return sorted(set(check_n_nonzero(counts, len(counts), p)))


def check_sparsity(n_nonzero: Any, alpha: Any, k: int, p: int) -> Sequence[int | float] | None:
    """Counts as `int`, or penalties as `float`, for each component; `None` for no sparsity."""
    if n_nonzero is not None and alpha is not None:
        raise InputError("Give either n_nonzero or alpha, not both.")
    if alpha is not None:
        return [check_number(a, "alpha", closed=True) for a in per_component(alpha, "alpha", k)]
    return None if n_nonzero is None else check_n_nonzero(n_nonzero, k, p)


def check_partners(n_partners: Any) -> int | Literal["auto"] | None:
    if isinstance(n_partners, str):
        check_choice(n_partners, "n_partners, if not an integer or None,", ["auto"])
        return "auto"
    return None if n_partners is None else check_count(n_partners, "n_partners")


def check_seed(random_state: Seed) -> int:
    """An integer seed. A generator is drawn from, and `None` takes fresh entropy."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.uint64))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return check_count(random_state, "random_state", 0, 2**64 - 1)


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, str) and (isinstance(value, Sequence) or np.ndim(value) == 1)
