"""The inner solver for a few columns of wildly different lengths, such as raw powers of one variable.

Such columns are often so nearly dependent that their Gram matrix, which squares the condition number, has lost what
tells them apart. So the root gathers the columns themselves, and runs an active-set method on their QR factor.
"""

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem
from spca_mpi.regression.model.penalties.l1 import L1

_MOST_COLUMNS, _MOST_ENTRIES = 100, 2**22
#: Singular values are raised to this, so that a step along dependent columns runs on until an entry leaves.
_LEAST_VALUE = 1e-15
_STEPS_A_COLUMN = 20


def affords(rows: int, size: float) -> bool:
    """For a working set of this `size`."""
    return size <= _MOST_COLUMNS and size * rows <= _MOST_ENTRIES


def solve(group: Group, problem: InnerProblem, r: Array) -> Array:
    """The minimiser on the working set, from the residual r at x. Collective."""
    lengths, l1, l2 = np.sqrt(problem.norms), problem.penalty.l1, problem.penalty.l2
    counts = group.table("members", len(lengths))
    scaled = np.column_stack((problem.x * lengths, l1 / lengths, np.sqrt(l2) / lengths))
    y, thresholds, ridge = group.gather("members", scaled, counts).T
    columns = group.gather("columns", problem.block.columns(problem.columns) / lengths[:, None], counts)
    if (band := problem.block.band).is_split:  # a few rows with the same products stand in for all
        left, values, right = band.svd(columns.T)
        columns, r = right.T * values, band.sum(r @ left)
    if group.is_root:
        system = np.block([[columns.T, r[:, None]], [np.diag(ridge), (ridge * y)[:, None]]])
        factor = np.asarray(np.linalg.qr(system, mode="r"))
        y = _active_set(factor[:, :-1], factor[:, -1], y.copy(), L1(thresholds, 0 * thresholds, problem.penalty.form))
    return group.scatter("solution", y, counts, len(lengths)) / lengths


def _active_set(R: Array, residual: Array, y: Array, penalty: L1) -> Array:
    """Minimise ‖residual + R(z − y)‖²/2 + Σ l1·|z|, from z = y. Only steps that descend are taken."""
    l1, signs, refused = penalty.l1, np.sign(y), np.zeros(len(y), bool)
    for _ in range(_STEPS_A_COLUMN * len(y)):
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
            excess = penalty.excess(gradient) * (y == 0) * ~refused
            if excess.max() <= 0:
                break
            worst = excess.argmax()
            signs[worst] = -np.sign(gradient[worst])
    return y


def _newton_step(R: Array, residual: Array, y: Array, l1: Array, signs: Array) -> tuple[Array, bool]:
    """Towards the minimiser with these signs, as far as the first entry that reaches zero; and whether that is all."""
    active, step = signs.nonzero()[0], np.zeros(len(y))
    left, values, right = np.linalg.svd(R[:, active], full_matrices=False)
    inside = left.T @ residual * (values > _LEAST_VALUE)
    values = np.maximum(values, _LEAST_VALUE)
    step[active] = -right.T @ ((inside + right @ (l1 * signs)[active] / values) / values)
    crossing = (signs * (y + step) < 0).nonzero()[0]
    if not len(crossing):
        return step, True
    first = crossing[(-y[crossing] / step[crossing]).argmin()]
    step *= -y[first] / step[first]
    step[first] = -y[first]
    return step, False
