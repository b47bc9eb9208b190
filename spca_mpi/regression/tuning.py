"""The numbers that were tuned for speed, with their reasons. None of them changes what a result certifies.

Limits that follow from rounding or from a format, and sizes within one kernel, stand beside their code, and a baseline
keeps its authors' parameters.
The manual's page on the working-set method says what each mechanism here buys.
"""

from typing import NamedTuple

# Blocks

#: Entries of a band that is worked on while it stays in a core's own cache: half a megabyte of float64.
CACHED_ENTRIES = 2**16
#: BLAS multiplies a band of fewer rows at less than its full speed.
FEWEST_ROWS_FOR_BLAS = 512
#: A dense block with fewer entries stays in cache. So it is not quantized before it is swept; and up to twice as
#: many, one in C order is transposed at once.
LARGE_BLOCK = 2**20
#: Of a large block in C order, this share of the columns is copied one by one. Beyond it, all at once is cheaper.
MOST_COLUMNS_COPIED = 0.5
#: Up to so many real tasks, our kernels beat BLAS, which first packs a copy of the columns.
FEW_TASKS = 6
#: In entries of a dense pass: a multiplication in BLAS, a sparse entry, and an entry gathered from a C-ordered row.
BLAS_COST, SPARSE_COST, GATHER_COST = 1 / 16, 3, 8
#: Threads that sweep dense columns slow each other's convergence, so an entry counts this much towards a further one.
DENSE_SWEEP_WEIGHT = 1 / 6
#: The columns of a panel of the conjugate solver. Wider ones save steps, and cost more to multiply and to solve on.
DENSE_PANEL, SPARSE_PANEL = 128, 32

# The working set

#: A zero joins the set at this share of its threshold, since it would probably pass it during the iteration. It
#: counts as near from that share on: its gradient is then kept exact, and its Gram matrix entries are kept.
JOINS, NEAR = 0.96, 0.9
#: An iteration admits as many columns as the support has, and at least √K within these bounds: the more that a pass
#: costs, the more columns it should try.
FEWEST_ADMITTED, MOST_ADMITTED_AT_FIRST = 32, 96
#: Dense columns are swept so cheaply that so many times more are admitted.
DENSE_ADMISSION = 3
#: If more than this share of the last newcomers stayed, so many times the support are admitted.
MOSTLY_NEEDED, FAST_GROWTH = 0.7, 3
#: Weakly correlated violators will mostly be needed, so this share of the rows is admitted at once.
UNCORRELATED_SHARE = 0.25
#: A support rarely outgrows the rows, so no more than this share of them is admitted; but one of groups does.
LARGEST_SHARE, LARGEST_SHARE_IN_GROUPS = 0.5, 2.0
#: Columns are correlated if the strongest candidates' mean squared cosine is above this. They share a factor if it
#: makes up more than that share of the squared length of columns that lie far apart.
CORRELATED, COMMON_FACTOR = 0.048, 0.04
#: Those are measured on so many columns, and on at most and at least so many rows. On fewer, chance looks alike.
SAMPLED_COLUMNS, SAMPLED_ROWS, FEWEST_SAMPLED_ROWS = 32, 1024, 256

# How far an inner problem is solved

#: It aims at this share of the tolerance, so that one iteration more is seldom needed.
MARGIN = 0.25
#: While columns still want to join, it stops sooner: at this reduction times their number over the support's size,
#: or at most at that one.
REDUCTION_A_VIOLATOR, SHALLOWEST_REDUCTION = 0.03, 0.02
#: Dense sweeps stop so many times sooner still, since screening makes a new iteration cheap beside them.
CHEAP_ITERATIONS = 3
#: Newton's model is only worth solving to this share of the root of the present error, or to this reduction.
NEWTON_SHARE, NEWTON_REDUCTION = 0.1, 0.05
#: Its damping starts at this. A whole step divides it by the second, and a short one multiplies it by the third over
#: the stepsize.
FIRST_DAMPING, RELAXING, TIGHTENING = 0.1, 4.0, 2.0

# The inner solvers

#: A common factor adds to a column's norm, but the next columns undo a step along it. So steps are this much longer.
OVER_RELAXATION = 1.4
#: Anderson's method mixes so many sweeps; but not while each shrinks the step by that factor anyway.
ANDERSON_MEMORY, QUICK_SWEEP = 6, 0.1
#: The conjugate solver sweeps a panel at most so often, and until a pass gains only this share of all passes' gain.
PANEL_PASSES, PANEL_GAIN = 12, 1e-3
#: Its weight τ follows this power of the exact stepsize, so that single steps do not unsettle it.
TAU_LEARNING = 0.3
#: It seeks a common factor once a solve has proved long, after so many steps; and again as the support moves.
FIRST_POWER_STEP, POWER_INTERVAL = 10, 30
#: The accelerated solver's curvature falls by this factor a step. A step that met more is redone with that to spare.
EASING, SPARE_CURVATURE = 0.9, 1.3
#: The active-set method lets so many violators enter at a time: they share one pass over the factor.
BATCH = 32

# The compiled iterations

#: A small matrix has at most so many entries, and its largest Gram matrix takes at most so many multiplications.
#: Beyond that the general iteration's threads and sweeps repay its Python.
SMALL_ENTRIES, SMALL_PRODUCTS = 2**21, 2e7
#: A path runs on Gram matrices of up to so many columns, and of no more than that many for each solve that they spare.
MOST_GRAM_COLUMNS, GRAM_COLUMNS_A_SOLVE = 2000, 40


# The cost model, in nanoseconds on a typical core


class StepCost(NamedTuple):
    """Of one step of an iterative inner solver."""

    fixed: float
    row: float
    dense_entry: float
    sparse_entry: float
    correlated_column: float
    steps_a_digit: float  #: of accuracy, until some have been seen


STEP_COSTS = {
    "sweeps": StepCost(30_000, 10, 0.12, 2.0, 0, steps_a_digit=30),
    "conjugate": StepCost(40_000, 2, 0.3, 2.5, 600, steps_a_digit=5),
    "accelerated": StepCost(80_000, 4, 0.3, 2.5, 0, steps_a_digit=20),
}
#: Sweeps need fewer on dense columns, and any solver on uncorrelated ones.
DENSE_SWEEPS_A_DIGIT, UNCORRELATED_STEPS_A_DIGIT = 10, 3
#: Sparse columns meet as far as they are filled, so they need this many more, times their share of filled rows.
SWEEPS_BY_FILL = 300
#: A mutual sum on a modest network: to start it, for each halving of the ranks, and for each number.
SUM, HOP, SUMMED_NUMBER = 45_000, 5_000, 8
#: The working set is spread unevenly, so the busiest of many ranks has about this many times the average work.
IMBALANCE = 2
#: Sweeps that run side by side on more correlated parts than this converge too slowly. So many sparse entries make
#: a part.
MOST_SWEEPERS, SPARSE_ENTRIES_A_SWEEPER = 2, 300_000
#: Each further task adds this share to a product; and a group's prox costs that for each of its numbers.
FURTHER_TASK, PROX = 0.25, 15
#: The Gram solver: an iteration, and what SciPy adds to one on sparse columns.
GRAM_ITERATION, SPARSE_BATCH = 100_000, 500_000
#: An entry that it touches once, to copy, enter or factor it; one that crosses the network; and a sparse one to move.
TOUCHED_ENTRY, SENT_ENTRY, MOVED_SPARSE_ENTRY = 3, 5, 20
#: A multiplication in its dense products, and in its factor.
DENSE_PRODUCT, FACTOR_PRODUCT = 0.04, 0.1
#: With groups: an iteration or a Newton step at least; a column and an entry of a sweep; and Newton's steps.
GROUP_FIXED, GROUP_COLUMN, GROUP_ENTRY, GROUP_NEWTON_STEPS = 400_000, 60, 0.3, 20
#: A sparse entry that reaches a row of other columns; and one that meets a row of a dense tile in cache.
SPARSE_REACH, TILE_VISIT = 9, 1.5
#: A path: an entry of a fold's Gram matrix, and the Python of one solve on the rows.
FOLD_GRAM_ENTRY, SOLVE = 30, 700_000

# The quasi-Newton method

#: While some zeros are far above their thresholds, only those join that reach this share of the worst.
QUASI_NEWTON_ADMISSION = 0.3
#: Its memory, within these bounds: a pair for so many entries of A for each of its own, or for so many steps taken.
FEWEST_PAIRS, MOST_PAIRS, ENTRIES_A_PAIR, STEPS_A_PAIR = 4, 20, 100, 8
