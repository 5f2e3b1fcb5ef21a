"""Divide a sorted list of rows between two children, keeping its order.

Every split does this for every covariate, so AVX-512 CPUs get a version that moves sixteen rows
at a time. Both versions give the same lists.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import inline, intrinsic
from .simd import at

_STEP = 16


def _has_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2].split(",")


@intrinsic
def _is_wide(_: Any) -> Any:
    return types.boolean(), lambda context, *_: ir.IntType(1)(_has_avx512(context))


@intrinsic
def _move_sixteen(_: Any, source: Any, count: Any, side: Any, left: Any, right: Any) -> Any:
    """Move ``count`` rows, at most sixteen, to ``left`` or ``right``; return how many go left."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        i32, i64, void = ir.IntType(32), ir.IntType(64), ir.VoidType()
        if not _has_avx512(context):
            return i64(0)  # never reached
        vector, mask = ir.VectorType(i32, _STEP), ir.VectorType(ir.IntType(1), _STEP)
        zeros = vector([0] * _STEP)

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
            return builder.call(function, values)

        def first(number: Any) -> Any:
            bits = builder.sub(builder.shl(i64(1), number), i64(1))
            return builder.bitcast(builder.trunc(bits, ir.IntType(_STEP)), mask)

        def write(target: Any, chosen: Any, number: Any) -> None:
            packed = call("x86.avx512.mask.compress.v16i32", vector, rows, zeros, chosen)
            address = builder.bitcast(target, vector.as_pointer())
            call("masked.store.v16i32.p0", void, packed, address, i32(4), first(number))

        valid = first(args[1])
        address = builder.bitcast(args[0], vector.as_pointer())
        rows = call("masked.load.v16i32.p0", vector, address, i32(4), valid, zeros)
        base = builder.bitcast(args[2], cgutils.voidptr_t)
        flags = call("x86.avx512.mask.gather.dpi.512", vector, zeros, base, rows, valid, i32(1))
        goes_left = builder.trunc(flags, mask)
        n_left = builder.zext(builder.ctpop(builder.bitcast(goes_left, ir.IntType(_STEP))), i64)
        write(args[3], goes_left, n_left)
        write(args[4], builder.xor(valid, goes_left), builder.sub(args[1], n_left))
        return n_left

    return types.int64(source, types.int64, side, left, right), emit


@inline
def partition(source: Any, size: int, side: Any, target: Any, n_left: int) -> None:
    """Copy the ``n_left`` rows whose ``side`` is 1 to the front of ``target``, the rest behind."""
    left = 0
    if _is_wide():
        for i in range(0, size, _STEP):
            count, right = min(size - i, _STEP), at(target, n_left + i - left)
            left += _move_sixteen(at(source, i), count, side, at(target, left), right)
    else:
        for i in range(size):
            flag, right = int(side[source[i]]), n_left + i - left
            target[right + (left - right) * flag] = source[i]
            left += flag
