"""Whether unpenalised terms can lower the loss without end, so that there is no best fit.

They can if a combination v of them moves some rows towards their `Loss.open_sides`, and no row in any other way. That
is separation, complete or not, which a linear programme decides (Konis, 2007).

Mostly the first fit spares it. The gradient g there points away from every open side, so Σ|g_i||v_i| = |gᵀv|, which is
next to nothing once those terms are fitted out. So v lives on rows with next to no gradient, and mostly no v does.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import late_import
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.terms.smooth import LossFit
from spca_mpi.regression.rows import as_matrix

#: A row has next to no gradient below this multiple of the bound on |gᵀv|. The other rows hold 10⁻⁸ of ‖v‖² at most.
_FAINT = 1e4
#: The share of ‖v‖² on such rows from which the programme is solved.
_SUSPECT = 1 - 1e-6
#: Rounding of gᵀv, relative to ‖g‖; and a term with less than this share of v takes no part in it.
_ROUNDING, _NEGLIGIBLE = 1e-14, 1e-6
_MOST_LISTED = 10


def endless_terms(fit: LossFit, lengths: Array) -> Array:
    """Marks on the unpenalised terms that take part in such a v, for any task. They have these `lengths`."""
    term, marks = fit.term, np.zeros(len(lengths), bool)
    counted = term.weighted(np.ones(fit.z.shape)) > 0
    tasks = (as_matrix(array).T for array in (fit.gradient, term.loss.open_sides(term.targets), counted))
    for gradient, sides, rows in zip(*tasks, strict=True):
        bound = fit.imbalance + _ROUNDING * np.linalg.norm(gradient)
        faint = term.basis[:, rows & (sides != 0) & (np.abs(gradient) <= _FAINT * bound)]
        if faint.size and np.linalg.eigvalsh(faint @ faint.T)[-1] > _SUSPECT:
            shares = np.abs(term.to_columns @ _separating(term.basis.T[rows], sides[rows])) * lengths
            marks |= shares > _NEGLIGIBLE * shares.max()
    return marks


def endless_note(columns: Array, loss: Loss) -> str:
    listed = ", ".join(map(str, columns[:_MOST_LISTED])) + (", …" if len(columns) > _MOST_LISTED else "")
    rows = "rows of one class from all of the other" if loss.classes else "rows whose counts are all zero"
    return (
        f"there is no best fit, because unpenalised columns ({listed}, counting from 0) set apart {rows}. "
        "Their coefficients are arbitrarily large: give them a penalty"
    )


def _separating(basis: Array, sides: Array) -> Array:
    """The factors of a v on the (rows, m) `basis`, or zeros. Each row may move by up to 1, so one of a true v does."""
    optimize, sizes = late_import("scipy.optimize"), np.linalg.norm(basis, axis=1)
    movable = sizes > _ROUNDING * sizes.max()
    basis, sides = basis[movable] / sizes[movable, None], sides[movable]
    moves = optimize.LinearConstraint(basis, np.minimum(sides, 0), np.maximum(sides, 0))
    found = optimize.milp(-sides @ basis, constraints=moves, bounds=optimize.Bounds())
    return np.asarray(found.x) if found.success and found.fun < -0.5 else np.zeros(basis.shape[1])
