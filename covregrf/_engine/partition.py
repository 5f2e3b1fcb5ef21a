"""Divide and copy lists of rows, keeping their order.

Every split does this for every covariate, so AVX-512 CPUs get versions that move sixteen rows at
a time. Their last step stands outside the loop: most lists are so short that they need no other.
All versions give the same lists.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .jit import inline, intrinsic
from .simd import at, call_llvm

_STEP = 16
BITMAP_ROWS = 1024  # as many bits as two registers hold
_I32, _I64, _BITS = ir.IntType(32), ir.IntType(64), ir.IntType(_STEP)
_ROWS, _MASK = ir.VectorType(_I32, _STEP), ir.VectorType(ir.IntType(1), _STEP)
_ZEROS = _ROWS([0] * _STEP)


def _has_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2].split(",")


def _first(builder: Any, count: Any) -> Any:
    """The mask of the first ``count`` lanes."""
    bits = builder.sub(builder.shl(_I64(1), count), _I64(1))
    return builder.bitcast(builder.trunc(bits, _BITS), _MASK)


def _read(builder: Any, source: Any, mask: Any) -> Any:
    address = builder.bitcast(source, _ROWS.as_pointer())
    return call_llvm(builder, "masked.load.v16i32.p0", _ROWS, address, _I32(4), mask, _ZEROS)


def _write(builder: Any, target: Any, rows: Any, mask: Any) -> None:
    address = builder.bitcast(target, _ROWS.as_pointer())
    call_llvm(builder, "masked.store.v16i32.p0", ir.VoidType(), rows, address, _I32(4), mask)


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


def _at_most(builder: Any, values: Any, cut: Any) -> Any:
    single = builder.insert_element(_ZEROS, cut, _I32(0))
    return builder.icmp_signed("<=", values, builder.shuffle_vector(single, _ZEROS, _ZEROS))


def _look_up(builder: Any, bitmap: Any, rows: Any) -> Any:
    """Each row's bit."""
    halves = builder.bitcast(bitmap, _ROWS.as_pointer())
    low, high = (builder.load(builder.gep(halves, [_I32(i)]), align=2) for i in range(2))
    places = builder.lshr(rows, _ROWS([5] * _STEP))
    words = call_llvm(builder, "x86.avx512.vpermi2var.d.512", _ROWS, low, places, high)
    return builder.trunc(call_llvm(builder, "fshr.v16i32", _ROWS, words, words, rows), _MASK)


@intrinsic
def _compare_sixteen(_: Any, values: Any, count: Any, cut: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _has_avx512(context):
            return _BITS(0)  # never reached
        found = _read(builder, args[0], _first(builder, args[1]))
        return builder.bitcast(_at_most(builder, found, args[2]), _BITS)

    return types.uint16(values, types.int64, types.int32), emit


@intrinsic
def _divide_sixteen(
    _: Any, source: Any, count: Any, values: Any, cut: Any, left: Any, right: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _has_avx512(context):
            return _I64(0)  # never reached
        valid = _first(builder, args[1])
        rows = _read(builder, args[0], valid)
        if values.dtype == types.uint16:
            below = _look_up(builder, args[2], rows)
        else:
            base = builder.bitcast(args[2], ir.IntType(8).as_pointer())
            gather = "x86.avx512.mask.gather.dpi.512"
            found = call_llvm(builder, gather, _ROWS, _ZEROS, base, rows, valid, _I32(4))
            below = _at_most(builder, found, args[3])
        goes_left = builder.and_(valid, below)
        n_left = builder.zext(builder.ctpop(builder.bitcast(goes_left, _BITS)), _I64)
        for target, chosen, number in (
            (args[4], goes_left, n_left),
            (args[5], builder.xor(valid, goes_left), builder.sub(args[1], n_left)),
        ):
            packed = call_llvm(
                builder, "x86.avx512.mask.compress.v16i32", _ROWS, rows, _ZEROS, chosen
            )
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
def _partition_wide(source: Any, size: int, values: Any, cut: int, left: Any, right: Any) -> int:
    """``values`` may also be a uint16 bitmap of the rows that go left."""
    i = count = 0
    while size - i > _STEP:
        count += _divide_sixteen(
            at(source, i), _STEP, values, cut, at(left, count), at(right, i - count)
        )
        i += _STEP
    return count + _divide_sixteen(
        at(source, i), size - i, values, cut, at(left, count), at(right, i - count)
    )


@inline
def partition(source: Any, size: int, values: Any, cut: int, left: Any, right: Any) -> int:
    """Copy rows with ``values[row] <= cut`` to ``left``, the rest to ``right``; count the first.

    ``left`` may be ``source`` itself.
    """
    if _is_wide():
        return _partition_wide(source, size, values, cut, left, right)
    count = 0
    for i in range(size):
        row = source[i]
        goes_left = values[row] <= cut
        (at(left, count) if goes_left else at(right, i - count))[0] = row
        count += goes_left
    return count


@inline
def partition_lists(
    lists: Any,
    shape: tuple[int, int],
    skip: int,
    size: int,
    n_left: int,
    values: Any,
    cut: int,
    targets: Any,
    bitmap: Any,
) -> None:
    """Partition ``size`` rows of each of p lists, n apart, except the list ``skip``.

    Few rows are compared once, into ``bitmap``: reading that is far faster than gathering values.
    """
    p, n = shape
    few = _is_wide() and n <= BITMAP_ROWS
    if few:
        last = (n - 1) // _STEP
        for i in range(last):
            bitmap[i] = _compare_sixteen(at(values, i * _STEP), _STEP, cut)
        bitmap[last] = _compare_sixteen(at(values, last * _STEP), n - last * _STEP, cut)
    for other in range(p - (skip < p)):
        start = (other + (other >= skip)) * n
        source, left = at(lists, start), at(targets, start)
        if few:
            _partition_wide(source, size, bitmap, cut, left, at(left, n_left))
        else:
            partition(source, size, values, cut, left, at(left, n_left))
