"""Divide and copy lists of rows, keeping their order.

Every split does this for every covariate, so it moves sixteen rows a step with AVX-512, eight with
AVX2, and otherwise one. All versions give the same lists. AVX-512 masks its last step, which stands
outside the loop because most lists need no other. AVX2 and the copies run past the end of a list
and then restore what lay there, so lists must come from `row_lists`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .jit import inline, intrinsic
from .simd import OVERRUN, at, broadcast, call_llvm, load, store

_STEP, _HALF = 16, 8
BITMAP_ROWS = 1024  # as many bits as two registers hold
_I32, _I64, _BITS = ir.IntType(32), ir.IntType(64), ir.IntType(_STEP)
_ROWS, _MASK = ir.VectorType(_I32, _STEP), ir.VectorType(ir.IntType(1), _STEP)
_ZEROS, _EIGHT = _ROWS([0] * _STEP), ir.VectorType(_I32, _HALF)
# For each mask of eight bits, the order of lanes that brings those with a set bit to the front.
_ORDERS = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(np.int32)


def row_lists(*shape: int) -> np.ndarray:
    """Return room for lists of rows, in which a step past the end still reads a valid row."""
    return np.ndarray(shape, np.int32, np.zeros(math.prod(shape) + OVERRUN, np.int32))


def _step(context: Any) -> int:
    features = context.codegen().magic_tuple()[2].split(",")
    return _STEP if "+avx512f" in features else _HALF if "+avx2" in features else 1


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
def rows_a_step(_: Any) -> Any:
    """A constant of the processor: 16, 8 or 1."""
    return types.int64(), lambda context, *_: _I64(_step(context))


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
        if _step(context) != _STEP:
            return _BITS(0)  # never reached
        found = _read(builder, args[0], _first(builder, args[1]))
        below = builder.icmp_signed("<=", found, broadcast(builder, args[2], _STEP))
        return builder.bitcast(below, _BITS)

    return types.uint16(values, types.int64, types.int32), emit


@intrinsic
def _divide_sixteen(
    _: Any, source: Any, count: Any, values: Any, cut: Any, left: Any, right: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _step(context) != _STEP:
            return _I64(0)  # never reached
        valid = _first(builder, args[1])
        rows = _read(builder, args[0], valid)
        if values.dtype == types.uint16:
            below = _look_up(builder, args[2], rows)
        else:
            base = builder.bitcast(args[2], ir.IntType(8).as_pointer())
            gather = "x86.avx512.mask.gather.dpi.512"
            found = call_llvm(builder, gather, _ROWS, _ZEROS, base, rows, valid, _I32(4))
            below = builder.icmp_signed("<=", found, broadcast(builder, args[3], _STEP))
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


@intrinsic
def _divide_eight(
    _: Any, source: Any, values: Any, cut: Any, left: Any, right: Any, count: Any, orders: Any
) -> Any:
    """Write eight rows to each side, its own first; count the left's among the first ``count``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _step(context) != _HALF:
            return _I64(0)  # never reached
        source, left, right, orders = (
            builder.bitcast(args[i], _EIGHT.as_pointer()) for i in (0, 3, 4, 6)
        )
        rows = found = builder.load(source, align=4)
        for lane in map(_I32, range(_HALF)):  # plain loads beat AVX2's gather
            row = builder.zext(builder.load(builder.gep(args[0], [lane])), _I64)
            found = builder.insert_element(found, builder.load(builder.gep(args[1], [row])), lane)
        below = builder.icmp_signed("<=", found, broadcast(builder, args[2], _HALF))
        below = builder.bitcast(below, ir.IntType(_HALF))
        for target, chosen in ((left, below), (right, builder.not_(below))):
            order = builder.load(builder.gep(orders, [builder.zext(chosen, _I64)]), align=4)
            builder.store(call_llvm(builder, "x86.avx2.permd", _EIGHT, rows, order), target, 4)
        valid = builder.sub(builder.shl(_I64(1), args[5]), _I64(1))
        return builder.ctpop(builder.and_(builder.zext(below, _I64), valid))

    return types.int64(source, values, types.int32, left, right, types.int64, orders), emit


@inline
def _copy(source: Any, size: int, target: Any, after: Any) -> None:
    if rows_a_step() == 1:  # a vector would have to wait for the rows just written one by one
        for i in range(size):
            target[i] = source[i]
        return
    store(target, 0, load(source, 0))  # eight doubles hold sixteen rows
    for i in range(_STEP, size, _STEP):
        store(target, i, load(source, i))
    store(target, size, after)


@inline
def copy_rows(source: Any, size: int, target: Any) -> None:
    """Copy a list of int32 rows."""
    _copy(source, size, target, load(target, size))


@inline
def _divide(source: Any, size: int, values: Any, cut: int, left: Any, right: Any) -> int:
    """Divide rows, writing nothing past either side. With AVX-512, ``values`` may be a bitmap."""
    i = count = 0
    if rows_a_step() == _STEP:
        while size - i > _STEP:
            count += _divide_sixteen(
                at(source, i), _STEP, values, cut, at(left, count), at(right, i - count)
            )
            i += _STEP
        return count + _divide_sixteen(
            at(source, i), size - i, values, cut, at(left, count), at(right, i - count)
        )
    for i in range(size):
        row = source[i]
        goes_left = values[row] <= cut
        (at(left, count) if goes_left else at(right, i - count))[0] = row
        count += goes_left
    return count


@inline
def partition(source: Any, size: int, values: Any, cut: int, target: Any, spare: Any) -> int:
    """Copy the rows with ``values[row] <= cut`` to ``target``, then the rest; count the first.

    ``target`` may be ``source`` itself, and ``spare`` has room for the rows.
    """
    after, count = load(target, size), 0
    if rows_a_step() == _HALF:
        for i in range(0, size, _HALF):
            left, right, valid = at(target, count), at(spare, i - count), min(size - i, _HALF)
            count += _divide_eight(at(source, i), values, cut, left, right, valid, at(_ORDERS, 0))
    else:
        count = _divide(source, size, values, cut, target, spare)
    _copy(spare, size - count, at(target, count), after)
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
    spare: Any,
) -> None:
    """Partition ``size`` rows of each of p lists, n apart, except the list ``skip``.

    Few rows are compared once, into ``bitmap``: reading that is far faster than gathering values.
    """
    p, n = shape
    few = rows_a_step() == _STEP and n <= BITMAP_ROWS
    if few:
        last = (n - 1) // _STEP
        for i in range(last):
            bitmap[i] = _compare_sixteen(at(values, i * _STEP), _STEP, cut)
        bitmap[last] = _compare_sixteen(at(values, last * _STEP), n - last * _STEP, cut)
    for other in range(p - (skip < p)):
        start = (other + (other >= skip)) * n
        source, left = at(lists, start), at(targets, start)
        if few:
            _divide(source, size, bitmap, cut, left, at(left, n_left))
        elif rows_a_step() != _HALF:
            _divide(source, size, values, cut, left, at(left, n_left))
        else:
            partition(source, size, values, cut, left, spare)
