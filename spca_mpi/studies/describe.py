"""Measuring the cluster that a job runs on, for predictions."""

from pathlib import Path
from typing import NamedTuple

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.cluster_file import cluster_text
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import collective
from spca_mpi.comm.network import Network
from spca_mpi.comm.probe import first_node, memory_bandwidth, ping_pong
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import claim, replacing
from spca_mpi.runtime.memory import in_bytes

#: What stands in for a link that cannot be measured: shared memory, and 100 Gbit/s InfiniBand.
_TYPICAL = Cluster(within_node=Network(4e-7, 10e9))


class Description(NamedTuple):
    cluster: Cluster
    remarks: list[str]  #: on what was not measured


def write_description(group: Group, path: Path, overwrite: bool) -> Description:
    """Collective."""
    with group.together():
        claim([path] if group.is_root else [], overwrite)
    description = describe(group)
    with group.together():
        if group.is_root:
            with replacing(path) as draft:
                draft.write_text(cluster_text(*description), "utf-8")
    return description


def describe(group: Group) -> Description:
    """The node of rank 0 stands for all. Nodes are told apart by their host names. Collective."""
    if group.size == 1:
        raise InputError(
            "--describe measures the ranks that it runs on: start it under the launcher, on two nodes, with as many "
            "ranks on each as your jobs will have"
        )
    with collective(group.comm) as job:
        job.place(1, "colocated", "colocated")
        neighbours, stranger, cache = first_node(group)
        bandwidth, doubt = memory_bandwidth(job.group, neighbours, cache)
        within, on_within = _link(job.group, neighbours[-1], _TYPICAL.within_node, "rank 0 is alone on its node")
        between, on_between = _link(job.group, stranger, _TYPICAL.between_nodes, "all ranks are on one node")
    remarks = [
        f"[{name}] holds typical figures, not measured ones: {why}."
        for name, why in (("within_node", on_within), ("between_nodes", on_between))
        if why
    ]
    if doubt:
        remarks.append(f"memory_bandwidth is left out: {in_bytes(bandwidth)}/s is too noisy to use, since {doubt}.")
    return Description(Cluster(len(neighbours), None if doubt else bandwidth, cache, within, between), remarks)


def _link(group: Group, partner: int, typical: Network, lacking: str) -> tuple[Network, str | None]:
    """The link from rank 0 to another; or the `typical` one, and why. `lacking` says why the partner might be 0."""
    if not partner:
        return typical, lacking
    link, doubt = ping_pong(group, partner)
    if doubt:
        return (
            typical,
            f"{link.latency * 1e6:.3g} µs and {in_bytes(link.bandwidth)}/s are too noisy to use, since {doubt}",
        )
    return link, None
