"""mpi4py's ways to describe a message: an array, or a list of one with a count, a displacement and a datatype."""

from typing import Any, NamedTuple

import numpy as np

_COMPLEX_CODES = {"Zf": "F", "Zd": "D", "Zg": "G"}


class Message(NamedTuple):
    """What is None is left to be worked out. For a vector collective there is a count and a displacement a rank."""

    data: Any
    count: Any = None
    displacement: Any = None
    datatype: Any = None  #: an MPI datatype, or a type code

    @classmethod
    def of(cls, spec: Any, is_vector: bool = False) -> "Message":
        if not isinstance(spec, list | tuple):
            return cls(spec)
        if not 2 <= len(spec) <= 4:
            raise ValueError("message: expecting 2 to 4 items")
        if len(spec) == 2 and _is_datatype(spec[1]):
            return cls(spec[0], None, None, spec[1])
        data, *rest = spec
        datatype = rest.pop() if len(rest) > 1 else None
        if len(rest) == 1 and isinstance(rest[0], tuple if is_vector else tuple | list) and len(rest[0]) == 2:
            rest = list(rest[0])
        count, displacement, *_ = *rest, None, None
        return cls(data, count, displacement, datatype)

    def entry_bytes(self) -> tuple[int, int]:
        """What an entry sends, and what it takes up in the buffer."""
        if isinstance(self.datatype, str):
            size = dtype_of_code(self.datatype).itemsize
        elif self.datatype is None:
            size = 1 if self.data is None else _described(self.data).itemsize
        else:
            return self.datatype.Get_size(), self.datatype.Get_extent()[1]
        return size, size

    def capacity(self) -> int:
        """How many entries the buffer holds."""
        return 0 if self.data is None else _described(self.data).nbytes // max(self.entry_bytes()[1], 1)

    def block_count(self, blocks: int = 1) -> int:
        """The entries in each of so many equal blocks."""
        if self.count is not None:
            return int(self.count)
        return (self.capacity() - int(self.displacement or 0)) // blocks

    def block_counts(self, blocks: int) -> list[int]:
        """The entries in each block of a vector collective."""
        if self.count is None:
            each, rest = divmod(self.capacity(), blocks)
            return [each + 1] * rest + [each] * (blocks - rest)
        counts = self.count.tolist() if isinstance(self.count, np.ndarray | np.generic) else self.count
        counts = [counts] * blocks if isinstance(counts, int) else list(counts)
        if len(counts) != blocks:
            raise ValueError(f"expecting {blocks} items, got {len(counts)}")
        return counts


def is_in_place(spec: Any) -> bool:
    """For the real module's ``IN_PLACE`` and the emulated one's. mpi4py takes None for it too."""
    data = spec[0] if isinstance(spec, list | tuple) and spec else spec
    return spec is None or type(data).__name__ == "InPlaceType"


def payload(spec: Any, blocks: int = 1) -> int:
    """The bytes in a message, or in each of its equal blocks."""
    if type(spec) is np.ndarray:
        return spec.nbytes // blocks
    message = Message.of(spec)
    if message.count is None and message.displacement is None and type(message.data) is np.ndarray:
        size, extent = message.entry_bytes()
        return message.data.nbytes // (blocks * extent) * size if extent else 0
    return message.block_count(blocks) * message.entry_bytes()[0]


def blocks_of(spec: Any, blocks: int) -> tuple[list[int], int]:
    """The entries in each block of a vector collective, and the bytes of an entry."""
    message = Message.of(spec, is_vector=True)
    return message.block_counts(blocks), message.entry_bytes()[0]


def dtype_of_code(code: str) -> np.dtype:
    return np.dtype(_COMPLEX_CODES.get(code, code))


def _is_datatype(item: Any) -> bool:
    return isinstance(item, str) or hasattr(item, "Get_extent")


def _described(data: Any) -> Any:
    """Something with its `nbytes` and `itemsize`."""
    return data if hasattr(data, "nbytes") and hasattr(data, "itemsize") else memoryview(data)
