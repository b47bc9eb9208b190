"""The bytes that this process has read from memory, for the emulation of ranks that share a node's bandwidth.

Each pass over the data says how many it reads. A user's own code cannot, so the emulation makes an estimate for it.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Streamed:
    """Since the emulation last cleared it."""

    size: float = 0.0
    is_partial: bool = False  #: some of a user's own code has run too


streamed = Streamed()


def count_pass(size: float) -> None:
    """A pass over the data reads `size` bytes."""
    streamed.size += size


def count_own_code() -> None:
    streamed.is_partial = True
