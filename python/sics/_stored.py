"""The pickle format of estimators and results: their attributes and a format version."""

import copyreg
import dataclasses
import pkgutil
from functools import partial
from typing import Any, ClassVar

import numpy as np

from sics._errors import InputError

#: Raise this when stored attributes change, and teach the class's `_migrate` the older state.
FORMAT_VERSION = 4
_KEY = "_sics_format"


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, _KEY: FORMAT_VERSION}


def unstamp(state: dict[str, Any]) -> tuple[int, dict[str, Any]]:
    """The format version, and the attributes."""
    if state[_KEY] > FORMAT_VERSION:
        raise InputError(
            f"This object was stored in format {state[_KEY]}, and this release of sics reads "
            f"formats up to {FORMAT_VERSION}. Upgrade sics."
        )
    return state[_KEY], {key: value for key, value in state.items() if key != _KEY}


class Result:
    """Base of the frozen dataclasses that functions return."""

    #: The attributes in the `repr`, if not the fields.
    _shown: ClassVar[tuple[str, ...]] = ()

    def __getstate__(self) -> dict[str, Any]:
        return stamp(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Fields that are newer than the stored result take their defaults.
        fields: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        defaults = {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}
        vars(self).update(defaults | unstamp(state)[1])

    def __repr__(self) -> str:
        shown = self._shown or vars(self)
        fields = ", ".join(f"{name.lstrip('_')}={_brief(getattr(self, name))}" for name in shown)
        return f"{type(self).__name__}({fields})"


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.ndim == 1 and value.size <= 12:
            return np.array2string(value, precision=3, separator=", ", max_line_width=999)
        return f"<array {'x'.join(map(str, value.shape))}>"
    if isinstance(value, tuple | list) and len(value) > 12:
        return f"<{len(value)} items>"
    return f"{value:.3g}" if isinstance(value, float) else repr(value)


def publish(namespace: dict[str, Any]) -> None:
    """Have a package's classes pickle under their public names, so that their files can move."""
    for name in namespace["__all__"]:
        cls = namespace[name]
        if isinstance(cls, type) and not issubclass(cls, Exception):
            copyreg.pickle(cls, partial(_reduce, _New(cls, f"{namespace['__name__']}:{name}")))


def _reduce(new: "_New", instance: Any) -> tuple[Any, ...]:
    if isinstance(instance, tuple):
        return new, tuple(instance)
    return new, (), instance.__getstate__()


class _New:
    """Makes a bare instance. It is stored as standard functions and the class's public path."""

    def __init__(self, cls: Any, path: str) -> None:
        self.cls, self.path = cls, path

    def __call__(self, *fields: Any) -> Any:
        return self.cls.__new__(self.cls, *fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (vars(copyreg)["__newobj__"], _Class(self.path))


class _Class:
    def __init__(self, path: str) -> None:
        self.path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self.path,)
