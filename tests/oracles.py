"""Slow, obvious versions of what the package computes. They share no code with it."""

import numpy as np
from scipy import linalg, stats


def t_weight(p, nu=1.0):
    return lambda d: (nu + p) / (nu + d)


def huber_weight(p, q=0.9):
    c2 = 2 * stats.chi2.ppf(q, p)
    s2 = 2 * stats.chi2.cdf(c2 / 2, p + 2) + c2 / p * (1 - q)
    return lambda d: c2 / np.maximum(d, c2) / s2


def equation_residual(X, S, weight, skip_zeros=False):
    """How far S is from the weighted mean of outer products of direct differences."""
    i, j = np.triu_indices(len(X), 1)
    V = linalg.solve_triangular(np.linalg.cholesky(S), (X[i] - X[j]).T, lower=True).T
    if skip_zeros:
        V = V[V.any(axis=1)]
    mean = (V.T * weight(np.sum(V**2, axis=1))) @ V / len(V)
    return np.linalg.norm(mean - np.eye(len(S)))


def scatter_error(S, reference):
    scales = np.sqrt(np.diag(reference))
    return np.max(np.abs(np.asarray(S) - reference) / np.outer(scales, scales))


def lasso_violation(gram, xy, b, alpha=None):
    """The worst breach of the optimality conditions, relative to max |xy|."""
    slope = 2 * (xy - gram @ b)
    alpha = np.abs(slope).max() if alpha is None else alpha
    breach = np.where(b == 0, np.abs(slope) - alpha, np.abs(slope - alpha * np.sign(b)))
    return breach.max() / np.abs(xy).max()


def plain_ics(S1, S2):
    values, vectors = linalg.eigh(S2, S1)
    return values[::-1], vectors.T[::-1]


def paper_step(S1, S2, B, lasso):
    """Lines 10-13 and then 6-8 of Algorithm 1, with the paper's symmetric roots."""
    root = linalg.fractional_matrix_power(S1, -0.5)
    U, _, Vt = np.linalg.svd(root @ S2 @ B.T, full_matrices=False)
    A0 = U @ Vt
    A = A0 @ np.linalg.eigh(A0.T @ root @ S2 @ root @ A0)[1][:, ::-1]
    return np.array([lasso(S2, S2 @ root @ a) for a in A.T])


def row_error(B, reference):
    """The largest difference up to each row's sign, relative to that row's largest entry."""
    B, reference = np.atleast_2d(B), np.atleast_2d(reference)
    errors = np.minimum(np.abs(B - reference).max(axis=1), np.abs(B + reference).max(axis=1))
    return np.max(errors / np.abs(reference).max(axis=1))


def correlations(sources, scores):
    """Of each source with each column of the scores, without their signs."""
    k = sources.shape[1]
    return np.abs(np.corrcoef(sources.T, scores.T)[:k, k:])


def matches(sources, scores):
    """Each source's correlation with the nearest column of the scores."""
    return correlations(sources, scores).max(axis=1)
