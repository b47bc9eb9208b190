"""Checksums that tell a checkpoint's data from others. They are the same however the ranks share the data."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array

#: CRC-32 computes with polynomials over GF(2), modulo this one. The highest bit stands for x⁰.
_POLYNOMIAL, _ONE = 0xEDB88320, 1 << 31
_BITS = np.arange(32)


def checksum(array: Any) -> str | None:
    """Of a small array that this rank holds whole."""
    return None if array is None else f"checksum {zlib.crc32(np.asarray(array, complex).tobytes()):08x}"


def spread_checksum(group: Group, slices: Any, first: int) -> str:
    """Of an array cut along its first axis, the same however it is cut. Collective.

    `slices` is this rank's part, as CSR or as a run of arrays, and starts at index `first`. None is an empty part.
    """
    total = 0
    if scipy.sparse.issparse(slices):
        total = _sparse_terms(slices, first, 0)
    elif slices is not None:
        total = _dense_terms(map(_crc, slices), first)
    return f"checksum {_wrapping_sum(group, total):016x}"


def _wrapping_sum(group: Group, term: int) -> int:
    """The sum over the ranks, modulo 2⁶⁴. It goes in halves, so that no library's integers overflow."""
    high, low = group.allreduce("setup", np.array(divmod(term % 2**64, 2**32), np.int64)).tolist()
    return ((high << 32) + low) % 2**64


def band_checksum(band: Band, vector: Array | None) -> str | None:
    """`checksum`, of an array of which each rank has its band. Collective."""
    if vector is None:
        return None
    (crc,) = _joined_crcs(band, [np.asarray(vector, complex)])
    return f"checksum {crc:08x}"


def columns_checksum(band: Band, columns: Any) -> str:
    """`spread_checksum`, of columns of which each rank has its band of the rows. Collective."""
    if scipy.sparse.issparse(columns):
        return f"checksum {_wrapping_sum(band.group, _sparse_terms(columns, 0, band.rows.start)):016x}"
    return f"checksum {_dense_terms(_joined_crcs(band, columns), 0) % 2**64:016x}"


def _crc(array: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(array).ravel().view(np.uint8).data)


def _dense_terms(crcs: Iterable[int], first: int) -> int:
    return sum((crc + 1) * pow(0x9E3779B97F4A7C15, index + 1, 2**64) for index, crc in enumerate(crcs, first))


def _sparse_terms(slices: Any, first: int, first_entry: int) -> int:
    """The slices start at index `first`, and their entries at `first_entry`."""
    total = 0
    for start in range(0, slices.nnz, 2**18):
        entries = np.arange(start, min(start + 2**18, slices.nnz))
        owners = slices.indptr.searchsorted(entries.astype(slices.indptr.dtype), "right") - 1 + first
        mixed = (owners << 32 | slices.indices[entries].astype(np.int64) + first_entry).astype(np.uint64)
        for part in (np.real, np.imag):
            mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15)
            mixed += part(slices.data[entries]).astype(float).view(np.uint64)
        total += int(((mixed ^ mixed >> 31) * np.uint64(0xBF58476D1CE4E5B9)).sum())
    return total


def _joined_crcs(band: Band, arrays: Iterable[Array]) -> list[int]:
    """The CRC of each whole array, of which these are the bands. Their rows are equally long.

    It is the exclusive or of the bands' CRCs, each times x to the power of the bits that follow that band.
    """
    crcs, bits_a_row = [], 0
    for array in arrays:
        crcs.append(_crc(array))
        bits_a_row = 8 * array[:1].nbytes
    shifted = _times(_power_of_x(bits_a_row * (band.height - band.rows.stop)), np.array(crcs, np.int64))
    set_bits = band.group.allreduce("setup", (shifted[:, None] >> _BITS & 1).astype(np.int32))
    return (set_bits % 2 << _BITS).sum(axis=1).tolist()


def _times(factor: int, polynomials: Any) -> Any:
    product = polynomials * 0
    for power in range(32):
        if factor & _ONE >> power:
            product = product ^ polynomials
        polynomials = polynomials >> 1 ^ (polynomials & 1) * _POLYNOMIAL
    return product


def _power_of_x(exponent: int) -> int:
    power, square = _ONE, _ONE >> 1
    while exponent:
        if exponent & 1:
            power = _times(square, power)
        square, exponent = _times(square, square), exponent >> 1
    return power
