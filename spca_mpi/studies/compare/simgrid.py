"""The emulation's price of each collective, beside SimGrid's simulation of its messages on the same cluster."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.network import Network
from spca_mpi.core.errors import InputError
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.tables import Row

CLUSTERS = {"a network": Cluster(), "nodes of 16": Cluster(16, within_node=Network(4e-7, 10e9))}
#: Bytes: a scalar, a short vector and a long one. Of a gather and its kin, all ranks' together.
SIZES = (8, 2**14, 2**23)
#: For each pattern, SimGrid's name for it and for the usual algorithms, of which the fastest counts.
_ALGORITHMS = {
    "broadcast": ("bcast", "binomial_tree", "scatter_rdb_allgather", "scatter_LR_allgather", "SMP_binomial"),
    "reduce": ("reduce", "binomial", "scatter_gather"),
    "allreduce": ("allreduce", "rdb", "rab_rdb", "smp_rdb"),
    "gather": ("gather", "ompi_binomial"),
    "scatter": ("scatter", "ompi_binomial", "ompi_basic_linear"),
    "allgather": ("allgather", "rdb", "rhv", "bruck", "NTSLR"),
    "alltoall": ("alltoall", "bruck", "pair", "ring"),
}
#: These take a step for each rank. They win only on long vectors, and are slow to simulate.
_RINGS = ("scatter_LR_allgather", "NTSLR", "pair", "ring")
#: A plain flow model, with none of the corrections that SimGrid has fitted to TCP. A rank sends one message at a time.
_MODEL = ("network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:0", "smpi/send-is-detached-thresh:0")
#: SimGrid prints whole microseconds, so its links are this much slower.
_SLOWER = 1e3


def rows(selection: Selection) -> Iterator[Row]:
    if not shutil.which("smpirun"):
        raise InputError("this comparison needs SimGrid's smpirun; Debian has it in libsimgrid-dev")
    for (name, cluster), pattern, size in product(CLUSTERS.items(), _ALGORITHMS, SIZES):
        case = f"{name}, {pattern} of {size:,} bytes"
        if selection.only in case:
            ratios = {f"on {ranks}": over_simgrid(cluster, pattern, size, ranks) for ranks in selection.ranks}
            yield {"case": case, **ratios}


def over_simgrid(cluster: Cluster, pattern: str, size: int, ranks: int) -> float | None:
    """Our price over SimGrid's time; None if it has simulated no algorithm to the end."""
    call, *algorithms = _ALGORITHMS[pattern]
    algorithms = [algorithm for algorithm in algorithms if size > SIZES[1] or algorithm not in _RINGS]
    block = max(size // ranks, 1)
    if pattern in ("broadcast", "reduce", "allreduce"):
        action = f"{call} {size} 0"
    else:
        action, size = f"{call} {block} {block}", block * (ranks - (pattern in ("gather", "scatter")))
    times = [_simulate(cluster, ranks, action, f"smpi/{call}:{algorithm}") for algorithm in algorithms]
    fastest = min(filter(None, times), default=None)
    return fastest and cluster.seconds(pattern, size, cluster.filled_by(ranks)) / fastest


def _simulate(cluster: Cluster, ranks: int, action: str, algorithm: str) -> float | None:
    files = {
        "platform.xml": _platform(cluster, cluster.filled_by(ranks).nodes),
        "hosts": "".join(f"n{cluster.node_of(rank)}\n" for rank in range(ranks)),
        "actions": "".join(f"{rank} {step}\n" for rank in range(ranks) for step in ("init", action, "finalize")),
        "traces": "actions\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            (Path(folder) / name).write_text(text)
        command = ["smpirun", "-np", str(ranks), "-no-privatize", "-platform", "platform.xml", "-hostfile", "hosts"]
        command += ["-replay", "traces", *(f"--cfg={setting}" for setting in (*_MODEL, algorithm))]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    found = re.search(r"Simulation time ([\d.]+)", done.stderr)
    return float(found[1]) / _SLOWER if found else None


def _platform(cluster: Cluster, nodes: int) -> str:
    """A message between nodes crosses two of SimGrid's links, so each has half the latency."""
    within, between = cluster.within_node, cluster.between_nodes
    return f"""<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="all" prefix="n" suffix="" radical="0-{nodes - 1}" speed="1Gf" core="{cluster.ranks_per_node}"
    bw="{between.bandwidth / _SLOWER}Bps" lat="{between.latency * _SLOWER / 2}s" sharing_policy="SPLITDUPLEX"
    loopback_bw="{within.bandwidth / _SLOWER}Bps" loopback_lat="{within.latency * _SLOWER}s"/>
</platform>
"""
