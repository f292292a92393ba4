"""What a user is told of the rows and cells that are set aside.

`can_keep` says that the user has an `outliers` option with which to keep them.
"""

_KEEP_ROWS = ' Pass outliers="none" to keep them all.'


def outlier_problem(n_inliers: int, n: int, *, can_keep: bool = True) -> str | None:
    """If over a fifth of the rows are."""
    if 5 * (n - n_inliers) <= n:
        return None
    return (
        f"{n - n_inliers} of {n} rows ({1 - n_inliers / n:.0%}) are set aside as outliers, and the "
        "result describes the others."
    ) + _KEEP_ROWS * can_keep


def likeness_problem(
    are_alike: bool, n_inliers: int, n: int, *, can_keep: bool = True
) -> str | None:
    """If fewer are, but some of them resemble each other."""
    if not are_alike or outlier_problem(n_inliers, n):
        return None
    return (
        f"{n - n_inliers} of {n} rows are set aside as outliers, and some of them resemble each "
        "other. They are too few, too tight or too scattered to be told from a fault, but may be a "
        "real group."
    ) + _KEEP_ROWS * can_keep


def cell_problem(share: float, *, can_keep: bool = True) -> str | None:
    """If wrong cells touch over a fifth of the rows."""
    if 5 * share <= 1:
        return None
    return (
        f"Cells in {share:.0%} of the rows are set aside as wrong, and estimated from the rest of "
        "their rows."
    ) + ' Pass outliers="distance" or "none" to keep every cell.' * can_keep
