"""The `time_series` option."""


def serial_problem(is_strong: bool, time_series: bool) -> str | None:
    if time_series or not is_strong:
        return None
    return (
        "Consecutive rows of X depend strongly on each other, so tests, standard errors and "
        "frequencies are overconfident. Pass time_series=True. If the rows are independent and "
        "merely sorted, the result stands."
    )
