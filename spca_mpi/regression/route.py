"""The one place that chooses an engine, from the facts of the problem. A result names the choice as its ``route``.

====================  ===========================================================================================
a method's name       that method's own iteration, on any number of ranks
working-set-compiled  whole iterations of the working-set method in kernels, on a small matrix in one process
working-set-gram      the same for the points of a path, on the Gram matrices of its folds, which bands of rows add up
====================  ===========================================================================================

The last two exist because Python would cost more there than the arithmetic. A point that they cannot certify goes to
the method's own iteration.
"""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.steps import Exact
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.registry import method_class
from spca_mpi.regression.methods.working_set.compiled.single import CompiledWorkingSet
from spca_mpi.regression.methods.working_set.compiled.whole_path import MOST_ITERATIONS
from spca_mpi.regression.methods.working_set.compiled.workspace import slot_count
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.long_columns import LONG
from spca_mpi.regression.model.losses.logistic import Logistic
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.problem import Problem

WORKING_SET, COMPILED, ON_GRAMS = "working-set", "working-set-compiled", "working-set-gram"
#: Entries of all folds' Gram matrices together.
_MOST_GRAM_ENTRIES = 2**26


class Grid(NamedTuple):
    """The solves of a path."""

    points: int
    folds: int
    max_iter: int
    score: str = "deviance"  #: of the folds. The kernels know no other


class Route(NamedTuple):
    name: str
    method: type[LassoMethod]  #: the one that the user asked for, or the fastest

    @property
    def is_compiled(self) -> bool:
        return self.name in (COMPILED, ON_GRAMS)

    @property
    def engine(self) -> type[LassoMethod]:
        """For a single solve."""
        return CompiledWorkingSet if self.is_compiled else self.method

    @property
    def sweeps(self) -> bool:
        """Whether coordinate descent is likely, which the first pass over A can prepare."""
        return self.method.sweeps and not self.is_compiled

    def at(self, problem: Problem, mu: float) -> "Route":
        """Once A has been measured: the kernels have no certificate for unpenalised or very long columns."""
        all_penalised = problem.data.penalty_weight is None or bool(problem.l1_weights.all())
        is_plain = all_penalised and mu > 0 and mu >= LONG * problem.longest_reach
        return self._replace(name=WORKING_SET) if self.is_compiled and not is_plain else self


def fastest_method(data: Data) -> str:
    """For a user who names none."""
    return "quasi-newton" if data.is_complex_lasso or data.is_operator else WORKING_SET


def choose_route(method: str, data: Data, model: Model, settings: Settings, grid: Grid | None = None) -> Route:
    """For one solve, or for the `grid` of a path."""
    name = method
    suits = grid is None or (grid.max_iter >= MOST_ITERATIONS and (grid.score == "deviance" or not grid.folds))
    if method == WORKING_SET and _has_kernels(data, settings) and suits:
        is_small = not data.by_rows and _is_small(data, model)
        if grid and data.is_lasso and _grams_pay(data, grid, is_small):
            name = ON_GRAMS
        elif is_small:
            name = COMPILED
    return Route(name, method_class(method))


def _has_kernels(data: Data, settings: Settings) -> bool:
    """Whether this is real LASSO or its logistic kin, in one process, and no option asks for another way."""
    # A user's start may lie where the logistic loss is flat, and only the general line search comes back quickly.
    is_logistic = type(data.loss) is Logistic and data.penalty.is_l1 and not data.form.concave and data.x0 is None
    has_defaults = settings.stop == "gap" and isinstance(settings.rule, Exact) and not settings.tuning
    is_alone = data.order.job.group.size == 1  # as each band of rows is
    return (data.is_lasso or is_logistic) and data.b.dtype.kind == "f" and has_defaults and is_alone


def _is_small(data: Data, model: Model) -> bool:
    """Whether the dense columns, and the Gram matrix of any support, are small."""
    rows, width = data.block.rows, data.block.width
    support_is_bounded = not model.has_ridge and (data.x0 is None or int(np.count_nonzero(data.x0)) <= rows)
    has_slots = slot_count(rows, width) == width or support_is_bounded
    is_cheap = rows * width <= tuning.SMALL_ENTRIES and rows * min(rows, width) ** 2 <= tuning.SMALL_PRODUCTS
    return not data.block.sparse and is_cheap and has_slots


def _grams_pay(data: Data, grid: Grid, is_small: bool) -> bool:
    """On a tall matrix they spare passes. On any other that is not small, they spare each point's Python."""
    block, width, solves = data.block, data.block.width, grid.points * (1 + grid.folds)
    assert isinstance(block, MatrixBlock)
    if width > tuning.MOST_GRAM_COLUMNS or (2 * grid.folds + 1) * width**2 > _MOST_GRAM_ENTRIES:
        return False
    price = tuning.FOLD_GRAM_ENTRY * (1 + grid.folds) * width**2
    if block.sparse and not data.by_rows:
        entries = block.entries(block.all_columns)
        a_solve = tuning.SOLVE + tuning.STEP_COSTS["sweeps"].sparse_entry * entries
        return price + entries * block.gram_entry_cost() <= solves * a_solve
    is_tall = width <= data.height // 2
    is_repaid = is_tall or (not is_small and price <= solves * tuning.SOLVE)
    return width <= tuning.GRAM_COLUMNS_A_SOLVE * solves and is_repaid
