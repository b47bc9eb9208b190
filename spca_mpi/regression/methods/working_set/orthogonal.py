"""The inner solver for a few columns of wildly different lengths, such as raw powers of one variable.

Such columns are often so nearly dependent that their Gram matrix, which squares the condition number, has lost what
tells them apart. So the root gathers the columns themselves, and runs an active-set method on their QR factor.
"""

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.selection import Selection

_MOST_MEMBERS, _MOST_ENTRIES = 100, 2**22
#: Singular values are raised to this, so that a step along dependent columns runs on until an entry leaves.
_LEAST_VALUE = 1e-15
_STEPS_A_MEMBER = 20


def affords(block: Block, selection: Selection) -> bool:
    return selection.members <= _MOST_MEMBERS and selection.members * block.rows <= _MOST_ENTRIES


def solve(group: Group, problem: InnerProblem, r: Array) -> Array:
    """The minimiser on the working set, from the residual r at x. Collective."""
    lengths, (l1, l2, positive) = np.sqrt(problem.norms), problem.penalty.terms
    counts = group.table("members", len(lengths))
    scaled = np.column_stack((problem.x * lengths, l1 / lengths, np.sqrt(l2) / lengths))
    y, thresholds, ridge = group.gather("members", scaled, counts).T
    columns = group.gather("columns", problem.block.columns(problem.columns) / lengths[:, None], counts)
    if group.is_root:
        system = np.block([[columns.T, r[:, None]], [np.diag(ridge), (ridge * y)[:, None]]])
        factor = np.asarray(np.linalg.qr(system, mode="r"))
        y = _active_set(factor[:, :-1], factor[:, -1], y.copy(), thresholds, positive)
    return group.scatter("solution", y, counts, len(lengths)) / lengths


def _active_set(R: Array, residual: Array, y: Array, l1: Array, positive: bool) -> Array:
    """Minimise ‖residual + R(z − y)‖²/2 + Σ l1·|z|, from z = y. Only steps that descend are taken."""
    signs, refused = np.sign(y), np.zeros(len(y), bool)
    for _ in range(_STEPS_A_MEMBER * len(y)):
        step, settled = _newton_step(R, residual, y, l1, signs)
        image = R @ step
        if residual @ image + image @ image / 2 + (l1 * signs) @ step < 0:
            y, residual = y + step, residual + image
            refused &= settled
        else:
            refused, settled = refused | ((signs != 0) & (y == 0)), True
        signs = np.sign(y)
        if settled:
            gradient = R.T @ residual
            excess = ((-gradient if positive else np.abs(gradient)) - l1) * (y == 0) * ~refused
            if excess.max() <= 0:
                break
            worst = excess.argmax()
            signs[worst] = -np.sign(gradient[worst])
    return y


def _newton_step(R: Array, residual: Array, y: Array, l1: Array, signs: Array) -> tuple[Array, bool]:
    """Towards the minimiser with these signs, as far as the first entry that reaches zero; and whether that is all."""
    active, step = signs.nonzero()[0], np.zeros(len(y))
    left, values, right = np.linalg.svd(R[:, active], full_matrices=False)
    pull = left.T @ residual * (values > _LEAST_VALUE)
    values = np.maximum(values, _LEAST_VALUE)
    step[active] = -right.T @ ((pull + right @ (l1 * signs)[active] / values) / values)
    crossing = (signs * (y + step) < 0).nonzero()[0]
    if not len(crossing):
        return step, True
    first = crossing[(-y[crossing] / step[crossing]).argmin()]
    step *= -y[first] / step[first]
    step[first] = -y[first]
    return step, False
