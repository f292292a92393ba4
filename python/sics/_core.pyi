from collections.abc import Callable, Sequence
from typing import Any, final

from sics._typing import Floats, ScatterKind, Settings

__all__ = [
    "Context",
    "available_cores",
    "is_release_build",
    "lasso_path",
    "lasso_solve",
    "list_columns",
    "location",
    "pair_mean",
    "refined",
    "scatters",
    "simd_paths",
    "sparse_ics",
]

@final
class Context:
    def __new__(
        cls,
        n_threads: int,
        names: list[str] | None = None,
        on_progress: Callable[[int, int], object] | None = None,
    ) -> Context: ...

def available_cores() -> int: ...
def is_release_build() -> bool: ...
def simd_paths() -> list[str]: ...
def list_columns(columns: list[int], names: list[str] | None) -> str: ...
def scatters(
    context: Context,
    x: Floats,
    kinds: Sequence[ScatterKind],
    settings: Settings,
    start: Floats | None,
) -> list[dict[str, Any]]: ...
def location(context: Context, x: Floats, scatter: Floats) -> Floats: ...
def pair_mean(context: Context, z: Floats, path: str) -> Floats: ...
def lasso_solve(context: Context, gram: Floats, xy: list[float], sparsity: float) -> Floats: ...
def lasso_path(context: Context, gram: Floats, xy: list[float]) -> dict[str, Any]: ...
def sparse_ics(
    context: Context,
    s1: Floats,
    s2: Floats,
    n_components: int,
    sparsity: Sequence[float] | None,
    limits: tuple[float, int],
    standardize: bool,
) -> dict[str, Any]: ...
def refined(
    context: Context,
    x: Floats,
    counts: Sequence[int | None],
    only_significant: bool,
    limits: tuple[float, int],
    settings: Settings,
) -> dict[str, Any]: ...
