"""The loops over a rank's members in a conjugate step. `conjugate` explains the symbols."""

from spca_mpi.core.checks import Array
from spca_mpi.regression.model.penalties.l1 import shrink
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: A panel is swept at most so often, and until a pass gains only this share of what all passes have.
_MOST_PASSES, _ENOUGH = 12, 1e-3


@kernel
def respond(
    edges: Array,
    grams: Array,
    diagonal: Array,
    pulls: Array,
    start: int,
    stop: int,
    y: Array,
    gradient: Array,
    last: Array,
    bend: Array,
    common: Array,
    target: Array,
    l1: Array,
    positive: bool,
    alpha: float,
    beta: float,
    kappa: float,
    tau: float,
    warm: bool,
) -> None:
    """Set `target` to B(c) on these panels, by coordinate descent in alternating directions.

    `pulls` holds the gradient of B's smooth part at the target, a row for each panel. Moving both the centre and the
    target leaves it as it is, so a `warm` call goes on from the last one, to B(c + βs + κv).
    """
    prefer_wide_vectors()
    for panel in range(start, stop):
        first, end, pull = edges[panel], edges[panel + 1], pulls[panel]
        for j in range(first, end):
            if warm:
                target[j] += beta * last[j] + kappa * common[j]
            else:
                target[j] = y[j] + alpha * last[j]
                pull[j - first] = tau * (gradient[j] + alpha * bend[j])
        gained = 0.0
        for sweep in range(_MOST_PASSES):
            gain = 0.0
            for place in range(end - first):
                j = end - 1 - place if sweep % 2 else first + place
                z, threshold = diagonal[j] * target[j] - pull[j - first], tau * l1[j]
                best = (z - min(max(z, -threshold), threshold)) / diagonal[j]
                best = max(best, 0.0) if positive else best
                delta = best - target[j]
                if delta != 0:
                    target[j], gram = best, grams[j]
                    for i in range(len(pull)):
                        pull[i] += delta * gram[i]
                    gain += diagonal[j] * delta * delta
            gained += gain
            if gain <= _ENOUGH * gained:
                break


@kernel
def survey(
    y: Array,
    gradient: Array,
    last: Array,
    bend: Array,
    common: Array,
    target: Array,
    common_bend: Array,
    diagonal: Array,
    l1: Array,
    positive: bool,
    alpha: float,
) -> tuple[float, float, float, float]:
    """This rank's parts of y's squared distance from optimality, (B(c) − c)ᵀHs, the slope along v at B(c), and vᵀHs."""
    distance = overlap = common_slope = common_overlap = 0.0
    for j in range(len(y)):
        best = shrink(diagonal[j] * y[j] - gradient[j], l1[j], diagonal[j], positive)
        distance += diagonal[j] * (best - y[j]) ** 2
        move = target[j] - y[j] - alpha * last[j]
        overlap += move * bend[j]
        common_slope += move * common_bend[j]
        if y[j] != 0:
            common_slope += common[j] * (gradient[j] + alpha * bend[j] + (l1[j] if y[j] > 0 else -l1[j]))
        common_overlap += common[j] * bend[j]
    return distance, overlap, common_slope, common_overlap


@kernel
def direction(y: Array, gradient: Array, target: Array, l1: Array, l2: Array, step: Array) -> tuple[float, float]:
    """Set the step towards `target`. Returns this rank's parts of the line's slope, and of the ridge's curvature."""
    slope = curvature = 0.0
    for j in range(len(y)):
        step[j] = target[j] - y[j]
        if target[j] * y[j] > 0:  # in this form nothing large cancels
            slope += (gradient[j] + (l1[j] if y[j] > 0 else -l1[j])) * step[j]
        else:
            slope += gradient[j] * step[j] + l1[j] * (abs(target[j]) - abs(y[j]))
        curvature += l2[j] * step[j] ** 2
    return slope, curvature


@kernel
def advance(y: Array, gradient: Array, step: Array, bend: Array, target: Array, l2: Array, gamma: float) -> None:
    """Add the ridge to `bend`, and take the step."""
    for j in range(len(y)):
        bend[j] += l2[j] * step[j]
        gradient[j] += gamma * bend[j]
        y[j] = target[j] if gamma == 1 else y[j] + gamma * step[j]
