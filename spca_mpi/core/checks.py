"""Checks of arguments. Each returns the cleaned value or raises an `InputError` that names the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spca_mpi.core.errors import InputError

Array = NDArray[Any]


def number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> float:
    """A finite number in (0, most], or in [0, most] with `zero`."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Real):
        real = float(value)
        if math.isfinite(real) and (0 < real <= most or (zero and real == 0)):
            return real
    kind = "a finite number, 0 or more" if zero else "a positive, finite number"
    raise InputError(f"{name} must be {kind}{f', at most {most:g}' if most < math.inf else ''}; got {value}")


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number, `least` or more."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value}")
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value


def numeric(name: str, value: Any) -> Array:
    """`value` as an array of numbers, not copied if it already is one."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked (missing) entries")
    try:
        array = _from_pandas(name, value) if hasattr(value, "isna") else np.asarray(value)
        if array.dtype == object and value is not None:
            array = array.astype(np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers; it holds {array.dtype}")
    return array


def _from_pandas(name: str, value: Any) -> Array:
    """A frame's or a series's numbers. Gaps and text are named by their labels."""
    gaps = np.asarray(value.isna())
    if gaps.any():
        row, *column = np.unravel_index(gaps.argmax(), gaps.shape)
        where = f"row {value.index[row]}" if hasattr(value, "index") else f"row {row}"
        where += f", column {value.columns[column[0]]!r}" if column else ""
        raise InputError(f"{name} has a missing value (NaN or NA) in {where}")
    array = np.asarray(value)
    mixed = value.items() if array.dtype == object and array.ndim == 2 else ()
    if text := [label for label, column in mixed if not _converts(column)]:
        raise InputError(f"{name} has columns that do not hold numbers: {', '.join(map(repr, text))}")
    return array


def _converts(column: Any) -> bool:
    try:
        np.asarray(column, object).astype(float)
    except (TypeError, ValueError):
        return False
    return True


def finite(name: str, value: Any, *, real: bool = True) -> Array:
    """A float64 (or complex128) copy of `value`, free of NaN and infinity."""
    array = numeric(name, value)
    if real and array.dtype.kind == "c":
        raise InputError(f"{name} must be real; it is complex")
    array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    good = np.isfinite(array)
    if not good.all():
        where = ", ".join(str(i) for i in np.unravel_index(good.argmin(), array.shape))
        raise InputError(f"{name} holds NaN or infinity" + (f" at index {where}" if where else ""))
    return array


def vector(name: str, value: Any, *, real: bool = True) -> Array:
    """A finite vector; a single row or column serves."""
    array = finite(name, value, real=real)
    if array.ndim > 1 and array.size != max(array.shape):
        raise InputError(f"{name} must be a vector; it has shape {array.shape}")
    return array.ravel()


def vector_or_tasks(name: str, array: Array) -> Array:
    """A vector, for which a single row or column serves; or a matrix with a column for each task."""
    if array.size == max(array.shape, default=1):
        return array.ravel()
    if array.ndim != 2:
        raise InputError(
            f"{name} must be a vector, or a matrix with a column for each task; it has shape {array.shape}"
        )
    return np.ascontiguousarray(array)


def labels(name: str, value: Any) -> tuple[Array, Array]:
    """The different labels in sorted order, numbers or text; and each entry's place among them."""
    if np.ma.is_masked(value) or (hasattr(value, "isna") and np.asarray(value.isna()).any()):
        raise InputError(f"{name} has missing labels")
    try:
        array = np.asarray(value)
        if array.dtype == object:
            if any(label is None or label != label for label in array.flat):
                raise InputError(f"{name} has missing labels")
            array = np.array(array.tolist())
        if array.dtype.kind not in "biufSU":
            raise ValueError(f"it holds {array.dtype}")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of labels, which are numbers or text: {error}") from None
    if array.dtype.kind == "f":
        finite(name, array)
    kinds, codes = np.unique(array.astype(str) if array.dtype.kind == "S" else array, return_inverse=True)
    return kinds, codes.reshape(array.shape)


def nonnegative(name: str, array: Array) -> Array:
    """`array`, if no entry is negative."""
    if array.size and array.min() < 0:
        raise InputError(f"{name} must not be negative; it holds {array.min():g}")
    return array


def is_byte(dtype: Any) -> bool:
    """Whether a dense matrix of this type stays at one byte an entry."""
    return np.dtype(dtype) in (np.int8, np.uint8, np.bool_)


def stored_type(dtype: Any) -> np.dtype:
    """The type that entries of type `dtype` are kept in: single precision stays, all else becomes double."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def kept_type(dtype: Any, sparse: bool) -> np.dtype:
    """That of a matrix which is read from a file: `stored_type`, unless it stays at one byte an entry."""
    return np.dtype(dtype) if is_byte(dtype) and not sparse else stored_type(dtype)
