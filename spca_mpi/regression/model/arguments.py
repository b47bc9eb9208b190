"""The arrays among a solver's arguments, which the ranks need not pass alike."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.core.checks import Array


class Arrays(NamedTuple):
    """A solver's arguments, as the user gave them on this rank."""

    A: Any
    b: Any
    offset: Any = None
    sample_weight: Any = None
    groups: Any = None
    penalty_weight: Any = None
    column_norms: Any = None
    x0: Any = None
    lower: Any = None
    upper: Any = None
    group_weight: Any = None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Arrays":
        return cls(*map(arguments.get, cls._fields))


def passed_anywhere(group: Group, **arguments: Any) -> set[str]:
    """The names of those that some rank has passed, in one exchange. Collective."""
    marks = group.allreduce("setup", np.array([value is not None for value in arguments.values()], np.uint8), "max")
    return set(compress(arguments, marks.tolist()))


def optional_nonnegative(name: str, vector: Any) -> Array | None:
    return None if vector is None else checks.nonnegative(name, checks.vector(name, vector))
