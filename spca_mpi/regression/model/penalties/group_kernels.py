"""The loops behind `groups`. x and z have a row for each column of A; `order` and `edges` list the groups."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: Newton's method for a root ends when its step is below this share, which leaves an error of about its square.
_SETTLED, _MOST_STEPS = 1e-8, 60


@kernel
def shrink_groups(
    order: Array, edges: Array, radii: Array, share: float, l1: Array, curvature: Array, z: Array, spare: Array
) -> None:
    for group in range(len(edges) - 1):
        columns = order[edges[group] : edges[group + 1]]
        shrink_group(columns, radii[columns[0]], share, l1, curvature, z, spare)


@kernel
def shrink_group(
    columns: Array, radius: float, share: float, l1: Array, curvature: Array, z: Array, spare: Array
) -> None:
    """Replace a group's rows of z by the minimiser y. `spare` is (2, rows).

    The share of ℓ₁ leaves each row the length m. Then ‖y_k‖ = m_k/(curvature_k + R·l1_k²/ν), where ν = ‖l1∘y‖ solves
    Σ (m_k l1_k)²/(curvature_k ν + R l1_k²)² = 1. That sum to the power −1/2 is concave, and linear for equal columns.
    """
    sizes, kept, dual = spare[0], spare[1], 0.0
    for k in columns:
        total = 0.0
        for task in range(z.shape[1]):
            total += (z[k, task] * z[k, task].conjugate()).real
        sizes[k] = np.sqrt(total)
        kept[k] = max(sizes[k] - share * l1[k], 0.0) if curvature[k] > 0 else 0.0
        dual += (kept[k] / l1[k]) ** 2 if l1[k] > 0 else 0.0
    length = 0.0
    for _ in range(_MOST_STEPS if dual > radius**2 else 0):
        total = slope = 0.0
        for k in columns:
            if l1[k] > 0:
                inverse = 1 / (curvature[k] * length + radius * l1[k] ** 2)
                term = (kept[k] * l1[k] * inverse) ** 2
                total, slope = total + term, slope + term * curvature[k] * inverse
        step = (np.sqrt(total) - 1) * total / slope
        length += step
        if step <= _SETTLED * length or len(columns) == 1:
            break
    for k in columns:
        factor = 0.0
        if kept[k] > 0 and (length > 0 or l1[k] == 0):
            factor = kept[k] / sizes[k] / (curvature[k] + (radius * l1[k] ** 2 / length if l1[k] > 0 else 0.0))
        for task in range(z.shape[1]):
            z[k, task] *= factor


@kernel
def dual_norms(order: Array, edges: Array, radii: Array, share: float, l1: Array, sizes: Array) -> None:
    """Replace the sizes of the gradient's rows by their group's ρ, the root of ‖(sizes/l1 − ρα)₊‖ = ρR."""
    for group in range(len(edges) - 1):
        columns = order[edges[group] : edges[group + 1]]
        radius, root = radii[columns[0]], 0.0
        for _ in range(_MOST_STEPS if share > 0 else 1):
            total = slope = 0.0
            for k in columns:
                excess = max(sizes[k] / l1[k] - root * share, 0.0) if l1[k] > 0 else 0.0
                total, slope = total + excess**2, slope + excess * share
            length = np.sqrt(total)
            step = (length - root * radius) / (slope / length + radius) if total > 0 else 0.0
            root += step
            if step <= _SETTLED**2 * root:
                break
        for k in columns:
            sizes[k] = root


@kernel
def along(
    order: Array, edges: Array, radii: Array, share: float, l1: Array, l2: Array, x: Array, target: Array
) -> tuple[float, float]:
    """A change of a length is that of its square over the sum of both lengths, which does not cancel."""
    slope = curvature = 0.0
    for group in range(len(edges) - 1):
        old_total = new_total = total_growth = 0.0
        for k in order[edges[group] : edges[group + 1]]:
            old = new = overlap = moved = 0.0
            for task in range(x.shape[1]):
                start, end = x[k, task], target[k, task]
                delta = end - start
                old, new = old + start.real**2 + start.imag**2, new + end.real**2 + end.imag**2
                overlap += start.real * delta.real + start.imag * delta.imag
                moved += delta.real**2 + delta.imag**2
            growth = 2 * overlap + moved
            if moved > 0 and share > 0:
                slope += share * l1[k] * growth / (np.sqrt(old) + np.sqrt(new))
            slope, curvature = slope + l2[k] * overlap, curvature + l2[k] * moved
            old_total, new_total = old_total + l1[k] ** 2 * old, new_total + l1[k] ** 2 * new
            total_growth += l1[k] ** 2 * growth
        if total_growth != 0:
            slope += radii[order[edges[group]]] * total_growth / (np.sqrt(old_total) + np.sqrt(new_total))
    return slope, curvature
