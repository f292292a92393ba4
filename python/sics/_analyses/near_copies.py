"""Votes for columns that can stand in for each other."""

import numpy as np

from sics._typing import Floats, Indices

#: Of two columns that correlate this much, a fit may take either.
_NEAR = 0.9


def pooled_shares(values: Floats, supports: list[Indices], threshold: float) -> Floats:
    """The share of the `supports` that hold each column of `values`, or any that it stands for.

    From the closest pair of columns on, the less frequent gives its votes to the other, and keeps
    its own share. It does not if it passes the `threshold` already, as then both are needed.
    """
    columns, shares = np.unique(np.concatenate(supports)), np.zeros(values.shape[1])
    votes = np.array([np.isin(columns, support) for support in supports]).T
    units = values[:, columns] - values[:, columns].mean(axis=0)
    units /= np.linalg.norm(units, axis=0)
    nearness, heirs = np.abs(units.T @ units), np.arange(len(columns))
    pairs = np.argwhere(np.triu(nearness >= _NEAR, 1))
    pooled = votes.copy()
    for pair in pairs[np.argsort(-nearness[tuple(pairs.T)], kind="stable")]:
        minor, major = sorted(heirs[pair], key=lambda a: pooled[a].sum())
        if minor != major and nearness[minor, major] >= _NEAR and pooled[minor].mean() <= threshold:
            pooled[major] |= pooled[minor]
            pooled[minor], heirs[heirs == minor] = votes[minor], major
    shares[columns] = pooled.mean(axis=1)
    return shares
