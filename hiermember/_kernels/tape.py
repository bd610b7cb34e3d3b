"""Plays a list of steps on arrays, so that a graph needs no compiling of its own.

A step is a row of integers: its kind, the lengths of an outer and an inner loop, the result's and
two operands' strides in the outer loop, and theirs in the inner. A second row holds the addresses.
"""

import math
from enum import IntEnum, auto
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hiermember._kernels.compiling import c_function, inner

NUMBERS, ADDRESSES = 9, 7  # in the two rows of a step


class Kind(IntEnum):
    """What a step does with its operands x and y. Truth is 1, and falsehood 0."""

    COPY = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    ROOT = auto()
    ADD_PRODUCT = auto()  # to the result, which makes a sum where that has no stride
    TAKE = auto()  # the entry of x at place y
    ADD_AT = auto()  # x, to the result's entry at place y
    COPY_IF = auto()  # x, where y is true
    CALL = auto()  # the C function whose address stands for the outer length
    POWER = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    SIN = auto()
    COS = auto()
    TANH = auto()
    ERF = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    EQUAL = auto()
    LESS = auto()
    AT_MOST = auto()


@intrinsic
def _numbers_at(typing: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.int64), build


@intrinsic
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [x.type for x in given])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), build


@inner
def _function(kind: int, x: float, y: float) -> float:
    if kind == Kind.EXP:
        return math.exp(x)
    if kind == Kind.LOG:
        return math.log(x)
    if kind == Kind.LOG1P:
        return math.log1p(x)
    if kind == Kind.SIGMOID:
        return 1 / (1 + math.exp(-x))
    if kind == Kind.SOFTPLUS:
        return (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if kind == Kind.POWER:
        return math.pow(x, y)
    if kind == Kind.SIN:
        return math.sin(x)
    if kind == Kind.COS:
        return math.cos(x)
    if kind == Kind.TANH:
        return math.tanh(x)
    if kind == Kind.ERF:
        return math.erf(x)
    if kind == Kind.MAXIMUM:
        return x if x > y or math.isnan(x) else y
    if kind == Kind.MINIMUM:
        return x if x < y or math.isnan(x) else y
    return np.float64(x == y if kind == Kind.EQUAL else x < y if kind == Kind.LESS else x <= y)


@inner
def _arithmetic(kind: int, n: int, out: Any, x: Any, y: Any, so: int, sx: int, sy: int) -> None:
    if kind == Kind.MULTIPLY:
        for i in range(n):
            out[i * so] = x[i * sx] * y[i * sy]
    elif kind == Kind.ADD_PRODUCT:
        for i in range(n):
            out[i * so] += x[i * sx] * y[i * sy]
    elif kind == Kind.ADD:
        for i in range(n):
            out[i * so] = x[i * sx] + y[i * sy]
    elif kind == Kind.COPY:
        for i in range(n):
            out[i * so] = x[i * sx]
    elif kind == Kind.DIVIDE:
        for i in range(n):
            out[i * so] = x[i * sx] / y[i * sy]
    elif kind == Kind.SUBTRACT:
        for i in range(n):
            out[i * so] = x[i * sx] - y[i * sy]
    else:
        for i in range(n):
            out[i * so] = math.sqrt(x[i * sx])


# The terms may be added in any order, which lets the compiler keep a sum in each lane.
@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, fastmath={"reassoc"})
def _dot(n: int, x: Any, y: Any, sy: int) -> float:
    total = 0.0
    for i in range(n):
        total += x[i] * y[i * sy]
    return total


@inner
def _loop(kind: int, n: int, out: Any, x: Any, y: Any, so: int, sx: int, sy: int) -> None:
    """The usual strides are written out, since only constant ones give SIMD code."""
    if kind == Kind.ADD_PRODUCT and so == 0 and sx == 1 and 0 <= sy <= 1:
        out[0] += _dot(n, x, y, 1) if sy else _dot(n, x, y, 0)
    elif kind < Kind.TAKE:
        if so == 1 and sx == 1 and sy == 1:
            _arithmetic(kind, n, out, x, y, 1, 1, 1)
        elif so == 1 and sx == 1 and sy == 0:
            _arithmetic(kind, n, out, x, y, 1, 1, 0)
        elif so == 1 and sx == 0 and sy == 1:
            _arithmetic(kind, n, out, x, y, 1, 0, 1)
        else:
            _arithmetic(kind, n, out, x, y, so, sx, sy)
    elif kind == Kind.TAKE:
        for i in range(n):
            out[i * so] = x[int(y[i * sy])]
    elif kind == Kind.ADD_AT:
        for i in range(n):
            out[int(y[i * sy])] += x[i * sx]
    elif kind == Kind.COPY_IF:
        for i in range(n):
            out[i * so] = x[i * sx] if y[i * sy] else out[i * so]
    else:
        for i in range(n):
            out[i * so] = _function(kind, x[i * sx], y[i * sy])


def _play(count: int, numbers: Any, addresses: Any) -> None:
    steps = numba.carray(numbers, (count, NUMBERS), np.int64)
    at = numba.carray(addresses, (count, ADDRESSES), np.int64)
    for k in range(count):
        kind, rows, n = steps[k, 0], steps[k, 1], steps[k, 2]
        if kind == Kind.CALL:
            first = n, at[k, 0], at[k, 1], at[k, 2], at[k, 3]
            if steps[k, 3] == ADDRESSES:  # the number that the function takes
                _call(rows, (*first, at[k, 4], at[k, 5], at[k, 6]))
            else:
                _call(rows, first)
            continue
        for row in range(rows):
            out = _numbers_at(at[k, 0] + 8 * row * steps[k, 3])
            x = _numbers_at(at[k, 1] + 8 * row * steps[k, 4])
            y = _numbers_at(at[k, 2] + 8 * row * steps[k, 5])
            _loop(kind, n, out, x, y, steps[k, 6], steps[k, 7], steps[k, 8])


@cache
def player() -> Any:
    """The C function of the number of steps and the addresses of their two tables."""
    return c_function(_play, types.void(types.intp, types.voidptr, types.voidptr))
