"""The small members of an emulated MPI module: constants, datatypes, operations and statuses.

An emulated communicator also takes those of the real module, if the user has loaded that: see `mpi`.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from spca_mpi.comm.buffers import Message, dtype_of_code
from spca_mpi.comm.patching import MODULE
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

ANY_SOURCE, ANY_TAG, PROC_NULL, UNDEFINED = -2, -1, -1, -32766
IDENT, CONGRUENT, SIMILAR, UNEQUAL = range(4)
THREAD_SINGLE, THREAD_FUNNELED, THREAD_SERIALIZED, THREAD_MULTIPLE = range(4)
SUCCESS, COMM_TYPE_SHARED, CART, COMBINER_NAMED, TAG_UB, BSEND_OVERHEAD = 0, 1, 2, 1, 1, 96
INFO_NULL = ERRORS_RETURN = ERRORS_ARE_FATAL = None


def mpi() -> Any:
    """The module whose constants the user's code means."""
    return sys.modules.get(MODULE) or sys.modules[__name__]


class NotEmulated(InputError, AttributeError):
    """A part of MPI that the emulation lacks."""

    def __init__(self, name: str) -> None:
        super().__init__(f"MPI's {name} cannot be emulated; run under mpiexec instead")


class Refusing:
    """Names what a class lacks of its namesake in mpi4py."""

    _namesake = ""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise NotEmulated(f"{self._namesake or type(self).__name__}.{name}")


class InPlaceType:
    def __repr__(self) -> str:
        return "IN_PLACE"


class _Null:
    def __bool__(self) -> bool:
        return False


IN_PLACE, COMM_NULL = InPlaceType(), _Null()


class Datatype(Refusing):
    """A predefined one, or several of one in a row."""

    def __init__(self, name: str, dtype: Any) -> None:
        self.name, self.dtype = name, np.dtype(dtype)
        self.combiner, self.is_predefined, self.lb = COMBINER_NAMED, bool(name), 0
        self.extent, self.typechar, self.typestr = self.dtype.itemsize, self.dtype.char, self.dtype.str[1:]
        self.size = sum(self.dtype[field].itemsize for field in self.dtype.names or ()) or self.extent

    @classmethod
    def fromcode(cls, code: str) -> "Datatype":
        return next(one for one in DATATYPES.values() if one.dtype == dtype_of_code(code))

    def tocode(self) -> str:
        return self.typechar

    def Get_name(self) -> str:
        return self.name

    def Get_size(self) -> int:
        return self.size

    def Get_extent(self) -> tuple[int, int]:
        return 0, self.extent

    def Create_contiguous(self, count: int) -> "Datatype":
        return Datatype("", (np.void, count * self.extent))

    def Commit(self) -> "Datatype":
        return self

    Dup = Commit

    def Free(self) -> None:
        pass

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> Any:
        return (predefined, (self.name.removeprefix("MPI_"),)) if self.name else (Datatype, ("", self.dtype))


_CODES = {
    **{"UNSIGNED_CHAR": "B", "SIGNED_CHAR": "b", "CHAR": "S1", "BYTE": "B", "C_BOOL": "?", "BOOL": "?"},
    **{"SHORT": "h", "INT": "i", "LONG": "l", "LONG_LONG": "q", "AINT": "p", "COUNT": "q", "OFFSET": "q"},
    **{"UNSIGNED_SHORT": "H", "UNSIGNED": "I", "UNSIGNED_INT": "I", "UNSIGNED_LONG": "L", "UNSIGNED_LONG_LONG": "Q"},
    **{f"{sign}INT{8 * size}_T": f"{code}{size}" for sign, code in (("", "i"), ("U", "u")) for size in (1, 2, 4, 8)},
    **{"FLOAT": "f", "DOUBLE": "d", "LONG_DOUBLE": "g", "FLOAT16_T": "e", "LONG_LONG_INT": "q"},
    **{"C_FLOAT_COMPLEX": "F", "C_DOUBLE_COMPLEX": "D", "C_LONG_DOUBLE_COMPLEX": "G", "C_COMPLEX": "F"},
    **{"INTEGER": "i", "INTEGER4": "i", "INTEGER8": "q", "REAL": "f", "REAL4": "f", "REAL8": "d"},
    **{"DOUBLE_PRECISION": "d", "COMPLEX": "F", "COMPLEX8": "F", "COMPLEX16": "D", "DOUBLE_COMPLEX": "D"},
}
_PAIRS = {"FLOAT_INT": "f", "DOUBLE_INT": "d", "LONG_INT": "l", "SHORT_INT": "h", "TWOINT": "i", "2INT": "i"}
DATATYPES = {name: Datatype(f"MPI_{name}", code) for name, code in _CODES.items()}
DATATYPES |= {name: Datatype(f"MPI_{name}", np.dtype(f"{code},i", align=True)) for name, code in _PAIRS.items()}
BYTE = DATATYPES["BYTE"]


def entries_of(message: Message, writable: bool = False) -> Array:
    """A message's whole buffer, as a flat array of its datatype."""
    if message.data is None:
        return np.empty(0, _dtype_of(message.datatype or BYTE))
    data = message.data if isinstance(message.data, np.ndarray) else np.asarray(memoryview(message.data))
    if not (data.flags.c_contiguous or data.flags.f_contiguous):
        raise ValueError("ndarray is not contiguous")
    if writable and not data.flags.writeable:
        raise ValueError("buffer source array is read-only")
    if data.dtype.hasobject:
        raise TypeError("message: an array of Python objects is no buffer")
    flat = np.asarray(data).ravel(order="K")
    if message.datatype is None:
        return flat
    dtype = _dtype_of(message.datatype)
    if message.count is None and flat.nbytes % dtype.itemsize:
        raise ValueError(f"message: cannot infer count, {flat.nbytes} bytes are no multiple of {dtype.itemsize}")
    return flat.view(np.uint8)[: flat.nbytes - flat.nbytes % dtype.itemsize].view(dtype)


def entries(spec: Any, writable: bool = False) -> Array:
    """The entries that a message consists of."""
    message = Message.of(spec)
    whole, first = entries_of(message, writable), int(message.displacement or 0)
    if message.count is not None and first + message.count > len(whole):
        raise ValueError(f"message: {first + message.count} entries do not fit a buffer of {len(whole)}")
    return whole[first:] if message.count is None else whole[first : first + message.count]


def _dtype_of(datatype: Any) -> np.dtype:
    if isinstance(datatype, str):
        return dtype_of_code(datatype)
    own = datatype if isinstance(datatype, Datatype) else DATATYPES.get(datatype.Get_name().removeprefix("MPI_"))
    if own is None:
        raise NotEmulated("derived datatypes")
    return own.dtype


class Op(Refusing):
    """It combines two Python objects when called, and two buffers in `Reduce_local`."""

    def __init__(self, on_objects: Callable[[Any, Any], Any], on_arrays: Callable[[Array, Array], Any] | None) -> None:
        self._on_objects, self._on_arrays = on_objects, on_arrays

    @classmethod
    def Create(cls, function: Callable[..., Any], commute: bool = False) -> "Op":
        return _UsersOp(function)

    def __call__(self, left: Any, right: Any) -> Any:
        return self._on_objects(left, right)

    def Reduce_local(self, inbuf: Any, inoutbuf: Any) -> None:
        assert self._on_arrays is not None
        right = entries(inoutbuf, writable=True)
        right[...] = self._on_arrays(entries(inbuf), right)

    def Free(self) -> None:
        pass

    def __reduce__(self) -> Any:
        return predefined, (name_of(self),)


class _UsersOp(Op):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(lambda left, right: function(left, right, None), None)
        self._function = function

    def Reduce_local(self, inbuf: Any, inoutbuf: Any) -> None:
        left, right = entries(inbuf), entries(inoutbuf, writable=True)
        datatype = Message.of(inoutbuf).datatype or Datatype.fromcode(right.dtype.str)
        self._function(left.view(np.uint8).data, right.view(np.uint8).data, datatype)


def _located(is_better: Callable[[Any, Any], Any]) -> Op:
    """For pairs of a value and its place. Of equal values, the lower place wins."""

    def on_objects(left: Any, right: Any) -> Any:
        (value, place), (other, other_place) = left, right
        wins = is_better(other, value) or (other == value and other_place < place)
        return (other, other_place) if wins else (value, place)

    def on_arrays(left: Array, right: Array) -> Array:
        (value, place), (other, other_place) = ((pairs["f0"], pairs["f1"]) for pairs in (left, right))
        return np.where(is_better(other, value) | ((other == value) & (other_place < place)), right, left)

    return Op(on_objects, on_arrays)


OPERATIONS = {
    "SUM": Op(operator.add, np.add),
    "MAX": Op(lambda left, right: right if right > left else left, np.maximum),
    "MIN": Op(lambda left, right: right if right < left else left, np.minimum),
    "PROD": Op(operator.mul, np.multiply),
    "LAND": Op(lambda left, right: bool(left) and bool(right), np.logical_and),
    "LOR": Op(lambda left, right: bool(left) or bool(right), np.logical_or),
    "LXOR": Op(lambda left, right: bool(left) != bool(right), np.logical_xor),
    "BAND": Op(operator.and_, np.bitwise_and),
    "BOR": Op(operator.or_, np.bitwise_or),
    "BXOR": Op(operator.xor, np.bitwise_xor),
    "MAXLOC": _located(operator.gt),
    "MINLOC": _located(operator.lt),
}
SUM = OPERATIONS["SUM"]


def predefined(name: str) -> Any:
    """A datatype or an operation, as a pickle names it."""
    return (DATATYPES | OPERATIONS)[name]


def name_of(op: Any) -> str:
    """Of an operation, real or emulated."""
    real = mpi()
    known = (name for name, own in OPERATIONS.items() if op is own or op is getattr(real, name, None))
    return next(known, "of the user's")


class Status(Refusing):
    def __init__(self) -> None:
        self.source, self.tag, self.error, self.count, self.cancelled = ANY_SOURCE, ANY_TAG, SUCCESS, 0, False

    def Get_source(self) -> int:
        return self.source

    def Get_tag(self) -> int:
        return self.tag

    def Get_error(self) -> int:
        return self.error

    def Get_count(self, datatype: Datatype = BYTE) -> int:
        return UNDEFINED if self.count % datatype.extent else self.count // datatype.extent

    Get_elements = Get_count

    def Is_cancelled(self) -> bool:
        return self.cancelled

    def Set_source(self, source: int) -> None:
        self.source = source

    def Set_tag(self, tag: int) -> None:
        self.tag = tag

    def Set_elements(self, datatype: Datatype, count: int) -> None:
        self.count = count * datatype.extent

    def Set_cancelled(self, flag: bool) -> None:
        self.cancelled = flag
