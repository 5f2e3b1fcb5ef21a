"""Divide and copy lists of rows, keeping their order.

Every split does this for every covariate, so AVX-512 CPUs get versions that move sixteen rows at
a time. Their last step stands outside the loop: most lists are so short that they need no other.
All versions give the same lists.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import inline, intrinsic
from .simd import at

_STEP = 16
_I32, _I64, _BITS = ir.IntType(32), ir.IntType(64), ir.IntType(_STEP)
_ROWS, _MASK = ir.VectorType(_I32, _STEP), ir.VectorType(ir.IntType(1), _STEP)
_ZEROS = _ROWS([0] * _STEP)


def _has_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2].split(",")


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def _first(builder: Any, count: Any) -> Any:
    """The mask of the first ``count`` lanes."""
    bits = builder.sub(builder.shl(_I64(1), count), _I64(1))
    return builder.bitcast(builder.trunc(bits, _BITS), _MASK)


def _read(builder: Any, source: Any, mask: Any) -> Any:
    address = builder.bitcast(source, _ROWS.as_pointer())
    return _call(builder, "masked.load.v16i32.p0", _ROWS, address, _I32(4), mask, _ZEROS)


def _write(builder: Any, target: Any, rows: Any, mask: Any) -> None:
    address = builder.bitcast(target, _ROWS.as_pointer())
    _call(builder, "masked.store.v16i32.p0", ir.VoidType(), rows, address, _I32(4), mask)


@intrinsic
def _is_wide(_: Any) -> Any:
    return types.boolean(), lambda context, *_: ir.IntType(1)(_has_avx512(context))


@intrinsic
def _copy_sixteen(_: Any, source: Any, count: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if _has_avx512(context):
            valid = _first(builder, args[1])
            _write(builder, args[2], _read(builder, args[0], valid), valid)

    return types.none(source, types.int64, target), emit


@intrinsic
def _divide_sixteen(
    _: Any, source: Any, count: Any, values: Any, cut: Any, left: Any, right: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _has_avx512(context):
            return _I64(0)  # never reached
        valid = _first(builder, args[1])
        rows, base = _read(builder, args[0], valid), builder.bitcast(args[2], cgutils.voidptr_t)
        gather = "x86.avx512.mask.gather.dpi.512"
        found = _call(builder, gather, _ROWS, _ZEROS, base, rows, valid, _I32(4))
        cut = builder.insert_element(_ZEROS, args[3], _I32(0))
        below = builder.icmp_signed("<=", found, builder.shuffle_vector(cut, _ZEROS, _ZEROS))
        goes_left = builder.and_(valid, below)
        n_left = builder.zext(builder.ctpop(builder.bitcast(goes_left, _BITS)), _I64)
        for target, chosen, number in (
            (args[4], goes_left, n_left),
            (args[5], builder.xor(valid, goes_left), builder.sub(args[1], n_left)),
        ):
            packed = _call(builder, "x86.avx512.mask.compress.v16i32", _ROWS, rows, _ZEROS, chosen)
            _write(builder, target, packed, _first(builder, number))
        return n_left

    return types.int64(source, types.int64, values, types.int32, left, right), emit


@inline
def copy_rows(source: Any, size: int, target: Any) -> None:
    """Copy a list of int32 rows."""
    if _is_wide():
        i = 0
        while size - i > _STEP:
            _copy_sixteen(at(source, i), _STEP, at(target, i))
            i += _STEP
        _copy_sixteen(at(source, i), size - i, at(target, i))
    else:
        for i in range(size):
            target[i] = source[i]


@inline
def partition(source: Any, size: int, values: Any, cut: int, left: Any, right: Any) -> int:
    """Copy rows with ``values[row] <= cut`` to ``left``, the rest to ``right``; count the first.

    ``left`` may be ``source`` itself.
    """
    count = 0
    if _is_wide():
        i = 0
        while size - i > _STEP:
            targets = at(left, count), at(right, i - count)
            count += _divide_sixteen(at(source, i), _STEP, values, cut, *targets)
            i += _STEP
        targets = at(left, count), at(right, i - count)
        count += _divide_sixteen(at(source, i), size - i, values, cut, *targets)
    else:
        for i in range(size):
            row = source[i]
            goes_left = values[row] <= cut
            (at(left, count) if goes_left else at(right, i - count))[0] = row
            count += goes_left
    return count
