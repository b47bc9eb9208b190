"""Arguments with a number for each user."""

from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError


def per_user(name: str, value: Any, mine: slice, users: int) -> Array:
    """This rank's entries of a scalar, of a vector for all users, or of one for its own. None may be negative."""
    vector, owned = checks.nonnegative(name, checks.vector(name, value)), mine.stop - mine.start
    if len(vector) == owned:
        return vector
    if len(vector) == 1:
        return np.full(owned, vector[0])
    if len(vector) != users:
        raise InputError(f"{name} has {len(vector)} entries, and there are {users} users")
    return vector[mine]
