"""The loops over a rank's subcarriers, levels and users. `weighted` has the formulas.

Arrays of users have a subcarrier's users side by side. Arrays of levels are (levels, subcarriers, …), and only the
lower triangles of their matrices count. `work` has room for two square matrices of the larger antenna count.
"""

import math

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel
from spca_mpi.wireless.broadcast.cholesky import add_inverse, invert_factor, relative_eigenvalues
from spca_mpi.wireless.broadcast.line import LEAST

_EPSILON = 2.0**-52


@kernel
def signals(H: Array, Q: Array, level_of: Array, out: Array, row: Array) -> None:
    """Σ H_kᴴ Q_k H_k over each level's users. `row` has room for a row of H."""
    out[:] = 0.0
    for k in range(len(H)):
        n, user = divmod(k, len(level_of))
        if level_of[user] < len(out):
            add_signal(H[k], Q[k], out[level_of[user], n], row)


@kernel
def add_signal(H: Array, Q: Array, out: Array, row: Array) -> None:
    """Add HᴴQH."""
    receive, transmit = H.shape
    for a in range(receive):
        if Q[a, a].real <= 0:
            continue
        row[:] = 0.0
        for b in range(receive):
            for j in range(transmit):
                row[j] += Q[a, b] * H[b, j]
        for i in range(transmit):
            factor = H[a, i].conjugate()
            for j in range(i + 1):
                out[i, j] += factor * row[j]


@kernel
def inverses(signal: Array, drops: Array, W: Array, out: Array) -> tuple[float, float]:
    """Each level's drop·S⁻¹, and the W of that S. Returns Σ drop·log det S, and about its rounding error.

    That error counts at 100 dB and more, where the noise is lost beside a signal that does not fill all dimensions.
    """
    out[:] = 0.0
    objective = rounding = 0.0
    for level in range(len(drops)):
        for n in range(drops.shape[1]):
            if drops[level, n] > 0:
                objective += drops[level, n] * invert_factor(signal[level, n], W[level, n])
                add_inverse(W[level, n], drops[level, n], out[level, n])
                for i in range(signal.shape[2]):
                    rounding += _EPSILON * signal[level, n, i, i].real * out[level, n, i, i].real
    return objective, rounding


@kernel
def gradients(H: Array, Q: Array, sums: Array, level_of: Array, weights: Array, G: Array, row: Array) -> float:
    """G_k, from the `sums` of drop·S⁻¹ over each level and those below. Returns Σ w_k tr(G_k Q_k)."""
    (_, receive, transmit), used = H.shape, 0.0
    for k in range(len(H)):
        if weights[k] == 0:
            continue
        n, user = divmod(k, len(level_of))
        inverse, share = sums[level_of[user], n], 1 / weights[k]
        for a in range(receive):
            for i in range(transmit):
                entry, total = H[k, a, i], H[k, a, i] * inverse[i, i].real
                for j in range(i):
                    row[j] += entry * inverse[i, j]
                    total += H[k, a, j] * inverse[i, j].conjugate()
                row[i] = total
            for b in range(a + 1):
                total = 0j
                for j in range(transmit):
                    total += row[j] * H[k, b, j].conjugate()
                G[k, a, b], G[k, b, a] = total * share, total.conjugate() * share
                used += (total * Q[k, b, a]).real * (1 if a == b else 2)
    return used


@kernel
def ascent(G: Array, weights: Array, price: float, Q: Array, best: Array) -> float:
    """Σ tr((w_k G_k − price·I)(B_k − Q_k)).

    The price adds nothing to the sum over all users, since both points spend the whole budget. But at the price of
    power the terms no longer cancel, and the slope keeps its digits to the end.
    """
    total = 0.0
    for k in range(len(G)):
        for i in range(G.shape[1]):
            for j in range(G.shape[1]):
                excess = weights[k] * G[k, i, j] - (price if i == j else 0.0)
                total += (excess * (best[k, j, i] - Q[k, j, i])).real
    return total


@kernel
def line_rates(change: Array, signal: Array, drops: Array, W: Array, rates: Array, work: Array, beside: Array) -> None:
    """Take the signal off the best responses' one in `change`, and find the eigenvalues of each S⁻¹ΔS."""
    for level in range(len(drops)):
        for n in range(drops.shape[1]):
            for i in range(len(beside)):
                for j in range(i + 1):
                    change[level, n, i, j] -= signal[level, n, i, j]
            if drops[level, n] > 0:
                relative_eigenvalues(change[level, n], W[level, n], rates[level, n], work, beside)


@kernel
def shortfall(rates: Array, drops: Array, gamma: float) -> float:
    """How far the objective is below its tangent at the step γ."""
    total = 0.0
    for level in range(len(drops)):
        for n in range(drops.shape[1]):
            for rate in rates[level, n]:
                total += drops[level, n] * (gamma * rate - math.log1p(max(gamma * rate, LEAST - 1)))
    return total


@kernel
def move(start: Array, change: Array, gamma: float, kept: float) -> None:
    """start ← kept·start + γ·change, for flat arrays."""
    for i in range(len(start)):
        start[i] = kept * start[i] + gamma * change[i]
