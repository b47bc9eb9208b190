"""The loops over a rank's columns in a conjugate step. `conjugate` explains the symbols."""

from typing import NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.kernels.thresholds import Thresholds, soft_threshold
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors


class Vectors(NamedTuple):
    """Each has an entry for each column. The ridge counts as part of H."""

    y: Array
    gradient: Array
    last: Array  #: s
    bend: Array  #: Hs
    common: Array  #: v
    common_bend: Array  #: Hv
    target: Array
    diagonal: Array  #: of H


class Panels(NamedTuple):
    """Panel p runs from ``edges[p]`` to ``edges[p + 1]``."""

    edges: Array
    grams: Array  #: the rows of M
    slopes: Array  #: for each panel, the gradient of B's smooth part at the target


@kernel
def respond(
    panels: Panels, start: int, stop: int, vectors: Vectors, penalty: Thresholds, factors: tuple[float, ...], warm: bool
) -> None:
    """Set `target` to B(c) on these panels, by coordinate descent in alternating directions.

    The `factors` are α, β, κ and τ. Moving both the centre and the target leaves the panels' slopes as they are, so a
    `warm` call goes on from the last one, to B(c + βs + κv).
    """
    prefer_wide_vectors()
    (edges, grams, slopes), (alpha, beta, kappa, tau) = panels, factors
    y, gradient, last, bend, common, _, target, diagonal = vectors
    for panel in range(start, stop):
        first, end, own = edges[panel], edges[panel + 1], slopes[panel]
        for j in range(first, end):
            if warm:
                target[j] += beta * last[j] + kappa * common[j]
            else:
                target[j] = y[j] + alpha * last[j]
                own[j - first] = tau * (gradient[j] + alpha * bend[j])
        gained = 0.0
        for sweep in range(tuning.PANEL_PASSES):
            gain = 0.0
            for place in range(end - first):
                j = end - 1 - place if sweep % 2 else first + place
                best = soft_threshold(
                    penalty, diagonal[j] * target[j] - own[j - first], tau * penalty.l1[j], diagonal[j]
                )
                delta = best - target[j]
                if delta != 0:
                    target[j], gram = best, grams[j]
                    for i in range(len(own)):
                        own[i] += delta * gram[i]
                    gain += diagonal[j] * delta * delta
            gained += gain
            if gain <= tuning.PANEL_GAIN * gained:
                break


@kernel
def survey(vectors: Vectors, penalty: Thresholds, alpha: float) -> tuple[float, float, float, float]:
    """This rank's parts of y's squared distance from optimality, (B(c) − c)ᵀHs, the slope along v at B(c), and vᵀHs."""
    (y, gradient, last, bend, common, common_bend, target, diagonal), l1 = vectors, penalty.l1
    distance = overlap = common_slope = common_overlap = 0.0
    for j in range(len(y)):
        best = soft_threshold(penalty, diagonal[j] * y[j] - gradient[j], l1[j], diagonal[j])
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
