"""Each rank's own state of NumPy's and Python's global random generators.

Saving and restoring a state takes longer than many a turn does. So it is done only for ranks that have used the
generator, which shows in the bytes of its object.
"""

import ctypes
import pickle
import random
import zlib
from abc import ABC, abstractmethod
from array import array
from itertools import count
from typing import Any

import numpy as np
from numpy.random import mtrand

#: In place of a rank: the generator has a state that no rank has drawn from.
_FRESH = -1
#: A Mersenne Twister has so many bytes of words. Its position comes before them in Python, and after them in NumPy.
#: Any use changes the position or the first few words.
_TWISTER_BYTES, _TELLTALE = 624 * 4, 32


class _Generator(ABC):
    """A rank starts with a stream of its own, which depends on the caller's state and on nothing else."""

    def __init__(self) -> None:
        original = self.state()
        self._seed, self._streams = zlib.crc32(pickle.dumps(original[1])), count()
        self._states: dict[int | None, Any] = {None: original}
        self._holder: int | None = None
        self._as_found: Any = None

    @abstractmethod
    def state(self) -> Any:
        """A tuple, with the random words in its second place."""

    @abstractmethod
    def restore(self, state: Any) -> None: ...

    @abstractmethod
    def reseed(self, seed: int, stream: int) -> None: ...

    @abstractmethod
    def fingerprint(self) -> Any:
        """Quick to make, and different after any use."""

    def hand_over(self, last: int | None, rank: int | None) -> None:
        if last is not None and (now := self.fingerprint()) != self._as_found:
            self._states[last], self._holder, self._as_found = self.state(), last, now
        wanted = rank if rank in self._states else _FRESH
        if wanted == self._holder:
            return
        if wanted == _FRESH:
            self.reseed(self._seed, next(self._streams))
        else:
            self.restore(self._states[wanted])
        self._holder, self._as_found = wanted, self.fingerprint()


class _NumPy(_Generator):
    """A rank keeps its bit generator, which is quick to put back. Only a spare normal draw needs the whole state."""

    def __init__(self) -> None:
        self.front = _memory_of(mtrand._rand, type(mtrand._rand))
        super().__init__()

    def state(self) -> Any:
        return mtrand.get_bit_generator(), np.random.get_state(legacy=False)

    def restore(self, state: Any) -> None:
        bits, details = state
        mtrand.set_bit_generator(bits)
        if details["has_gauss"]:
            np.random.set_state(details)
        self._watch(bits)

    def reseed(self, seed: int, stream: int) -> None:
        mtrand.set_bit_generator(bits := np.random.MT19937([seed, stream]))
        self._watch(bits)

    def fingerprint(self) -> Any:
        """Another bit generator shows in the front's bytes, and so does the spare draw."""
        return self.front.raw, self.bits.raw

    def telltales(self) -> list[Any]:
        """The few bytes of a fresh generator that any use changes."""
        words = self._watched.ctypes.state_address
        spans = ((words, _TELLTALE), (words + _TWISTER_BYTES, ctypes.sizeof(ctypes.c_int)))
        return [self.front, *((ctypes.c_char * size).from_address(address) for address, size in spans)]

    def _watch(self, bits: Any) -> None:
        self._watched, self.bits = bits, _memory_of(bits, type(bits))


class _Python(_Generator):
    def __init__(self) -> None:
        self._generator: Any = random.seed.__self__  # type: ignore[attr-defined]
        self.memory = _memory_of(self._generator, random.Random.__mro__[1])
        super().__init__()

    def state(self) -> Any:
        version, words, spare = random.getstate()
        return version, array("I", words), spare

    def restore(self, state: Any) -> None:
        version, words, spare = state
        random.setstate((version, tuple(words), spare))

    def reseed(self, seed: int, stream: int) -> None:
        random.seed(f"{seed} {stream}")

    def fingerprint(self) -> Any:
        return self.memory.raw, self._generator.gauss_next


class OwnGenerators:
    """Both of them. As long as no rank has used either, one look at a few bytes is all that a turn costs."""

    def __init__(self) -> None:
        self._numpy, self._python = _NumPy(), _Python()
        self._memory: list[Any] = []
        self._unused: bytes | None = None

    def hand_over(self, last: int | None, rank: int | None) -> None:
        if self._unused and rank is not None and b"".join(self._memory) == self._unused:
            return
        self._numpy.hand_over(last, rank)
        self._python.hand_over(last, rank)
        self._unused = None
        if last is None:
            self._memory = [*self._numpy.telltales(), memoryview(self._python.memory)[:_TELLTALE]]
            self._unused = b"".join(self._memory)


def _memory_of(instance: Any, kind: type) -> Any:
    """The fields of an object of a compiled class, to read."""
    header = object.__basicsize__
    return (ctypes.c_char * (kind.__basicsize__ - header)).from_address(id(instance) + header)
