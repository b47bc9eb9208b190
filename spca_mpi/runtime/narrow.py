"""Matrices with entries of two bits or of one byte, in forms that `simd.load` decodes as it reads.

In a kernel, ``matrix[k]`` is row k in the same form, for any k but a literal, which picks a field. So a kernel that
only loads from rows takes these as it takes an array of floats.
"""

import operator
from typing import Any, NamedTuple

from llvmlite import ir
from numba import extending

from spca_mpi.core.checks import Array
from spca_mpi.runtime.numba_internals import has_feature

_WORD = ir.IntType(32)
_LANES = 8


class Coded(NamedTuple):
    """Each entry is a code of two bits, which stands for one of its row's four values."""

    entries: Array  #: (rows, words) uint32, lowest bits first
    values: Any  #: (rows, 4) float64


class Shifted(NamedTuple):
    """Each entry is a small integer, less its row's shift."""

    entries: Array  #: (rows, length) int8 or uint8
    shifts: Any  #: (rows,) float64


def form_of(kind: Any) -> Any:
    """`Coded` or `Shifted`, if that is what one of numba's types stands for."""
    form = getattr(kind, "instance_class", None)
    return form if form in (Coded, Shifted) else None


def _coded_row(matrix: Any, k: Any) -> Any:
    values = matrix.values  # by value, so that they stay in registers
    return Coded(matrix.entries[k], (values[k, 0], values[k, 1], values[k, 2], values[k, 3]))


def _shifted_row(matrix: Any, k: Any) -> Any:
    return Shifted(matrix.entries[k], matrix.shifts[k])


def row(matrix: Any, k: Any) -> Any:
    """What ``matrix[k]`` means for these types."""
    return {Coded: _coded_row, Shifted: _shifted_row}.get(form_of(matrix))


extending.overload(operator.getitem)(row)


def decoded(context: Any, builder: Any, words: Any, start: Any, values: Any, vector: Any) -> Any:
    """A `vector` of the `values` whose codes follow `start`, which is a multiple of its length."""
    field = ir.IntType(2 * vector.count)
    place = builder.udiv(start, start.type(vector.count))
    codes = builder.load(builder.gep(builder.bitcast(words, field.as_pointer()), [place]))
    table = [builder.extract_value(values, code) for code in range(4)]
    is_single = isinstance(vector.element, ir.FloatType)
    table = [builder.fptrunc(value, vector.element) for value in table] if is_single else table
    if not has_feature(context, "avx2"):
        return _selected(builder, codes, table, vector)
    return (_permuted_singles if is_single else _permuted_doubles)(builder, codes, table)


def _selected(builder: Any, codes: Any, table: list[Any], vector: Any) -> Any:
    """On any processor: each of a code's two bits chooses between values."""
    count = vector.count
    codes = _vector(builder, [builder.zext(codes, _WORD) if codes.type != _WORD else codes], count)

    def bits(place: int) -> Any:
        masks = codes.type([1 << (2 * lane + place) for lane in range(count)])
        return builder.icmp_unsigned("!=", builder.and_(codes, masks), codes.type(None))

    low, high = bits(0), bits(1)
    zero, one, two, three = (_vector(builder, [value], count) for value in table)
    return builder.select(high, builder.select(low, three, two), builder.select(low, one, zero))


def _permuted_singles(builder: Any, codes: Any, table: list[Any]) -> Any:
    codes, values = _vector(builder, [codes], _LANES), _vector(builder, table, _LANES)
    lower, upper = (_permuted(builder, values, codes, range(first, first + _LANES)) for first in (0, _LANES))
    return _shuffled(builder, lower, upper, range(2 * _LANES))


def _permuted_doubles(builder: Any, codes: Any, table: list[Any]) -> Any:
    """The values' lower and upper halves are looked up apart, in the order that interleaves them most cheaply."""
    order = (0, 1, 4, 5, 2, 3, 6, 7)
    codes = builder.bitcast(_vector(builder, [codes], 2 * _LANES), ir.VectorType(_WORD, _LANES))
    halves = builder.bitcast(_vector(builder, table, 4), ir.VectorType(ir.FloatType(), _LANES))
    lower, upper = (
        _permuted(builder, _shuffled(builder, halves, halves, [*range(half, _LANES, 2)] * 2), codes, order)
        for half in (0, 1)
    )
    pairs = _shuffled(builder, lower, upper, [lane + half for lane in order for half in (0, _LANES)])
    return builder.bitcast(pairs, ir.VectorType(ir.DoubleType(), _LANES))


def _permuted(builder: Any, values: Any, codes: Any, places: Any) -> Any:
    """The values of the codes at these places. The instruction reads only the lowest two bits of each lane."""
    name, kind = "llvm.x86.avx.vpermilvar.ps.256", ir.FunctionType(values.type, [values.type, codes.type])
    permute = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(permute, [values, builder.lshr(codes, codes.type([2 * place for place in places]))])


def _vector(builder: Any, numbers: list[Any], count: int) -> Any:
    """The numbers, repeated to fill so many lanes."""
    vector = ir.VectorType(numbers[0].type, len(numbers))(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _WORD(lane))
    return _shuffled(builder, vector, vector, [lane % len(numbers) for lane in range(count)])


def _shuffled(builder: Any, one: Any, other: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_WORD, len(lanes))(list(lanes)))
