"""Sizes that the core also has, which Python needs to take samples and to reckon memory.

Each names its counterpart in `src/`. Change the two together.
"""

#: Up to this many rows, ``n_partners="auto"`` uses all pairs: `Partners::AUTO_MAX_ROWS`.
ALL_PAIRS_ROWS = 5000
#: The consecutive rows from which the dependence between rows is measured: `serial::STRETCH`.
STRETCH_ROWS = 30_000
#: The most columns whose correlations the sparse search keeps: its `MAX_STORED`.
_MAX_CORRELATED = 8192


def is_tall(n: int, p: int) -> bool:
    """Whether half the rows are enough to estimate a covariance: `table::is_tall`."""
    return n >= 4 * (p + 1)


def searched_rows(n: int, p: int) -> int:
    """The rows from which outlier rules are learnt and starts are found: `table::searched_rows`."""
    return min(n, max(50_000, 50 * p))


def search_cells(p: int) -> int:
    """The doubles that the sparse search holds, beside copies of the table."""
    return p * p * (p <= _MAX_CORRELATED) + 500 * p
