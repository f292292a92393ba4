"""Votes for columns that can stand in for each other."""

import numpy as np
from scipy.sparse import csc_array

from sics._typing import Floats, Indices

#: A fit takes one of two columns that correlate this much, and chance decides which.
_NEAR = 0.9


def pooled_shares(values: Floats, supports: list[Indices]) -> Floats:
    """The share of the `supports` that hold each column of `values`, or any that it stands for.

    From the most frequent column down, each stands for its near-copies that no other does yet.
    Those keep their own shares, so a column that is needed beside its near-copy is selected too.
    """
    columns, sizes = np.concatenate(supports), [len(support) for support in supports]
    replicates = np.repeat(np.arange(len(supports)), sizes)
    shape = (len(supports), values.shape[1])
    votes = csc_array((np.ones(len(columns)), (replicates, columns)), shape=shape)
    counts = votes.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    units = values[:, order] - values[:, order].mean(axis=0)
    units /= np.linalg.norm(units, axis=0)
    is_open = np.ones(len(order), dtype=bool)
    for position, column in enumerate(order):
        if is_open[position]:
            is_near = is_open & (np.abs(units[:, position] @ units) >= _NEAR)
            counts[column] = np.count_nonzero(votes[:, order[is_near]].sum(axis=1))
            is_open &= ~is_near
    return np.asarray(counts / len(supports))
