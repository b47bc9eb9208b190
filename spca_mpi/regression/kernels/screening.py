"""The screening rule: which entries of a gradient that is known only within bounds need not be computed.

When r moves by Δr, the product a_kᵀr moves by at most ‖a_k‖·‖Δr‖. A zero that stays below its threshold even so adds
exactly nothing to the certificate.
"""

from spca_mpi.core.checks import Array
from spca_mpi.regression.kernels.thresholds import Thresholds, dual_size
from spca_mpi.runtime.jit import kernel


@kernel
def screen(
    x: Array, g: Array, errors: Array, lengths: Array, drift: float, penalty: Thresholds, level: float, marks: Array
) -> None:
    """Widen g's `errors` for a `drift` of ‖Δr‖. Mark the support, and the zeros that may pass `level` times l1."""
    for k in range(len(g)):  # without a branch, so that it takes a vector at a time
        errors[k] += lengths[k] * drift
        marks[k] = (x[k] != 0) | (dual_size(penalty, g[k]) + errors[k] > level * penalty.l1[k])
