"""The one result type, and the keys that several problems share.

The other problems list their own keys in the docstrings of their functions. ``docs/make_reference.py`` reads every
section that is headed as these are.

Details of every result
-----------------------
tol
    The tolerance that was asked for.
notes
    What the run had to say, if anything: how a file was read, why it stalled, what casts doubt on the answer.
oversubscribed
    Whether a node had more ranks than cores.
emulated
    Whether the ranks took turns in one process.
resumed_from
    After a resume, the iteration that the run went on from.
uncounted
    If the run counted your own code: the calls whose traffic the ledger cannot know.
network
    If emulated: the ``latency`` and ``bandwidth`` between nodes that the time is predicted for.
cluster
    If emulated for a cluster file, its content.
predicted_parts
    If emulated: the predicted time as the average rank spends it. That is ``computing``; waiting for ``memory``, for
    rank 0 alone (``central``) or for a slower rank (``imbalance``); and ``communication``.
options
    From a command: its arguments and options.
versions
    From a command: those of ``spca-mpi``, ``python``, ``numpy``, ``scipy``, ``numba`` and the ``mpi`` library.
files
    Once saved: the folder's other files.
format_version
    In ``result.json`` only: the version of the stored format.

History of every result
-----------------------
iteration, seconds
    The iterate's number, and the time up to it.
objective, error
    Its objective, and the measure that is held against the tolerance.
step
    The stepsize that led to it.
bytes, pairwise_bytes, rounds
    The traffic of all ranks from the end of set-up to this iterate, in the ledger's counts.

Details of lasso, path and basis-pursuit
----------------------------------------
shape
    N and K.
nonzeros
    The entries of x that are not zero; with tasks, its rows.
wire
    ``exact`` or ``compact``.
route
    Which implementation of the method ran. It is the method's own name, unless the working-set method has taken
    ``working-set-compiled`` or ``working-set-gram``: see [Routes](../working-set.md#routes).
table
    From a command: how its file was read, in those of the following keys that apply.
table.schema
    Its ``columns`` have, for each use of a ``column``, counted from 1: the ``name``, ``role``, ``type`` (``number``
    or ``category``), ``levels``, ``gap_markers`` and ``fill``. The roles are ``feature``, ``target``,
    ``sample_weight``, ``offset``, ``excluded`` and ``dropped``. Beside them are ``header``, ``totals``, ``delimiter``,
    ``decimal``, ``encoding``, ``gap_markers``, ``transposed`` and LIBSVM's ``index_base``.
table.target, table.offset
    The names of those columns.
table.text, table.missing
    The choices of ``--text`` and ``--missing``.
table.levels, table.fills, table.gaps
    By a column's name: its levels, what its missing values were filled with, and their number.
table.dropped_columns, table.dropped_rows
    The names of the columns that were left out, and the number of such rows.

Arrays of lasso, path and basis-pursuit
---------------------------------------
column_names : (K,)
    If the input had names.

History of lasso, path and basis-pursuit
----------------------------------------
gap, nonzeros
    The relative duality gap and the size of the support. A path has a row of zeros for its start, and one for each
    solve. Its ``error`` is that of the whole path, and so infinite until every solve has converged.

Details of lasso and path
-------------------------
split
    ``columns`` or ``rows``: what the ranks shared out.
genotypes
    From genotype files: the numbers of ``people`` and ``variants`` that were used, and ``people_left_out`` and
    ``variants_left_out`` by reason; the ``target``; the ``covariates``, with their levels and means; and the first and
    last position on each of the ``chromosomes``. x has the variants in the files' order, and then the covariates.
mu, mu_max
    The μ of x, and the smallest μ that zeroes every penalised entry.
intercept
    0 unless one was fitted. With tasks, one for each.
loss
    The loss's name.
classes
    The labels in sorted order. The logistic model gives the probability of the second; a multinomial x has a column
    for each.
tasks
    The number of x's columns, if it has several.
stop
    The measure that was held against the tolerance: ``gap``, ``kkt`` or ``stationarity``.
stationarity
    With a concave penalty, in place of the gap: the largest distance of an entry's gradient from those at which it
    would be stationary, in units of its threshold.
refit_intercept, refit_loss
    With ``refit``: its intercept, and the loss there.
model
    The arguments ``intercept``, ``standardize``, ``positive``, ``ridge``, ``l1_ratio``, ``l1_share``,
    ``huber_delta``, ``tweedie_power``, ``ties``, ``grouped``, ``penalty`` and ``concavity``.

Arrays of lasso and path
------------------------
refit : as x
    With ``refit``: the fit without any penalty on the rows of x that are not zero. NaN if there is none.
variants : (nonzeros,)
    From genotype files, a record for each variant with a weight: its ``index`` in x, ``id``, ``chromosome``,
    ``position``, counted ``allele``, ``other`` allele and ``mean`` count.

History of lasso and path
-------------------------
stationarity
    With a concave penalty, in place of ``gap``.

Details of lasso
----------------
kkt
    The paper's error e(x).
predicted_bytes
    For a method with the paper's exchanges, on the exact wire: the bytes that the paper's sizes give for each.
inner_rounds
    For the working-set method: its iterations by their inner solver (``gram``, ``sweeping``, ``conjugate``,
    ``accelerated``, or ``orthogonal`` for QR), and the ``sweeps``, ``conjugate_steps`` and ``accelerated_steps``
    within them. These are no exchanges.
root_budget
    For the working-set method: the bytes that rank 0 may spend on the set that it gathers.
stiff_column
    If the run stalled because a column is too long beside μ: that column, counting from 0.

History of lasso
----------------
kkt
    The paper's error e(x).

Details of path
---------------
points
    The values of μ that were solved on all rows.
index
    The point that is x, counting from 0; −1 if none was solved.
inner_iterations
    The iterations of all solves together.
folds, score
    Their number and what they were judged by, once cross-validation has finished.
mu_best, index_best
    With folds: the point of the best mean score. With rows held out: that of the best score.
mu_1se, index_1se
    With folds: the largest μ within one standard error of that.
validation
    With rows held out: their number (``rows``), the ``measure`` (the score's name), its ``best`` value, and whether
    the path ended because that had clearly ``peaked``.

Arrays of path
--------------
mus, objectives, gaps, support_sizes : (points,)
    Each point's μ, objective, relative duality gap and nonzeros.
stationarities : (points,)
    With a concave penalty, in place of ``gaps``.
intercepts : (points,) or (points, tasks)
    Each point's intercept.
coefficients : sparse (K·tasks, points)
    Each point's x, row by row.
cv_errors : (folds, points)
    With folds: the score of each fold's test rows, by default their mean deviance.
cv_mean, cv_standard_error : (points,)
    With folds: its mean over them, and the standard error of that.
validation_r2, validation_auc, validation_accuracy, validation_concordance : (points,)
    With rows held out: each point's score on them.
validation_deviance, validation_absolute : (points,)
    The same, for a score of which less is better.

Details of basis-pursuit
------------------------
feasibility
    ‖Ax − b‖/‖b‖.
inner_iterations
    The iterations of all its LASSO solves together.

Arrays of basis-pursuit
-----------------------
dual : (N,)
    A y with ‖Aᴴy‖∞ ≤ 1, so that Re bᴴy is a lower bound on the least ‖x‖₁.

History of basis-pursuit
------------------------
feasibility
    ‖Ax − b‖/‖b‖.

Details of experiments
----------------------
draws
    Their number. `objective` is the mean at the last power.
experiment
    For each ``power`` (and ``power_db``), or once for energy efficiency: the ``mean`` objective of the draws that have
    ``converged``, its 95% confidence interval from ``low`` to ``high``, and the numbers of the others:
    ``unconverged``, ``bad`` and ``not_run``.

Arrays of experiments
---------------------
status : (draws, powers)
    ``converged``, ``max_iter``, ``stalled``, ``diverged``, ``bad`` or ``not_run``. Energy efficiency has one column.
objectives, gaps, solve_iterations : (draws, powers)
    Each solve's. The first two are NaN where it was bad or did not run.
rates : (draws, powers, users)
    In nats. x too has those two axes before its own.
better_objectives, optima_met : (draws, 1)
    For energy efficiency: each solve's ``better_objective`` or NaN, and the number of optima that it met.

Details of measured
-------------------
exit_status
    From ``spca-mpi run``: the script's. The history of `measure` also has any column that you have recorded.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import History


@dataclass(repr=False, eq=False)
class Result:
    """What a solver returns. Scalars and accounts are the same on every rank.

    Attributes
    ----------
    problem
        ``lasso``, ``path``, ``basis-pursuit``, ``mimo-bc``, ``energy-efficiency``, ``minimize``, ``jacobi`` or
        ``measured``.
    method, topology, ranks
        The method's name, who owned data and who decided, and the number of ranks.
    x
        The whole solution on rank 0; None on the other ranks.
    x_local
        This rank's part of the solution.
    converged, stop_reason
        Whether the returned point meets the tolerance, and why the run ended: ``converged``,
        ``max_iter``, ``max_time``, ``interrupted``, ``stalled``, ``diverged`` or ``infeasible``.
        A measured loop that does not say has ``finished``, and an experiment with failed solves ``incomplete``.
    iterations
        Updates of x, those before a resume included. For a path or an experiment, its solves.
    objective, gap
        The objective at `x` and its certificate: the relative duality gap, or for a problem without one the
        measure of stationarity. With a concave penalty it is NaN. A path or an experiment has the worst gap of all
        its solves.
    seconds
        ``solve``, which leaves out the ``compile`` time of every rank. A command adds ``load``. An `emulated` run adds
        ``predicted``, its time on real cores; its history and its ranks' times are predictions too.
    signaling
        The ledger. For each step, its ``calls``, which are its rounds, its ``messages`` and its payload ``bytes``; and
        ``pairwise_bytes``, in which a mutual sum counts between every two ranks.
    per_rank
        For each ``rank``: its ``host``, its ``threads``, the columns or users that it has ``owned``, its
        ``compute_seconds`` outside MPI and ``wait_seconds`` inside, and its ``peak_memory_bytes``. Its ``signaling``
        has what it sent in each step, with the ``bytes_received`` and the ``seconds`` there.
    history
        On rank 0, one column a measure and one row an iterate.
    trace
        On rank 0 of a run with ``trace=True``, every rank's timeline in the Chrome trace format; else None.
    details, arrays
        The problem's own scalars and arrays; large arrays are on rank 0 only. Both read as attributes
        too: ``result.mu``.
    """

    problem: str
    method: str
    topology: str
    ranks: int
    x: Any
    x_local: Any
    converged: bool
    stop_reason: str
    iterations: int
    objective: float
    gap: float
    seconds: dict[str, float]
    signaling: dict[str, dict[str, int]]
    per_rank: list[dict[str, Any]]
    history: History
    details: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    @property
    def emulated(self) -> bool:
        """Whether the ranks took turns in one process."""
        return bool(self.details.get("emulated"))

    def _defer(self, name: str, make: Callable[[], Any]) -> None:
        """Let `make` build a large attribute when it is first read."""
        self.__dict__.pop(name, None)
        self.__dict__["_deferred"] = {**self.__dict__.get("_deferred", {}), name: make}

    def _defer_array(self, name: str, make: Callable[[], Array]) -> None:
        """Let `make` build one more of the `arrays` when it is first read, by its name or through them."""
        others, once = self.arrays, cache(make)
        self.__dict__.update(others)
        self._defer(name, once)
        self._defer("arrays", lambda: {**others, name: once()})

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("_deferred", ()):
            return self.__dict__.setdefault(name, self.__dict__["_deferred"][name]())
        for extras in ("details", "arrays"):
            if name in self.__dict__.get(extras, ()):
                return self.__dict__[extras][name]
        if name == "trace":
            return None
        if name == "notes":
            return []
        raise AttributeError(f"this result has no {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds plain data, so that it does not depend on how attributes are deferred."""
        built = {name: getattr(self, name) for name in self.__dict__.get("_deferred", ())}
        return {name: value for name, value in (self.__dict__ | built).items() if name != "_deferred"}

    def __repr__(self) -> str:
        is_concave = self.problem in ("lasso", "path") and "stationarity" in self.details
        measure = "stationarity" if is_concave else "gap"
        return (
            f"Result({self.problem} by {self.method}: {self.stop_reason} after {self.iterations} iterations, "
            f"objective={self.objective:.10g}, {measure}={getattr(self, measure):.2g})"
        )
