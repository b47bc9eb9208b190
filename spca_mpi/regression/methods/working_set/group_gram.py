"""Groups and several tasks on a Gram matrix: sweeps of block descent, and Newton steps where those are slow.

A sweep gives each group its best response in turn, and so finds the groups that are zero. On the others the objective
is smooth. Its Hessian is a matrix M that all tasks share, less one term of rank one for each group (`Groups.hessian`),
so by Woodbury's formula a Newton step costs about the same for any number of tasks. The two take turns of equal work.
"""

from contextlib import suppress

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import late_import
from spca_mpi.regression.model.penalties.group_kernels import shrink_group
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.regression.rows import nonzero_rows, product
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: In multiplications of a sweep: what a Newton step costs at least, and for the cube of its rows.
_NEWTON_FIXED, _NEWTON_CUBIC = 1e6, 0.3
#: What a row's best response costs, for each task.
_RESPONSE = 100
#: Multiplications after which a solve returns, so that time limits and signals are noticed.
_WORK_LIMIT = 3e9
#: Of the diagonal, relative to it.
_SHIFT = 1e-13
#: A step that crosses no zero is halved at most so often.
_HALVINGS = 8


def solve_groups(G: Array, x: Array, g: Array, penalty: Groups, floor: float) -> Array:
    """The (rows, tasks) minimiser from x, where the gradient is g, to within `floor` times each column's length."""
    x, tasks, work, steps = x.copy(), x.shape[1], 0.0, 1
    by_task, curvature = g.T.copy(), np.empty(len(x))
    _bound_curvatures(G, *penalty.grouping.listing, curvature)
    terms = (*penalty.grouping.terms, *penalty.terms, curvature, curvature + penalty.l2)
    scratch = (np.empty_like(x), np.empty((2, len(x))))
    while work < _WORK_LIMIT:
        price = _NEWTON_FIXED + _NEWTON_CUBIC * min(tasks, 3) * len(nonzero_rows(x)) ** 3
        sweeps = 2 + int(steps * price / (len(x) * tasks * (len(x) + _RESPONSE) + 1))
        if _sweep(G, x, by_task, *terms, floor, sweeps, *scratch) <= floor:
            break
        work += 2 * price
        with suppress(np.linalg.LinAlgError):
            steps = 1
            while _newton_step(G, x, by_task, penalty) and work < _WORK_LIMIT:
                steps, work = steps + 1, work + price
    return x


def _newton_step(G: Array, x: Array, by_task: Array, penalty: Groups) -> bool:
    """Move x and its gradient in place, if that descends. Returns whether the step ended at a new zero."""
    rows = nonzero_rows(x)
    if not len(rows):
        return False
    own, y, g, gram = penalty.at(rows), x[rows], by_task.T[rows], G[rows][:, rows]
    step = _direction(gram, y, g, own) * ((y != 0) | (not own.positive))

    # A row, or else a group, passes zero where it has lost all of its length along itself.
    lengths, overlaps = ((own.l1**2) * np.einsum("ij,ij->i", y.conj(), other).real for other in (y, step))
    if not (own.grouping.share or own.positive):
        lengths, overlaps = own.grouping.sums(lengths), own.grouping.sums(overlaps)
    reach = np.where(overlaps < 0, lengths / -overlaps, np.inf)
    first = min(float(reach.min()), 1.0)
    for gamma in dict.fromkeys((1.0, *(first / 2**halvings for halvings in range(_HALVINGS)))):
        target = np.where(reach[:, None] <= gamma, 0, y + gamma * step)
        target = np.maximum(target, 0) if own.positive else target
        delta = target - y
        if product(delta, g + gram @ delta / 2) + own.change(y, target) < 0:
            x[rows] = target
            by_task += delta.T @ G[rows].conj()
            return bool((reach <= gamma).any())
    return False


def _direction(gram: Array, y: Array, g: Array, penalty: Groups) -> Array:
    """Newton's. A share of ℓ₁ on rows of several numbers is given the curvature across them in every direction."""
    linalg, grouping = late_import("scipy.linalg"), penalty.grouping
    units, stiffness, across, slack = penalty.hessian(y)
    gradient = g + (penalty.l2 + stiffness + across)[:, None] * y
    diagonal = penalty.l2 + stiffness + across * (y[:1].nbytes > 8) + _SHIFT * gram.diagonal().real
    ties = units * slack[:, None]
    if y[:1].nbytes == 8:  # one real task: the Hessian is no larger than M
        hessian = (
            gram + np.diag(diagonal + _SHIFT * stiffness) - (ties @ ties.T) * np.equal.outer(*[grouping.labels] * 2)
        )
        return -linalg.cho_solve(
            linalg.cho_factor(hessian.T, overwrite_a=True, check_finite=False), gradient, False, False
        )
    inverse = np.linalg.inv(gram + np.diag(diagonal))
    plain = inverse @ gradient
    coupling = grouping.by_group(grouping.by_group((inverse * (ties.conj() @ ties.T)).real).T)
    sides = grouping.by_group(np.einsum("ij,ij->i", ties.conj(), plain).real)
    factors = np.linalg.solve((1 + _SHIFT) * np.eye(len(sides)) - coupling, sides)
    return -(plain + inverse @ (ties * factors[grouping.places, None]))


@kernel
def _bound_curvatures(G: Array, order: Array, edges: Array, out: Array) -> None:
    """A diagonal that is at least each group's block of G, by Gershgorin's circles on the cosines."""
    for group in range(len(edges) - 1):
        members = order[edges[group] : edges[group + 1]]
        for k in members:
            out[k] = 0.0
            for other in members:
                if G[other, other].real > 0:
                    out[k] += abs(G[k, other]) * np.sqrt(G[k, k].real / G[other, other].real)


@kernel
def _sweep(
    G: Array,
    x: Array,
    by_task: Array,
    order: Array,
    edges: Array,
    radii: Array,
    share: float,
    l1: Array,
    l2: Array,
    positive: bool,
    curvature: Array,
    with_ridge: Array,
    floor: float,
    sweeps: int,
    z: Array,
    spare: Array,
) -> float:
    """Returns the last sweep's largest move of a row's gradient, per unit of its length."""
    prefer_wide_vectors()
    largest = 0.0
    for _ in range(sweeps):
        largest = 0.0
        for group in range(len(edges) - 1):
            members = order[edges[group] : edges[group + 1]]
            for k in members:
                for task in range(x.shape[1]):
                    value = curvature[k] * x[k, task] - by_task[task, k]
                    z[k, task] = 0 if positive and value.real < 0 else value
            shrink_group(members, radii[members[0]], share, l1, with_ridge, z, spare)
            for k in members:
                moved, products = 0.0, G[k]
                for task in range(x.shape[1]):
                    delta, gradient = z[k, task] - x[k, task], by_task[task]
                    if delta != 0:
                        x[k, task], moved = z[k, task], moved + delta.real**2 + delta.imag**2
                        for other in range(len(products)):
                            gradient[other] += delta * products[other].conjugate()
                if moved > 0:
                    largest = max(largest, with_ridge[k] * np.sqrt(moved / G[k, k].real))
        if largest <= floor:
            break
    return largest
