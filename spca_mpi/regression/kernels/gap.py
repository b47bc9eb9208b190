"""The duality gap, from the sums of the loss and of the penalty.

With g = Aᴴ∇f, the dual point is s·∇f, scaled by the largest s ≤ 1 that brings g within the penalty's threshold. The
gap F − D is summed as

    (the loss's slack at s) + (the penalty of x) + s·Re gᴴx,

in which no term is larger than F. With a ridge every dual point is feasible, so s = 1 is tried too, at the price of
the penalty's conjugate.
"""

from typing import NamedTuple

from spca_mpi.regression.kernels import formula


class Sums(NamedTuple):
    """What the certificate needs of the columns; `ratio` is a maximum."""

    ratio: float  #: the largest dual norm of the gradient, in units of its threshold
    penalty: float
    product: float  #: Re gᴴx
    conjugate: float  #: of the penalty, at −g
    error: float  #: e(x)²
    support: float
    loose: float  #: rows that are not zero although their best response is


@formula
def dual_scale(sums: Sums) -> float:
    """s."""
    return 1 / max(sums.ratio, 1.0)


@formula
def duality_gap(sums: Sums, slack: float, unscaled_slack: float) -> float:
    """F − D, given the loss's `slack` at the `dual_scale`, and at s = 1."""
    gap = slack + sums.penalty + dual_scale(sums) * sums.product
    if sums.conjugate > 0:
        gap = min(gap, unscaled_slack + sums.penalty + sums.product + sums.conjugate)
    return max(gap, 0.0)


@formula
def squares_slack(misfit: float, s: float) -> float:
    """That of least squares, whose `misfit` is ‖r‖²/2."""
    return (1 - s) ** 2 * misfit
