"""The ℓ₁ penalty of one entry, as kernels see it. Only the functions here know of its sign constraint."""

from typing import Any, NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


class Thresholds(NamedTuple):
    """Σ l1_k |x_k| + (1/2) Σ l2_k |x_k|², with x ≥ 0 if it is `positive`."""

    l1: Array
    l2: Array
    positive: bool


@kernel
def dual_size(penalty: Thresholds, gradient: Any) -> float:
    """What is held against an entry's l1: zero is optimal for the entry unless this is larger."""
    return -gradient.real if penalty.positive else abs(gradient)


@kernel
def soft_threshold(penalty: Thresholds, z: Any, l1: float, curvature: float) -> Any:
    """The minimiser of curvature·|y|²/2 − Re z̄y + l1·|y|, for real or complex z; 0 where there is no curvature."""
    size = z.real if penalty.positive else abs(z)
    if size <= l1 or curvature <= 0:
        return 0 * z
    return z / size * ((size - l1) / curvature)


@kernel
def violation(penalty: Thresholds, x: float, gradient: float, l1: float) -> float:
    """The distance of a real entry's `gradient`, the ridge's included, from those at which x is optimal.

    It is negative for a zero that is below its threshold.
    """
    if x == 0:
        return (-gradient if penalty.positive else abs(gradient)) - l1
    return abs(gradient + (l1 if x > 0 else -l1))
