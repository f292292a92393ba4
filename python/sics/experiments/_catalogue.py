"""The studies by name."""

from __future__ import annotations

from pathlib import Path

from sics._input.options import check_choice, check_count, check_flag
from sics._runtime.progress import Progress
from sics.experiments import _applications, _properties, _simulations
from sics.experiments._runner import run_study

STUDIES = _simulations.STUDIES | _properties.STUDIES | _applications.STUDIES


def run(
    name: str,
    *,
    replicates: int | None = None,
    seed: int = 0,
    out: str | Path = "results",
    quick: bool = False,
    progress: Progress = "auto",
) -> Path:
    """Run a study on joblib's active backend, and return the path of its table.

    It writes ``NAME.csv`` and ``NAME.png`` to the folder `out`. Finished replicates are kept in
    ``NAME.jsonl`` there, so a stopped run resumes, and a longer run extends a shorter one.

    Parameters
    ----------
    name : str
        "study1" to "study4", "timing", "consistency", "breakdown", "stability" or "causal".
    replicates : int, optional
        The default is the paper's count.
    quick : bool
        Run a few settings and replicates, to see that all works.
    """
    study = STUDIES[check_choice(name, "name", STUDIES)]
    quick = check_flag(quick, "quick")
    if replicates is None:
        replicates = max(1, study.block // 5) if quick else study.replicates
    replicates, seed = check_count(replicates, "replicates"), check_count(seed, "seed", 0)
    return run_study(name, study, replicates, seed, Path(out), quick, progress)
