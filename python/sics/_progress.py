"""A progress bar for terminals and notebooks."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeAlias

from sics._options import check_flag

Progress: TypeAlias = bool | Literal["auto"] | None


@contextmanager
def progress_bar(
    progress: Progress, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the count done so far.

    "auto" shows the bar where a person is watching, once the run has taken a second.
    """
    automatic = progress is None or (isinstance(progress, str) and progress == "auto")
    if not (_is_interactive() if automatic else check_flag(progress, "progress, if not 'auto',")):
        yield lambda done: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm
    options: dict[str, Any] = {"delay": 1.0, "leave": False} if automatic else {}
    with tqdm(desc=label, total=total, unit=f" {unit}", unit_scale=not total, **options) as bar:

        def report(done: int) -> None:
            bar.update(max(done - bar.n, 0))

        yield report


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
