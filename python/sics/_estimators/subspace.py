"""The `max_rank` option: its checks, and new rows as seen from its subspace."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from sics._errors import InputError
from sics._input.options import check_count
from sics._records import Subspace
from sics._typing import Floats


def check_max_rank(max_rank: Any) -> int | float | None:
    """A count as `int`, or a share as `float`."""
    if max_rank is None:
        return None
    if isinstance(max_rank, Integral):
        return check_count(max_rank, "max_rank")
    if isinstance(max_rank, Real) and 0 < float(max_rank) < 1:
        return float(max_rank)
    raise InputError(
        "max_rank must be an integer of at least 1, a share of the variance between 0 and 1, or "
        f"None, not {max_rank!r}."
    )


def check_fits_subspace(max_rank: int | float, n_components: int | None, n_nonzero: Any) -> None:
    if not (n_nonzero is None or isinstance(n_nonzero, str)):
        raise InputError(
            f"Loadings in a principal subspace are dense, so n_nonzero={n_nonzero!r} cannot hold. "
            "Leave out either n_nonzero or max_rank."
        )
    if isinstance(max_rank, int) and n_components is not None and n_components > max_rank:
        raise InputError(
            f"A subspace of max_rank={max_rank} has no {n_components} components. Lower "
            "n_components, or raise max_rank."
        )


def project(subspace: Subspace, rows: Floats) -> tuple[Floats, Floats]:
    """The scores, and each row's squared distance from the subspace as a share of the cutoff."""
    centred = rows - subspace["centre"]
    scores = centred @ subspace["axes"].T
    centred -= scores @ subspace["axes"]
    reach = subspace["cutoff"] * (1 + scores**2 @ subspace["leverages"])
    return scores, np.einsum("ij,ij->i", centred, centred) / reach
