"""A model of one iteration on R ranks: computing from measured rates, plus latency and bandwidth for each exchange.

With latency α, bandwidth β, L = ⌈log₂ R⌉ and a vector of n bytes:

=================  =====================================  =====================
exchange           seconds                                payload bytes
=================  =====================================  =====================
broadcast, reduce  min(L(α + n/β), 2Lα + 2n(R − 1)/Rβ)    (R − 1)n
gather, scatter    Lα + n/β, for the n bytes off rank 0   n
allreduce          as a broadcast                         2(R − 1)n
allgather          Lα + n(R − 1)/Rβ                       (R − 1)n
=================  =====================================  =====================

It leaves out contention for memory and switches, and takes the iteration count as fixed.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from spca_mpi.comm.probe import Network
from spca_mpi.studies.scaling.point import ANTENNAS, Point
from spca_mpi.studies.scaling.runner import owners


class Exchange(NamedTuple):
    pattern: str  #: "tree", "gather", "allreduce" or "allgather"
    size: float  #: bytes of the whole vector
    times: float = 1.0  #: in an iteration


class Prediction(NamedTuple):
    """Seconds and payload bytes of an iteration."""

    local: float  #: the work that more ranks divide
    central: float
    communication: float
    bytes: float
    overhead: float  #: of a local rank, however little it owns

    @property
    def seconds(self) -> float:
        return self.local + self.central + self.communication + self.overhead


@dataclass(frozen=True)
class Model:
    """From the two calibration runs, `full` of the point `base` and `tiny`; see `Study.calibration`."""

    base: Point
    full: dict[str, Any]
    tiny: dict[str, Any]

    def predict(self, point: Point, network: Network) -> Prediction:
        (central, local), (central_fixed, local_fixed) = (
            [rank["compute_seconds"] / max(run["iterations"], 1) for rank in run["per_rank"]]
            for run in (self.full, self.tiny)
        )
        growth, share = point.size / self.base.size, 1 / owners(point.ranks, point.topology)
        work = growth**2 if point.problem == "energy-efficiency" else growth
        overhead, local = min(local_fixed, local), max(local - local_fixed, 0) * work * share
        spread = share if point.topology == "decentralized" else 1
        central = max(central - central_fixed, 0) * growth * spread + min(central_fixed, central)
        if point.topology != "central" or point.ranks == 1:  # one rank plays both parts, and pays the overhead once
            central = max(central - min(local_fixed, central_fixed), 0)
        costs = [_cost(exchange, point, network) for exchange in self.exchanges(point)] if point.ranks > 1 else []
        return Prediction(local, central, sum(cost[0] for cost in costs), sum(cost[1] for cost in costs), overhead)

    def exchanges(self, point: Point) -> list[Exchange]:
        """The exchanges of an iteration. Counts that depend on the data are those of the calibration run."""
        N, K, R, centred = 8.0 * point.rows, 8.0 * point.size, point.ranks, point.topology != "decentralized"

        def per_iteration(step: str, key: str = "calls") -> float:
            return self.full["signaling"].get(step, {}).get(key, 0) / max(self.full["iterations"], 1)

        def total(size: float, times: float = 1) -> Exchange:
            return Exchange("tree", size, 2 * times) if centred else Exchange("allreduce", size, times)

        found, join = [Exchange("tree", 8)], "gather" if centred else "allgather"
        if point.problem == "mimo-bc":
            levels = per_iteration("S1.4")
            found += [total(16 * ANTENNAS[1] ** 2), Exchange(join, 8 * R, 1 + levels)]
            found += [Exchange(join, per_iteration("S1.3", "bytes") * R)]
            return found + [Exchange("tree", 16, levels), Exchange("tree", 8)] * centred
        if point.problem == "energy-efficiency":
            trials = per_iteration("S2.2") / 2
            found.append(total(K + 8))
            if point.method == "slbm":
                return [*found, total(K + 8, trials)]
            return [*found, Exchange(join, K), total(8, trials)] + [Exchange("tree", K)] * centred
        if point.method == "working-set":
            gathered = sum(per_iteration(step, "bytes") for step in ("members", "columns", "solution"))
            found += [Exchange("allreduce", N, 1 + per_iteration("sweep")), Exchange("allgather", 150 * R, 2)]
            return [*found, Exchange("gather", gathered / 3, 3 * (gathered > 0))]
        products = per_iteration("S2.2")
        if not centred:
            return [*found, Exchange("allreduce", N + 8, products), Exchange("allgather", 56 * R)]
        both = products + per_iteration("S1.1")
        return [*found, Exchange("tree", N, both), Exchange("gather", K, both)]


def _cost(exchange: Exchange, point: Point, network: Network) -> tuple[float, float]:
    """Seconds and payload bytes."""
    (pattern, n, times), R = exchange, point.ranks
    steps, remote = math.ceil(math.log2(R)), (R - 1) / R
    start_up, transfer = steps * network.latency, n / network.bandwidth
    if pattern == "gather":
        remote = 1 if point.topology == "central" else remote
        seconds, payload = start_up + remote * transfer, remote * n
    elif pattern == "allgather":
        seconds, payload = start_up + remote * transfer, (R - 1) * n
    else:
        seconds = min(start_up + steps * transfer, 2 * start_up + 2 * remote * transfer)
        payload = (R - 1) * n * (2 if pattern == "allreduce" else 1)
    return times * seconds, times * payload
