"""The memory that a fit needs."""

from sics._core import is_tall, search_cells, searched_rows
from sics._input.products import Design
from sics._records import Request
from sics._runtime.memory import require_memory


def require_workspace(n: int, p: int, request: Request, n_threads: int) -> None:
    k, has_missing = min(len(request.counts), n), request.options.has_missing
    if (max_rank := request.max_rank) is None:
        cells, way_out = _fit_cells(n, p, k), "Use fewer rows, max_rank, or screen_variables."
    else:
        # A share of the variance may take any number of axes.
        rank = min(n, p, max_rank if isinstance(max_rank, int) else p)
        cells = _reduction_cells(n, p, rank, n_threads) + _fit_cells(n, rank, min(k, rank))
        way_out = "Use fewer rows, or a small whole number for max_rank."
    searched = searched_rows(n, p)
    # What it takes to judge and to fill in cells.
    cells += p * max(3 * n * has_missing, 2 * searched * (request.options.outliers == "auto"))
    # The rows by group, and their whitened and prewhitened copies.
    cells += 4 * len(request.arrangement.groups) * (p if max_rank is None else rank)
    if request.max_lag:
        # Copies of all rows, the correlations of each lag, and the filters of each order.
        lag, width = min(request.max_lag, n // 4), min(p, n // 4)
        cells += 4 * n * width + lag * width * (width + 2 * lag)
        way_out += " Or lower max_lag."
    require_memory(8 * cells, f"refining {n} by {p} data", way_out, n_threads)


def _fit_cells(n: int, p: int, k: int) -> int:
    cells = 8 * n + 8 * k * p + 3 * (p + k) * searched_rows(n, p) + search_cells(p)
    return cells + (n * p // 2 if is_tall(n, p) else n * p) + 30 * p * p * (n > p + 1)


def _reduction_cells(n: int, p: int, rank: int, n_threads: int) -> int:
    """Copies of the rows, of the axes and of the scores, and the model of the cells."""
    axes = (16 + 4 * n_threads) * min(rank + 10, p) * p
    return 2 * searched_rows(n, p) * p + axes + 3 * n * rank + 12 * p * p * is_tall(n, p)


def require_factor_workspace(design: Design, count: int | None, n_threads: int) -> None:
    """Copies of the scores and of the loadings, and the list of the missing cells."""
    n, p = design.shape
    # "auto" mostly stops by a hundred sources. Ten spare axes are carried.
    width = min((count or 100) + 10, n, p)
    cells = (5 * n + (12 + 2 * n_threads) * p + 30 * width) * width + 16 * n + 6 * design.n_missing
    way_out = "Pass a small number as n_components, or use fewer rows or columns."
    require_memory(8 * cells, f"the sources of {n} by {p} data", way_out, n_threads)
