"""The `time_series` option."""


def serial_problem(
    is_strong: bool,
    time_series: bool,
    harm: str = "tests, standard errors and frequencies are overconfident",
) -> str | None:
    """The warning for rows that depend strongly on each other, if that was not allowed for."""
    if time_series or not is_strong:
        return None
    return (
        f"Consecutive rows of X depend strongly on each other, so {harm}. Pass time_series=True. "
        "If the rows are independent and merely sorted, the result stands."
    )
