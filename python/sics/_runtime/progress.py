"""A progress bar for terminals and notebooks."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal, TypeAlias

from sics._input.options import check_flag

Progress: TypeAlias = bool | Literal["auto"] | None
#: Seconds before an automatic bar appears.
_DELAY = 1.0


@contextmanager
def progress_bar(
    progress: Progress, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the count done so far.

    "auto" shows the bar where a person is watching, once the run has taken a second. No bar exists
    before that, as a notebook would keep even a hidden one.
    """
    automatic = progress is None or (isinstance(progress, str) and progress == "auto")
    if not (_is_interactive() if automatic else check_flag(progress, "progress, if not 'auto',")):
        yield lambda done: None
        return
    due, bar = time.monotonic() + _DELAY * automatic, None
    options = {"desc": label, "total": total, "unit": f" {unit}", "unit_scale": unit == "pairs"}
    with ExitStack() as stack:

        def report(done: int) -> None:
            nonlocal bar
            if bar is not None:
                bar.update(max(done - bar.n, 0))
            elif time.monotonic() >= due:
                bar = stack.enter_context(_bar_type()(initial=done, leave=not automatic, **options))

        report(0)
        yield report


@functools.cache
def _bar_type() -> Any:
    """tqdm's own lock would fix multiprocessing's start method, and its monitor adds a thread."""
    has_widgets = "ipykernel" in sys.modules and find_spec("ipywidgets")
    base = import_module("tqdm.auto" if has_widgets else "tqdm.std").tqdm
    return type("Bar", (base,), {"_lock": threading.RLock(), "monitor_interval": 0})


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
