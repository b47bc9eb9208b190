"""The rules that compiled and plain code share, each stated once: the threshold, screening, selection and the gap."""

from collections.abc import Callable
from typing import TypeVar

from numba.extending import register_jitable

T = TypeVar("T")


def formula(function: Callable[..., T]) -> Callable[..., T]:
    """Python runs `function` as it is, on numbers or on arrays. A kernel that calls it compiles it, for numbers."""
    return register_jitable(fastmath=False, error_model="numpy")(function)
