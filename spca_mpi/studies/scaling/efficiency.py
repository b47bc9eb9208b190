"""How well a point uses its ranks, and where the rest of their time goes.

The factors are those of the POP centre of excellence. Useful time is a rank's time outside MPI:

========================  ===================================================================
load balance              the mean useful time over the greatest
communication efficiency  the greatest useful time over the run's
parallel efficiency       their product
computation scaling       the useful time that ideal scaling would leave a rank, over its mean
========================  ===================================================================
"""

from typing import Any, NamedTuple

from spca_mpi.comm.emulation.profile import Times
from spca_mpi.studies.tables import Row

FIXED_COST = "fixed cost per round"
#: All losses together are within the noise below this share of the time.
_NO_LOSS = 0.03
_UNKNOWN = dict.fromkeys(
    (
        "speed_up",
        "efficiency",
        "parallel_efficiency",
        "load_balance",
        "communication_efficiency",
        "computation_scaling",
        "largest_loss",
        "largest_loss_share",
        "fixed_ms_a_round",
    )
)


class Usage(NamedTuple):
    """What a point has spent."""

    ranks: int
    times: Times
    memory: float  #: the part of the local time that is known to be spent waiting for memory
    load_balance: float | None
    iterations: int
    rounds: float  #: within those times
    topology: str


def load_balance(per_rank: list[dict[str, Any]]) -> float:
    useful = [rank["compute_seconds"] for rank in per_rank]
    return sum(useful) / len(useful) / max(useful) if max(useful) > 0 else 1.0


def measured_times(run: dict[str, Any]) -> Times:
    """A real run's, from each rank's useful time.

    Communication is the part of the run that the longest chain of computing does not explain: the busiest
    rank's, after the central rank's if there is one.
    """
    first, *others = useful = [rank["compute_seconds"] for rank in run["per_rank"]]
    mean, busiest, total = sum(useful) / len(useful), max(others, default=first), run["seconds"]["solve"]
    alone = first if run["topology"] == "central" and others else max(first - busiest, 0.0)
    communication = max(total - busiest - alone, 0.0)
    waiting = max(total - mean - communication, 0.0)
    central = min(alone, waiting)
    return Times(mean, central, communication, waiting - central)


class Baseline:
    """Compares each point of a series with the first. A weak study's problems differ, so it compares one iteration."""

    def __init__(self, mode: str) -> None:
        self.strong = mode == "strong"
        self._first: Usage | None = None

    def compare(self, usage: Usage | None) -> Row:
        if usage is None or usage.times.local <= 0:
            return dict(_UNKNOWN)
        first = self._first = self._first or usage
        times, longer = usage.times, max(usage.iterations, 1) / max(first.iterations, 1)
        share = first.ranks / usage.ranks if self.strong else longer  # of the first's times, under ideal scaling
        ideal, parallel = share * first.times.local, times.local / times.total
        efficiency = share * first.times.total / times.total
        balance = usage.load_balance and max(usage.load_balance, parallel)

        memory = usage.memory - share * first.memory
        iterating = ideal * (longer - 1) if self.strong else 0.0
        fixed = times.local - ideal - memory - iterating
        has_centre = usage.topology == "central" and usage.ranks > 1
        idle = min(times.local / (usage.ranks - 1), times.overhead) if has_centre else 0.0
        losses = {
            "communication": times.communication,
            "rank 0's lone work": times.central,
            "the idle central rank": idle,
            "load imbalance": times.overhead - idle,
            "memory bandwidth": memory,
            "more iterations": iterating,
            FIXED_COST: fixed,
        }
        largest = max(losses, key=lambda name: losses[name])
        is_lossy = usage.ranks > 1 and sum(max(loss, 0.0) for loss in losses.values()) > _NO_LOSS * times.total
        return {
            "speed_up": efficiency * usage.ranks / first.ranks,
            "efficiency": efficiency,
            "parallel_efficiency": parallel,
            "load_balance": balance,
            "communication_efficiency": balance and parallel / balance,
            "computation_scaling": ideal / times.local,
            "largest_loss": largest if is_lossy else None,
            "largest_loss_share": min(losses[largest] / times.total, 1.0) if is_lossy else None,
            "fixed_ms_a_round": 1e3 * max(fixed, 0.0) / max(usage.rounds, 1),
        }
