"""What a table calls its columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Header:
    #: A frame's own labels, of any type. An array has none.
    keys: tuple[Hashable, ...] = ()

    @property
    def texts(self) -> list[str]:
        return [str(key) for key in self.keys]

    @property
    def feature_names(self) -> list[str] | None:
        """Those that scikit-learn would keep."""
        is_text = self.keys and all(isinstance(key, str) for key in self.keys)
        return self.texts if is_text else None

    @property
    def names(self) -> list[str] | None:
        """For results and errors."""
        return self.feature_names or telling(self.texts)


def telling(texts: list[str]) -> list[str] | None:
    """These labels, unless they are just the positions, or do not tell the columns apart."""
    are_positions = texts == [str(j) for j in range(len(texts))]
    return None if are_positions or len(set(texts)) < len(texts) else texts


def column_labels(names: Iterable[str] | None, p: int) -> tuple[str, ...]:
    """The names, or scikit-learn's ``x0``, ``x1``, ... where there are none."""
    return tuple(names) if names is not None else tuple(f"x{j}" for j in range(p))
