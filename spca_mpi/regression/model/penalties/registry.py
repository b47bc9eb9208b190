"""The kinds of penalty. A new one is a `Penalty` in a file of its own, and an entry in `KINDS`."""

from spca_mpi.regression.model.penalties.base import Form, Penalty
from spca_mpi.regression.model.penalties.entrywise import Entrywise
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.regression.model.penalties.l1 import L1

#: The first that `takes` a problem's form gets it.
KINDS: list[type[Penalty]] = [Groups, Entrywise, L1]


def penalty_for(form: Form) -> type[Penalty]:
    return next(kind for kind in KINDS if kind.takes(form))
