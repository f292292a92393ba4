"""Times the R peers as black boxes, where they are installed.

The packages are looked for on R's library path (`R_LIBS`), and the authors' function in the file
that `SICS_R_FILE` names.
"""

import functools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sics._typing import Floats
from slow_peers import measured_or_stored

#: Seconds after which a call is given up, with `subprocess.TimeoutExpired`.
LIMIT = 900
_LOAD = """
suppressMessages({library(fastM); library(ICSNP); library(ICS)})
authors <- new.env()
invisible(capture.output(suppressMessages(source(Sys.getenv("SICS_R_FILE"), local = authors))))
"""


@functools.cache
def available() -> bool:
    found = bool(shutil.which("Rscript") and os.environ.get("SICS_R_FILE"))
    return found and subprocess.run(["Rscript", "-e", _LOAD], capture_output=True).returncode == 0


def result(case: str, measure: Callable[[], list[float]]) -> list[float]:
    return measured_or_stored("R", case, available(), measure)


def run(expression: str, **matrices: Floats) -> tuple[float, Floats]:
    """The seconds that R itself measures for `expression`, and its value as a matrix."""
    with tempfile.TemporaryDirectory() as name:
        folder, script = Path(name), _LOAD
        for key, matrix in matrices.items():
            np.savetxt(folder / key, matrix)
            script += f'{key} <- unname(as.matrix(read.table("{key}")))\n'
        script += f"took <- system.time(value <- {{ {expression} }})[['elapsed']]\n"
        script += "write.table(value, 'value', row.names = FALSE, col.names = FALSE)\n"
        (folder / "run.R").write_text(script + "write(took, 'took')\n")
        command = ["Rscript", "run.R"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, timeout=LIMIT)
        return float((folder / "took").read_text()), np.loadtxt(folder / "value", ndmin=2)
