"""Turns the options of a scatter into the `ScatterKind` that the core reads, and checks them.

The defaults are in the signatures of `sics.scatter`, whose argument names these functions share.
"""

from __future__ import annotations

from sics._input.options import check_flag, check_number
from sics._records import ScatterKind


def covariance() -> ScatterKind:
    return ScatterKind("covariance")


def fobi() -> ScatterKind:
    return ScatterKind("fobi")


def symmetrized_t(nu: float, consistent: bool) -> ScatterKind:
    name = "symmetrized_t" if check_flag(consistent, "consistent") else "unscaled_t"
    return ScatterKind(name, check_number(nu, "nu", 1e-6, 1e12, closed=True))


def symmetrized_huber(q: float) -> ScatterKind:
    return ScatterKind("symmetrized_huber", check_number(q, "q", 1e-6, 1.0))


def duembgen() -> ScatterKind:
    return ScatterKind("duembgen")


def tcov(beta: float) -> ScatterKind:
    return ScatterKind("tcov", check_number(beta, "beta", 1e-12, 100, closed=True))


def cov_w(alpha: float) -> ScatterKind:
    return ScatterKind("cov_w", check_number(alpha, "alpha", -10, 10, closed=True))


def mcd(support_fraction: float | None, reweight: bool) -> ScatterKind:
    name = "mcd" if check_flag(reweight, "reweight") else "raw_mcd"
    if support_fraction is None:
        return ScatterKind(name)
    return ScatterKind(
        name, check_number(support_fraction, "support_fraction", 0.5, 1, closed=True)
    )
