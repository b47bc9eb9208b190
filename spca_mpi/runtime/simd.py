"""Packs of 64 bytes of numbers, for the kernels that most of the time goes into.

The compiler's own vector loops end in up to 63 scalar steps, which on columns of a few hundred rows take as long as the
rest. A loop over packs ends in one masked step, and is less code to compile:

    sums = simd.zeros(r)
    for i in range(0, len(r), simd.width(sums)):
        left = len(r) - i
        sums += simd.load(a, i, left, sums) * simd.load(r, i, left, sums)
    return simd.total(sums)

LLVM splits a pack into whatever vectors the processor has. A pack of complex numbers is one number.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from spca_mpi.core.checks import Array
from spca_mpi.runtime import narrow

_BITS = 512
_SINGLES = _BITS // 32
_INDEX = ir.IntType(32)
_FAST = ("fast",)
intrinsic: Any = extending.intrinsic  # its callers leave out the first argument


def padded(length: int) -> int:
    """The next length that needs no masked step. On integers and without AVX-512, that costs twenty whole ones."""
    return -(-length // _SINGLES) * _SINGLES


def singles(length: int) -> Array:
    """`padded` zeros in float32 that start on a cache line, so that no pack straddles two."""
    spare = np.zeros(padded(length) + _SINGLES, np.float32)
    return spare[-spare.__array_interface__["data"][0] // 4 % _SINGLES :][: padded(length)]


class Pack(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, _BITS // dtype.bitwidth
        super().__init__(f"Pack({dtype})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.dtype).get_value_type(), pack.count))


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A pack of zeros of the array's type."""
    pack = Pack(array.dtype) if isinstance(array.dtype, types.Float) else array.dtype
    return pack(array), lambda context, *_: context.get_constant_null(pack)


@intrinsic
def width(_: Any, pack: Any) -> Any:
    """How many numbers it holds."""
    return types.intp(pack), lambda context, *_: context.get_constant(types.intp, getattr(pack, "count", 1))


@intrinsic
def load(_: Any, array: Any, start: Any, left: Any, like: Any) -> Any:
    """Entries from `start`, as a pack `like` this one. After the first `left` it holds zeros.

    They are those of a contiguous array; or of a `narrow` row, which has any finite numbers in place of those zeros.
    """
    loader = {narrow.Coded: _load_coded, narrow.Shifted: _load_shifted}.get(narrow.form_of(array), _load_plain)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return loader(context, builder, array, like, *arguments[:3])

    is_contiguous = narrow.form_of(array) or array.is_contig
    return (like(array, types.intp, types.intp, like), generate) if is_contiguous else None


def _load_plain(context: Any, builder: Any, kind: Any, like: Any, array: Any, start: Any, left: Any) -> Any:
    address = _address(context, builder, kind, array, start)
    if not isinstance(like, Pack):
        return context.cast(builder, builder.load(address), kind.dtype, like)
    stored = ir.VectorType(context.get_data_type(kind.dtype), like.count)
    address, size = builder.bitcast(address, stored.as_pointer()), kind.dtype.bitwidth // 8
    value = _whole_or_masked(
        builder,
        left,
        like.count,
        lambda: builder.load(address, align=size),
        lambda mask: _call(builder, "masked.load", stored, stored, address, _INDEX(size), mask, stored(None)),
    )
    if kind.dtype == types.uint8:
        value = builder.zext(value, ir.VectorType(_INDEX, like.count))
    return _converted(builder, value, context.get_value_type(like))


def _load_coded(context: Any, builder: Any, kind: Any, like: Any, row: Any, start: Any, left: Any) -> Any:
    """It is not masked, which would double its cost."""
    words = context.make_array(kind[0])(context, builder, builder.extract_value(row, 0))
    values = builder.extract_value(row, 1)
    return narrow.decoded(context, builder, words.data, start, values, context.get_value_type(like))


def _load_shifted(context: Any, builder: Any, kind: Any, like: Any, row: Any, start: Any, left: Any) -> Any:
    """The row is not padded, so this stops at its end too."""
    entries, shift = builder.extract_value(row, 0), builder.extract_value(row, 1)
    rest = builder.sub(context.make_array(kind[0])(context, builder, entries).nitems, start)
    left = builder.select(builder.icmp_signed("<", rest, left), rest, left)
    value = _load_plain(context, builder, kind[0], like, entries, start, left)
    shifts = _spread(builder, context.cast(builder, shift, kind[1], like.dtype), like.count)
    return builder.fsub(value, shifts)


@intrinsic
def store(_: Any, array: Any, start: Any, left: Any, pack: Any) -> Any:
    """Write at most `left` entries from `start`. Integers are rounded to the nearest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        if not isinstance(pack, Pack):
            builder.store(context.cast(builder, arguments[3], pack, array.dtype), address)
            return context.get_dummy_value()
        stored = ir.VectorType(context.get_data_type(array.dtype), pack.count)
        address, size = builder.bitcast(address, stored.as_pointer()), array.dtype.bitwidth // 8
        value = _converted(builder, arguments[3], stored)
        _whole_or_masked(
            builder,
            arguments[2],
            pack.count,
            lambda: builder.store(value, address, align=size),
            lambda mask: _call(builder, "masked.store", stored, ir.VoidType(), value, address, _INDEX(size), mask),
        )
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, pack), generate) if array.is_contig and array.mutable else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an entry to be brought into cache. It may lie past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *arguments), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        to_read, to_keep, data = _INDEX(0), _INDEX(3), _INDEX(1)
        builder.call(_declared(builder.module, kind, "llvm.prefetch"), [address, to_read, to_keep, data])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def first(_: Any, pack: Any, left: Any) -> Any:
    """The pack with zeros after its first `left` numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        return _whole_or_masked(
            builder, arguments[1], pack.count, lambda: value, lambda mask: builder.select(mask, value, value.type(None))
        )

    return pack(pack, types.intp), generate


@intrinsic
def total(_: Any, pack: Any) -> Any:
    if not isinstance(pack, Pack):
        return pack(pack), lambda context, builder, signature, arguments: arguments[0]
    return pack.dtype(pack), lambda context, builder, _, arguments: _folded(builder, arguments[0], ir.IRBuilder.fadd)


@intrinsic
def largest(_: Any, pack: Any) -> Any:
    return pack.dtype(pack), lambda context, builder, _, arguments: _folded(builder, arguments[0], _larger)


@intrinsic
def maximum(_: Any, one: Any, other: Any) -> Any:
    return one(one, other), lambda context, builder, _, arguments: _larger(builder, *arguments)


def _larger(builder: Any, one: Any, other: Any, flags: tuple[str, ...] = _FAST) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other, flags=flags), one, other)


def _folded(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    while (half := vector.type.count // 2) > 0:
        places = (ir.VectorType(_INDEX, half)(list(range(start, start + half))) for start in (0, half))
        vector = combine(builder, *(builder.shuffle_vector(vector, vector, part) for part in places), flags=_FAST)
    return builder.extract_element(vector, _INDEX(0))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _whole_or_masked(builder: Any, left: Any, count: int, whole: Callable[[], Any], masked: Callable[..., Any]) -> Any:
    """Only the last step of a loop is masked, since processors without masks do that entry by entry."""
    results = []
    with builder.if_else(builder.icmp_signed(">=", left, left.type(count)), likely=True) as (is_whole, is_last):
        with is_whole:
            results.append((whole(), builder.block))
        with is_last:
            places = ir.VectorType(_INDEX, count)(list(range(count)))
            mask = builder.icmp_signed("<", places, _spread(builder, builder.trunc(left, _INDEX), count))
            results.append((masked(mask), builder.block))
    if isinstance(kind := results[0][0].type, ir.VoidType):
        return None
    joined = builder.phi(kind)
    for result in results:
        joined.add_incoming(*result)
    return joined


def _spread(builder: Any, number: Any, count: int) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, count)(None), number, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, count)(None))


def _converted(builder: Any, vector: Any, kind: Any) -> Any:
    if vector.type == kind:
        return vector
    if isinstance(vector.type.element, ir.IntType):
        return builder.sitofp(vector, kind)
    if isinstance(kind.element, ir.IntType):
        rounded = _call(builder, "rint", vector.type, vector.type, vector)
        return builder.trunc(builder.fptosi(rounded, ir.VectorType(_INDEX, kind.count)), kind)
    return (builder.fpext if isinstance(kind.element, ir.DoubleType) else builder.fptrunc)(vector, kind)


def _call(builder: Any, name: str, vector: Any, result: Any, *arguments: Any) -> Any:
    """One of LLVM's functions on this type of vector. It adapts the name and arguments to its own version."""
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(_declared(builder.module, kind, name), arguments)


def _declared(module: Any, kind: Any, name: str) -> Any:
    return module.globals[name] if name in module.globals else ir.Function(module, kind, name)


def _arithmetic(instruction: str, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (pack, other_type), (value, other) = signature.args, arguments
    if not isinstance(other_type, Pack):
        other = _spread(builder, context.cast(builder, other, other_type, pack.dtype), pack.count)
    return getattr(builder, instruction)(value, other, flags=_FAST)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let a pack be the left operand, and a like pack or a real number the right one."""

    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda pack, other: pack if isinstance(pack, Pack) and other in (pack, *types.real_domain) else None

    @lower_builtin(operation, Pack, Pack)
    @lower_builtin(operation, Pack, types.Float)
    def generate(*arguments: Any) -> Any:
        return _arithmetic(instruction, *arguments)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")

#: What a kernel's code depends on without naming it, for its `fingerprint`.
REACHED_THROUGH_TYPES = (Pack.__init__, _arithmetic, narrow.row)
