"""What MPI looks like from here, and what to do if it is not right."""

import socket
from collections import defaultdict
from typing import Any, NamedTuple

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import collective
from spca_mpi.comm.launchers import confined_to_one_task, detect_launch, in_step
from spca_mpi.comm.probe import ping_pong
from spca_mpi.comm.startup import library, no_library, srun_plugin
from spca_mpi.core.errors import InputError
from spca_mpi.runtime.affinity import usable_cores
from spca_mpi.runtime.memory import available_memory, in_bytes
from spca_mpi.studies.launcher import find_mpiexec, run_json

_NETWORK = ("latency_seconds", "bytes_per_second")
_NOISY = "The latency and bandwidth are too noisy to use"


class _Rank(NamedTuple):
    host: str
    cores: set[int]
    threads: int
    free_memory: int
    library: str | None


def examine(group: Group) -> dict[str, Any]:
    """Collective. ``problems`` stop a parallel run; ``advice`` does not."""
    launch, version = detect_launch(), library()
    launcher = launch.launcher if launch else ("srun" if in_step() else find_mpiexec())
    findings: dict[str, Any] = {
        "library": version,
        "launcher": launcher,
        "srun_plugin": None,
        "ranks": group.size,
        "problems": [],
        "advice": [],
    }
    with collective(group.comm) as job:
        job.place(1, "colocated", "colocated")
        ranks = group.hear(_Rank(socket.gethostname(), usable_cores(), job.team.size, available_memory(), version))
        if group.size > 1:
            network, doubt = ping_pong(job.group, group.size - 1)
            findings.update(zip(_NETWORK, (network.latency, network.bandwidth), strict=True))
            if doubt:
                findings["advice"].append(f"{_NOISY}, since {doubt}.")
        findings["advice"] += [f"{note[0].upper()}{note[1:]}." for note in job.notes]
        if job.group.transport.crowded:
            findings["advice"].append("A node has more ranks than cores, so times say nothing about speed-up.")
    hosts = defaultdict(list)
    for rank in ranks:
        hosts[rank.host].append(rank)
    findings["hosts"] = [
        {
            "host": host,
            "ranks": len(there),
            "cores": len(set().union(*(rank.cores for rank in there))),
            "threads_a_rank": max(rank.threads for rank in there),
            "free_memory": in_bytes(there[0].free_memory),
        }
        for host, there in hosts.items()
    ]
    if len({rank.library for rank in ranks}) > 1:
        findings["problems"].append("The ranks load different MPI libraries: use one environment on every host.")

    if group.is_root:
        try:
            findings["srun_plugin"] = srun_plugin()
        except InputError as error:
            findings["advice"].append(f"Under srun, ranks would not find each other: {error}.")
    plugin = findings["srun_plugin"]
    two_tasks = f"srun --mpi={plugin} -n 2 spca-mpi doctor" if plugin else "srun -n 2 spca-mpi doctor"

    if version is None:
        findings["advice"].append(f"All runs in one process, since {no_library()}.")
    elif launch is None and confined_to_one_task():
        findings["advice"].append(f"One task cannot test the network. From outside this job, try: {two_tasks}")
    elif launcher is None:
        findings["advice"].append(f"No mpiexec is on the PATH. Under Slurm, try: {two_tasks}")
    elif launch is None:
        try:
            pair = run_json([launcher], 2, ["-m", "spca_mpi", "doctor", "--json"], timeout=60)
            findings.update({name: pair[name] for name in _NETWORK if name in pair})
            findings["advice"] += [line for line in pair["advice"] if line.startswith(_NOISY)]
        except InputError as error:
            findings["problems"].append(str(error))
    return group.tell(findings)
