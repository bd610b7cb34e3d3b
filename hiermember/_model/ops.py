"""The kernels as PyTensor operations, for PyTensor 2 and 3."""

from contextlib import AbstractContextManager
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import binding
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch.basic import numba_funcify

from hiermember._kernels.astrometry import ASTROMETRY
from hiermember._kernels.compiling import DIGEST
from hiermember._kernels.photometry import PHOTOMETRY
from hiermember._kernels.sums import ARGUMENTS, results, sizes

SUMS = {"astrometry": ASTROMETRY, "photometry": PHOTOMETRY}


def without_c_compiler() -> AbstractContextManager:
    """A context in which PyTensor folds constants in Python, and never waits for a C compiler."""
    return pytensor.config.change_flags(cxx="")


class _Differentiable(Op):
    if not hasattr(Op, "pullback"):  # PyTensor 2

        def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> Any:
            return self.pullback(inputs, outputs, output_grads)  # type: ignore[attr-defined]


class SumOfGaussians(_Differentiable):
    """From the vector, the table and ``each`` of ``_kernels.sums``, to the results and the work.

    The first and the last input may have a first axis of draws. No work is then kept.
    """

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        vector, table, each = map(pt.as_tensor_variable, inputs)
        shape = (None,) * max(vector.ndim, each.ndim - 1)
        return Apply(self, [vector, table, each], [pt.tensor(shape=shape) for _ in range(3)])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        (vector, table, each), work_at = inputs, SUMS[self.kernel].work
        if vector.ndim == 1 and each.ndim == 2:
            work = work_at(vector, table, each)
            found = results(work, table)
        else:
            draws = len(vector if vector.ndim > 1 else each)
            vectors = np.broadcast_to(vector, (draws, vector.shape[-1]))
            pairs = zip(vectors, np.broadcast_to(each, (draws, *each.shape[-2:])), strict=True)
            found = np.stack([results(work_at(x, table, y), table).copy() for x, y in pairs], 1)
            work = np.empty((draws, 0))
        for place, array in zip(output_storage, (*found, work), strict=True):
            place[0] = array

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False, False], [False, False, False], [True, False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        node = _SumGradient(self.kernel).make_node(*inputs, outputs[2], cotangents[0])
        return [node.outputs[0], DisconnectedType()(), node.outputs[1]]


class _SumGradient(Op):
    """From the same, the work and a weight for each source, to the weighted sum's gradients."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        given = list(map(pt.as_tensor_variable, inputs))
        return Apply(self, given, [given[0].type(), given[2].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = SUMS[self.kernel].gradient(*inputs)


class Product(_Differentiable):
    """A constant matrix, or its transpose, times a vector or several stacked along a first axis.

    Under Numba, PyTensor's own product copies the matrix whenever it takes a gradient.
    """

    __props__ = ("transposed",)

    def __init__(self, transposed: bool = False) -> None:
        self.transposed = transposed

    def make_node(self, *inputs: Any) -> Apply:
        matrix, vector = map(pt.as_tensor_variable, inputs)
        return Apply(self, [matrix, vector], [pt.tensor(shape=(None,) * vector.ndim)])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = inputs[1] @ (inputs[0] if self.transposed else inputs[0].T)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [DisconnectedType()(), Product(not self.transposed)(inputs[0], cotangents[0])]


@_vectorize_node.register(Product)
@_vectorize_node.register(SumOfGaussians)
def _stacked(op: Op, node: Apply, *inputs: Any) -> Apply:
    return op.make_node(*inputs)


@numba_funcify.register(Product)
def _compiled_product(op: Product, **_: Any) -> Any:
    transposed = op.transposed

    @numba.njit
    def product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        whole, x = np.ascontiguousarray(matrix), np.ascontiguousarray(vector)
        return np.dot(x, whole) if transposed else np.dot(whole, x)

    return product


def _external(kernel: str, which: int) -> Any:
    """A graph that PyTensor compiles calls the kernel by a name, and so need not hold its code."""
    name = f"hiermember_{kernel}_{which}_{DIGEST}"
    binding.add_symbol(name, SUMS[kernel].entry_points[which].address)
    signature = numba.void(numba.intp, *[numba.uintp] * (ARGUMENTS[which] - 1))
    return numba.types.ExternalFunction(name, signature)


@numba_funcify.register(SumOfGaussians)
def _compiled_sum(op: SumOfGaussians, **_: Any) -> Any:
    forward = _external(op.kernel, 0)

    @numba.njit
    def summed(vector: np.ndarray, table: np.ndarray, each: np.ndarray) -> Any:
        (_, lanes, room), whole = sizes(table), np.ascontiguousarray(each)
        work = np.empty(room)
        forward(
            len(each), vector.ctypes.data, table.ctypes.data, whole.ctypes.data, work.ctypes.data
        )
        n = whole.shape[1]  # read only now, since an address alone does not keep an array alive
        return work[:n], work[lanes : lanes + n], work

    return summed


@numba_funcify.register(_SumGradient)
def _compiled_gradient(op: _SumGradient, **_: Any) -> Any:
    backward = _external(op.kernel, 1)

    @numba.njit
    def gradient(
        vector: np.ndarray, table: np.ndarray, each: np.ndarray, work: np.ndarray, by: np.ndarray
    ) -> Any:
        whole, weights = np.ascontiguousarray(each), np.ascontiguousarray(by)
        slopes, by_each = np.zeros(len(vector)), np.zeros(each.shape)
        given = vector.ctypes.data, table.ctypes.data, whole.ctypes.data, work.ctypes.data
        backward(len(each), *given, weights.ctypes.data, slopes.ctypes.data, by_each.ctypes.data)
        return slopes, by_each.reshape((len(whole), len(weights)))  # which keeps those two alive

    return gradient
