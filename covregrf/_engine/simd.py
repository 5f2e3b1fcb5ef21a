"""Eight doubles as one value, and raw pointers, for the inner loops.

A vector supports ``+ - * /`` with vectors and numbers. LLVM maps it onto whatever registers the
CPU has (AVX-512, AVX2, NEON). Offsets count elements, and nothing checks bounds.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import inline, intrinsic

LANES = 8
OVERRUN = 32  # spare elements that an array needs at its end, if vectors write to it
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_I32 = ir.IntType(32)


def padded(size: int) -> int:
    """Round up to whole vectors."""
    return -(-size // LANES) * LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    buffer = np.zeros(math.prod(shape) + LANES)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))  # buffer.ctypes is slower
    return np.ndarray(shape, np.float64, buffer, -address % 64)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="vector8")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Address of element ``args[1]`` of ``args[0]``, a contiguous array or a pointer."""
    base, kind = args[0], signature.args[0]
    if isinstance(kind, types.Array):
        base = context.make_array(kind)(context, builder, base).data
    return builder.gep(base, [context.cast(builder, args[1], signature.args[1], types.intp)])


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", fnty=kind), values)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, LANES)(picks))


def broadcast(builder: Any, item: Any, count: int) -> Any:
    """Emit a vector of ``count`` copies of a number."""
    single = builder.insert_element(ir.VectorType(item.type, count)(ir.Undefined), item, _I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_I32, count)([0] * count))


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a vector as it is, and a number in every lane."""
    if kind == _VECTOR:
        return value
    return broadcast(builder, context.cast(builder, value, kind, types.float64), LANES)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [_vector(context, builder, *pair) for pair in zip(signature.args, args, strict=True)]


@intrinsic
def at(_: Any, source: Any, offset: Any) -> Any:
    """Point at an element. Indexing a pointer skips the test for negative indices."""
    return types.CPointer(source.dtype)(source, offset), _address


@intrinsic
def load(_: Any, source: Any, offset: Any) -> Any:
    """Read eight consecutive doubles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=4)

    return _VECTOR(source, offset), emit


@intrinsic
def store(_: Any, target: Any, offset: Any, value: Any) -> Any:
    """Write eight consecutive doubles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        vector = _vector(context, builder, signature.args[2], args[2])
        builder.store(vector, builder.bitcast(address, _DOUBLES.as_pointer()), align=4)

    return types.none(target, offset, value), emit


@intrinsic
def _fill_block(_: Any, target: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        block = broadcast(builder, context.cast(builder, args[2], value, target.dtype), OVERRUN)
        address = _address(context, builder, signature, args)
        builder.store(block, builder.bitcast(address, block.type.as_pointer()), align=1)

    return types.none(target, offset, value), emit


@inline
def fill(target: Any, size: int, value: int) -> None:
    """Set ``size`` integers, and up to OVERRUN more. A short fill then has no branch to guess."""
    _fill_block(target, 0, value)
    for i in range(OVERRUN, size, OVERRUN):
        _fill_block(target, i, value)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Put a number in every lane."""
    return _VECTOR(number), lambda *call: _vectors(*call)[0]


@inline
def dot(a: Any, b: Any, size: int) -> Any:
    """Sum the products of ``size`` doubles, lane by lane."""
    total = splat(0.0)
    for i in range(0, size, LANES):
        total += load(a, i) * load(b, i)
    return total


@inline
def subtract(target: Any, factor: Any, source: Any, size: int) -> None:
    """Do ``target -= factor * source`` for ``size`` doubles."""
    for i in range(0, size, LANES):
        store(target, i, load(target, i) - factor * load(source, i))


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Like ``np.where(a < b, then, otherwise)``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, yes, no = _vectors(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _VECTOR(a, b, then, otherwise), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, f"sqrt.v{LANES}f64", _DOUBLES, *args)

    return _VECTOR(vector), emit


@intrinsic
def first_at_least(_: Any, vector: Any, bound: Any) -> Any:
    """The first lane that reaches ``bound``, or LANES if none does."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reached = builder.fcmp_ordered(">=", *_vectors(context, builder, signature, args))
        lane = builder.cttz(builder.bitcast(reached, ir.IntType(LANES)), ir.IntType(1)(0))
        return builder.zext(lane, ir.IntType(64))

    return types.int64(vector, bound), emit


def _fold(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def fold(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            for step in (4, 2, 1):
                other = _shuffle(builder, value, value, [i ^ step for i in range(LANES)])
                value = combine(builder, value, other)
            return builder.extract_element(value, _I32(0))

        return types.float64(vector), emit

    return fold


lane_sum: Any = _fold(lambda builder, a, b: builder.fadd(a, b))
lane_max: Any = _fold(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))


@intrinsic
def transpose(_: Any, source: Any, stride: Any, target: Any) -> Any:
    """Write the columns of an 8 x 8 block, its rows ``stride`` apart, as eight vectors."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(base: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(base, [offset]), _DOUBLES.as_pointer())

        index = args[1].type
        rows = [
            builder.load(row(args[0], builder.mul(args[1], index(i))), align=8)
            for i in range(LANES)
        ]
        for step in (1, 2, 4):  # swap the off-diagonal blocks of this size
            low = [LANES + k - step if k & step else k for k in range(LANES)]
            high = [k + step for k in low]
            rows = [
                _shuffle(builder, rows[i & ~step], rows[i | step], high if i & step else low)
                for i in range(LANES)
            ]
        for i, column in enumerate(rows):
            builder.store(column, row(args[2], index(i * LANES)), align=8)

    return types.none(source, types.intp, target), emit


@intrinsic
def _frexp(_: Any, vector: Any) -> Any:
    """Split positive numbers into a power of two and a factor between 0.71 and 1.42."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTEGERS)
        lowest = int(np.float64(math.sqrt(0.5)).view(np.int64))
        shift = _INTEGERS([52] * LANES)
        power = builder.ashr(builder.sub(bits, _INTEGERS([lowest] * LANES)), shift)
        factor = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), _DOUBLES)
        parts = [builder.sitofp(power, _DOUBLES), factor]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_VECTOR, 2)(vector), emit


_LOG_TWO = math.log(2.0)


@inline
def log(vector: Any) -> Any:
    """Natural logarithm of positive numbers, to 1e-14, by the series for 2 atanh."""
    power, factor = _frexp(vector)
    z = (factor - 1.0) / (factor + 1.0)
    w = z * z
    series = (((2 / 17 * w + 2 / 15) * w + 2 / 13) * w + 2 / 11) * w + 2 / 9
    series = (((series * w + 2 / 7) * w + 2 / 5) * w + 2 / 3) * w + 2.0
    return power * _LOG_TWO + series * z


@intrinsic
def stopped(_: Any, flag: Any) -> Any:
    """Whether another thread has raised ``flag``, a uint8 array of length one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(flag)(context, builder, args[0]).data
        value = builder.load_atomic(address, "monotonic", 1)
        return builder.icmp_unsigned("!=", value, value.type(0))

    return types.boolean(flag), emit


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the `jit.c_function` at an address, with a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.none(address, arguments), emit


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(_: Any) -> Any:
        return lambda a, b: _VECTOR if _VECTOR in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _vectors(context, builder, signature, args)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for kinds in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
        lower_builtin(operation, *kinds)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
