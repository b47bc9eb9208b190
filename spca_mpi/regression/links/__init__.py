"""How the paper's four exchanges cross the wire: `exact`, or compact."""

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.regression.links.compact import CompactLink, CompactSums
from spca_mpi.regression.links.exact import Link
from spca_mpi.regression.model.problem import Problem

__all__ = ["WIRES", "Link", "link_for"]

WIRES = ("exact", "compact")


def link_for(name: str, problem: Problem, wire: Wire, norms: Array) -> Link:
    """One process sends nothing, and so rounds nothing."""
    if name == "exact" or wire.group.size == 1:
        return Link(wire)
    return CompactLink(wire, problem, norms) if wire.centred else CompactSums(wire)
