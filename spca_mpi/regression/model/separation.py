"""Whether unpenalised terms can lower the loss without end, so that there is no best fit.

They can if a combination v of them moves some rows towards their `Loss.open_sides`, and no row in any other way. That
is separation, complete or not, which a linear programme decides (Konis, 2007).

Mostly the first fit spares it. The gradient g there points away from every open side, so Σ|g_i||v_i| = |gᵀv|, which is
next to nothing once those terms are fitted out. So v lives on rows with next to no gradient, and mostly no v does.

A loss with a coupling has further such v, as one that sets two classes apart from two others. The first fit has run far
along any of them, and the loss has no curvature there.
"""

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import late_import
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.terms.smooth import LossFit
from spca_mpi.regression.rows import as_matrix, row_sizes

#: A row has next to no gradient below this multiple of the bound on |gᵀv|. The other rows hold 10⁻⁸ of ‖v‖² at most.
_FAINT = 1e4
#: The share of ‖v‖² on such rows from which the programme is solved.
_SUSPECT = 1 - 1e-6
#: Rounding of gᵀv, relative to ‖g‖; and a term with less than this share of v takes no part in it.
_ROUNDING, _NEGLIGIBLE = 1e-14, 1e-6
#: Bounds the factors of v while rank 0 knows too few rows to.
_FARTHEST = 1e6
#: With a coupling: a v counts if the fit has moved some z so far along it, and a term from that share of it on.
_FAR, _SLIGHT = 3.0, 1e-3
_MOST_LISTED = 10


def endless_terms(fit: LossFit, lengths: Array) -> Array:
    """Marks on the unpenalised terms that take part in such a v, for any task. They have these `lengths`."""
    term, marks = fit.term, np.zeros(len(lengths), bool)
    if fit.coupling:
        v = fit.flat_move()
        if not term.band.any(np.abs(term.unweighted(term.basis.T @ v)).max(initial=0.0) > _FAR):
            return marks
        shares = row_sizes(term.to_columns @ v) * lengths
        return shares > _SLIGHT * shares.max()
    counted = term.weighted(np.ones(fit.z.shape)) > 0
    tasks = (as_matrix(array).T for array in (fit.gradient, term.loss.open_sides(term.targets), counted))
    for gradient, sides, rows in zip(*tasks, strict=True):
        bound = fit.imbalance + _ROUNDING * fit.length
        faint = term.basis[:, rows & (sides != 0) & (np.abs(gradient) <= _FAINT * bound)]
        if term.band.any(np.linalg.eigvalsh(term.band.sum(faint @ faint.T))[-1] > _SUSPECT):
            shares = np.abs(term.to_columns @ _separating(term.basis.T[rows], sides[rows], term.band)) * lengths
            marks |= shares > _NEGLIGIBLE * shares.max()
    return marks


def endless_note(columns: Array, loss: Loss) -> str:
    listed = ", ".join(map(str, columns[:_MOST_LISTED])) + (", …" if len(columns) > _MOST_LISTED else "")
    return (
        f"there is no best fit, because unpenalised columns ({listed}, counting from 0) set apart {loss.set_apart}. "
        "Their coefficients are arbitrarily large: give them a penalty"
    )


def saturated_note(mu: float) -> str:
    return (
        f"the fit is saturated at mu = {mu:.3g}: next to no loss is left, and a concave penalty does not hold large "
        "coefficients back, so their sizes may mean nothing. Take a larger mu, or add a ridge"
    )


def _separating(basis: Array, sides: Array, band: Band) -> Array:
    """The factors of a v on the (rows, m) `basis`, or zeros. Each row may move by up to 1, so one of a true v does.

    Bands send rank 0 only the rows that its last v moves wrongly, until there is none.
    """
    sizes = np.linalg.norm(basis, axis=1)
    movable = sizes > _ROUNDING * band.largest(np.array(sizes.max(initial=0.0)))
    basis, sides = basis[movable] / sizes[movable, None], sides[movable]
    gain = band.sum(sides @ basis)
    if not band.is_split:
        return _best_move(gain, basis, sides, np.inf)
    rows, heard, v = np.column_stack((basis, sides)), np.empty((0, len(gain) + 1)), _FARTHEST * np.sign(gain)
    unsent = np.ones(len(rows), bool)
    while True:
        moves = basis @ v
        excess = np.maximum(np.minimum(sides, 0) - moves, moves - np.maximum(sides, 0)) * unsent
        worst = (-excess).argsort()[: min(len(gain), np.count_nonzero(excess > _NEGLIGIBLE))]
        if not band.any(len(worst) > 0):
            return v
        heard, unsent[worst] = np.vstack((heard, band.group.collect("setup", rows[worst]))), False
        v = band.agreed(_best_move(gain, heard[:, :-1], heard[:, -1], _FARTHEST) if band.group.is_root else v)


def _best_move(gain: Array, basis: Array, sides: Array, bound: float) -> Array:
    optimize = late_import("scipy.optimize")
    moves = optimize.LinearConstraint(basis, np.minimum(sides, 0), np.maximum(sides, 0))
    found = optimize.milp(-gain, constraints=moves, bounds=optimize.Bounds(-bound, bound))
    return np.asarray(found.x) if found.success and found.fun < -0.5 else np.zeros(basis.shape[1])
