"""The MIMO best response, user by user.

With G_k = H_k S⁻¹ H_kᴴ, user k sees the channel M_k = (I − G_k Q_k)⁻¹G_k once its own signal is taken out
of S. Each eigenvalue m of M_k is a mode that is as wide as the user's weight w, and has the floor 1/(wm). One water
level fills the modes of all users.
Few users get power, so those that did last time go first: their level is an upper bound, and a cheap test
then spares most others the decomposition.
"""

import math

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel
from spca_mpi.wireless.broadcast.hermitian import change_basis, diagonalise, exceeds, without_own_signal

#: The floor of a mode that gets no power.
DRY = 1e300
_LOUD = 1e3


@kernel
def water_level(floors: Array, widths: Array) -> tuple[float, float]:
    """The lowest floor, and the height of a unit of water above it. Kept apart, a tiny height is not lost."""
    base, height = DRY, 1.0
    for mode in range(len(floors)):
        if floors[mode] < base:
            base, height = floors[mode], 1 / widths[mode]
    for _ in range(len(floors) if base < DRY else 0):  # each pass drops the modes above the water, which lowers it
        volume, width = 1.0, 0.0
        for mode in range(len(floors)):
            step = _step(floors[mode], base)
            if step < height:
                volume, width = volume + widths[mode] * step, width + widths[mode]
        if volume / width >= height:
            break
        height = volume / width
    return base, height


@kernel
def gradients(rows: Array, G: Array) -> None:
    """G_k = (H_k W)(H_k W)ᴴ for S⁻¹ = WWᴴ, from the `rows` of all H_k W."""
    users, receive = len(G), G.shape[1]
    for k in range(users):
        for i in range(receive):
            for j in range(i + 1):
                total = 0j
                for m in range(rows.shape[1]):
                    total += rows[k * receive + i, m] * rows[k * receive + j, m].conjugate()
                G[k, i, j], G[k, j, i] = total, total.conjugate()


@kernel
def steepest(G: Array, weights: Array, served: Array, work: Array) -> float:
    """The largest w_k λmax(G_k)."""
    users, receive, top = len(G), G.shape[1], 0.0
    for turn in (True, False):
        for k in range(users):
            if served[k] == turn and weights[k] > 0 and exceeds(G[k], top / weights[k], work[0]):
                for i in range(receive):
                    for j in range(receive):
                        work[0, i, j] = G[k, i, j]
                diagonalise(work[0], work[1, :0])
                for i in range(receive):
                    top = max(top, weights[k] * work[0, i, i].real)
    return top


@kernel
def find_modes(G: Array, Q: Array, widths: Array, served: Array, floors: Array, vectors: Array, work: Array) -> None:
    """The floors (users·receive,) and directions of all modes that might get power; the rest are `DRY`.

    `vectors` holds each user's last directions, which leave few rotations to do.
    """
    users, receive = len(G), G.shape[1]
    for i in range(len(floors)):
        floors[i] = DRY
    level = DRY
    for turn in (True, False):
        for k in range(users):
            weight, own_power = widths[k * receive], 0.0
            for i in range(receive):
                own_power += Q[k, i, i].real
            # 1/λmax(M) ≥ 1/λmax(G) − tr Q
            if served[k] == turn and weight > 0 and exceeds(G[k], 1 / (weight * level + own_power), work[0]):
                without_own_signal(G[k], Q[k], work[0], work[1])
                change_basis(work[0], vectors[k], work[0], work[1])
                diagonalise(work[0], vectors[k])
                for i in range(receive):
                    gain = weight * work[0, i, i].real
                    is_lost = gain * own_power < -_LOUD * weight  # rounding has taken its floor just below zero
                    floors[k * receive + i] = 1 / gain if gain > 1 / DRY or is_lost else DRY
        base, height = water_level(floors, widths)
        level = base + height
    for i in range(len(floors)):  # what stays dry with the whole budget here stays dry with other ranks too
        if _step(floors[i], base) >= height:
            floors[i] = DRY


@kernel
def fill(floors: Array, widths: Array, vectors: Array, base: float, height: float, served: Array, best: Array) -> None:
    """Pour the water: write the best responses, and mark the users served."""
    users, receive = len(best), best.shape[1]
    for k in range(users):
        if served[k]:
            for i in range(receive):
                for j in range(receive):
                    best[k, i, j] = 0.0
        served[k] = False
        for mode in range(receive):
            power = widths[k * receive + mode] * _depth(floors[k * receive + mode], base, height)
            if power > 0:
                served[k] = True
                for i in range(receive):
                    for j in range(receive):
                        best[k, i, j] += power * (vectors[k, i, mode] * vectors[k, j, mode].conjugate())


@kernel
def streams(H: Array, floors: Array, vectors: Array, base: float, height: float, out: Array) -> int:
    """Returns how many modes of width 1 get power. That many rows Z of `out` make Σ H_kᴴ B_k H_k = ZᴴZ."""
    (users, receive, transmit), count = H.shape, 0
    for k in range(users):
        for mode in range(receive):
            power = _depth(floors[k * receive + mode], base, height)
            if power <= 0:
                continue
            for j in range(transmit):
                out[count, j] = 0
            for i in range(receive):
                factor = vectors[k, i, mode].conjugate() * math.sqrt(power)
                for j in range(transmit):
                    out[count, j] += factor * H[k, i, j]
            count += 1
    return count


@kernel
def _depth(floor: float, base: float, height: float) -> float:
    return 0.0 if floor == DRY else height - _step(floor, base)


@kernel
def _step(floor: float, base: float) -> float:
    """The `max` keeps the compiler from adding a tiny height to the base first."""
    return max(floor - base, 0.0)
