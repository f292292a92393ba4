"""What one look at each chunk of a table tells: its size, its gaps and its extremes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from sics import _core
from sics._input.gaps import Gaps
from sics._runtime.threads import context
from sics._typing import Floats


@dataclass(frozen=True)
class Survey:
    #: Of each chunk.
    sizes: list[int]
    digests: list[int]
    gaps: Gaps
    #: The rows that hold each column's least value, and then each one's greatest.
    extremes: Floats

    @property
    def starts(self) -> list[int]:
        return list(accumulate(self.sizes[:-1], initial=0))

    @staticmethod
    def of(values: Floats) -> Survey:
        return Survey([len(values)], [digest(values)], Gaps.of(values), _extremes(values))

    @staticmethod
    def merge(surveys: Sequence[Survey]) -> Survey:
        return Survey(
            [size for survey in surveys for size in survey.sizes],
            [digest for survey in surveys for digest in survey.digests],
            sum((survey.gaps for survey in surveys[1:]), surveys[0].gaps),
            _extremes(np.concatenate([survey.extremes for survey in surveys])),
        )

    def completed(self, sample: Floats) -> Floats:
        """With a row for any rare value, or any value out of range, that the sample has missed."""
        p = sample.shape[1]
        seen, ends = (
            rows.reshape(2, p, p).diagonal(axis1=1, axis2=2)
            for rows in (_extremes(sample), self.extremes)
        )
        is_missed = (~(seen[0] < seen[1]) & (ends != seen) & ~np.isnan(ends)) | (
            np.abs(ends) > 1e99
        )
        return np.concatenate([sample, self.extremes[is_missed.ravel()]])


def digest(values: Floats) -> int:
    """It changes with any cell, and with the order of the rows."""
    return _core.digest(values)


def _extremes(values: Floats) -> Floats:
    return values[_core.extreme_rows(context(1), values)] if len(values) else values
