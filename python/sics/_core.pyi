from collections.abc import Callable, Sequence
from typing import final

import numpy as np
from numpy.typing import NDArray

from sics._records import (
    Arrangement,
    Blocks,
    CellModel,
    Cells,
    Checks,
    Counts,
    DetectorFields,
    DetectorModel,
    DetectorRequest,
    FactorFields,
    FactorRequest,
    FitFields,
    Group,
    Knowledge,
    Limits,
    Options,
    PairPass,
    PathFields,
    Plan,
    Positions,
    PreparedFields,
    RefinedFields,
    RemoteData,
    Replicate,
    Request,
    ScatterFields,
    ScatterKind,
    Scorer,
    Screened,
    Settings,
    Stored,
)
from sics._typing import Floats, Indices, Mask

__all__ = [
    "ALL_PAIRS_ROWS",
    "STRETCH_ROWS",
    "Basis",
    "Context",
    "available_cores",
    "blocks",
    "check_graph",
    "chunk_marks",
    "chunk_reply",
    "chunk_sums",
    "column_groups",
    "detect",
    "digest",
    "draw",
    "effect_inflations",
    "explain",
    "extreme_rows",
    "factor_scores",
    "factors",
    "fill",
    "has_threads",
    "is_canonical",
    "is_release_build",
    "is_tall",
    "largest_psi",
    "lasso_path",
    "lasso_solve",
    "list_columns",
    "location",
    "merge_replies",
    "merge_sums",
    "originals",
    "outlyingness",
    "p_values",
    "pair_mean",
    "pair_part",
    "prepare",
    "refined",
    "regression_mixing",
    "replicates",
    "scatters",
    "screen_chunk",
    "search_cells",
    "searched_rows",
    "simd_paths",
    "sparse_ics",
    "step_sums",
    "time_pass",
    "time_stages",
    "whiten_chunk",
    "wrong_cells",
]

@final
class Context:
    def __new__(
        cls,
        n_threads: int,
        names: list[str] | None = None,
        on_progress: Callable[[Counts], object] | None = None,
        cores: list[int] | None = None,
    ) -> Context: ...

@final
class Basis:
    @property
    def kept(self) -> list[int]: ...
    @property
    def dropped(self) -> list[int]: ...
    @property
    def constant(self) -> list[int]: ...
    @property
    def dependent(self) -> list[int]: ...
    def extend(self, values: Floats, offsets: bool) -> Floats: ...
    def extend_scatter(self, scatter: Floats) -> Floats: ...

ALL_PAIRS_ROWS: int
STRETCH_ROWS: int

def available_cores(cores: list[int] | None = None) -> int: ...
def has_threads(n_threads: int) -> bool: ...
def is_tall(n: int, p: int) -> bool: ...
def searched_rows(n: int, p: int) -> int: ...
def search_cells(p: int) -> int: ...
def is_release_build() -> bool: ...
def simd_paths() -> list[str]: ...
def list_columns(columns: list[int], names: list[str] | None) -> str: ...
def scatters(
    context: Context,
    x: Floats,
    kinds: Sequence[ScatterKind],
    settings: Settings,
    start: Floats | None,
    delegate: Callable[[list[tuple[int, int]], PairPass], list[Floats]] | None,
    remote: RemoteData | None,
) -> list[ScatterFields]: ...
def location(
    context: Context, x: Floats, scatter: Floats | None, tol: float, remote: RemoteData | None
) -> Floats: ...
def pair_mean(context: Context, z: Floats, path: str, single: bool) -> Floats: ...
def lasso_solve(
    context: Context, gram: Floats, rank: int, xy: list[float], sparsity: float
) -> Floats: ...
def lasso_path(context: Context, gram: Floats, rank: int, xy: list[float]) -> PathFields: ...
def sparse_ics(
    context: Context,
    s1: Floats,
    s2: Floats,
    n_components: int,
    sparsity: Sequence[float] | None,
    limits: Limits,
    standardize: bool,
) -> FitFields: ...
def regression_mixing(context: Context, components: Floats, covariances: Floats) -> Floats: ...
def refined(
    context: Context, x: Floats, request: Request, remote: tuple[RemoteData, Floats] | None
) -> RefinedFields: ...
def prepare(context: Context, x: Floats, options: Options) -> PreparedFields: ...
def column_groups(context: Context, x: Floats) -> list[Group]: ...
def fill(context: Context, x: Floats, fields: list[Group]) -> Floats: ...
def wrong_cells(context: Context, x: Floats, model: CellModel) -> Cells: ...
def pair_part(context: Context, x: Floats, part: tuple[int, int], state: PairPass) -> Floats: ...
def replicates(
    context: Context,
    x: Floats,
    plan: Plan,
    batch: tuple[int, int],
    kinds: Sequence[ScatterKind] | None,
    pairs: Sequence[Sequence[Floats]],
) -> list[Replicate | str]: ...
def effect_inflations(
    context: Context, x: Floats, knowledge: Knowledge, arrangement: Arrangement
) -> list[float]: ...
def draw(plan: Plan, shape: tuple[int, int], index: int) -> tuple[Indices, Indices]: ...
def largest_psi(kind: ScatterKind, p: int) -> float | None: ...
def time_stages(
    context: Context, s1: Floats, s2: Floats, sparsity: Sequence[float], limits: Limits
) -> list[float]: ...
def time_pass(context: Context, x: Floats, repeats: int) -> float: ...
def extreme_rows(context: Context, x: Floats) -> Indices: ...
def digest(x: Floats) -> int: ...
def screen_chunk(
    context: Context, x: Floats, offset: int, screen: bytes
) -> tuple[Floats | None, Mask, Mask | None, bytes]: ...
def whiten_chunk(
    context: Context, rows: Screened, restriction: bytes
) -> tuple[NDArray[np.float32], bytes]: ...
def chunk_sums(context: Context, rows: Screened, offset: int, job: bytes) -> bytes: ...
def step_sums(context: Context, whitened: NDArray[np.float32], step: bytes) -> bytes: ...
def merge_sums(context: Context, sums: Sequence[bytes]) -> bytes: ...
def chunk_marks(
    context: Context, x: Floats, offset: int, marker: bytes
) -> tuple[Mask, tuple[Indices, Indices]]: ...
def originals(context: Context, x: Floats, groups: Positions) -> Positions: ...
def blocks(context: Context, x: Floats, arrangement: Arrangement, least: int) -> Blocks: ...
def check_graph(context: Context, x: Floats, edges: Mask, arrangement: Arrangement) -> Checks: ...
def detect(
    context: Context, x: Floats, filled: Floats, basis: Basis, request: DetectorRequest
) -> DetectorFields: ...
def outlyingness(context: Context, model: DetectorModel, x: Floats) -> Floats: ...
def p_values(model: DetectorModel, outlyingness: Floats) -> Floats: ...
def explain(
    context: Context, model: DetectorModel, x: Floats, cutoff: float
) -> list[list[tuple[int, float]]]: ...
def is_canonical(table: Stored) -> bool: ...
def chunk_reply(context: Context, chunk: Stored, request: bytes, own: bytes) -> bytes: ...
def merge_replies(context: Context, replies: Sequence[bytes]) -> bytes: ...
def factors(context: Context, table: Stored, request: FactorRequest) -> FactorFields: ...
def factor_scores(context: Context, table: Stored, scorer: Scorer) -> tuple[Floats, Cells]: ...
