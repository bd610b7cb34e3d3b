"""PyTensor graphs as plain functions that any thread may call, with no need of a C compiler.

PyTensor's own functions keep one set of buffers, and rewrite their graph for longer than a whole
quick fit takes. ``recording.py`` makes a faster function of a graph that is called many times.
"""

import hashlib
import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial, reduce
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum

from hiermember._model.ops import without_c_compiler

Function = Callable[..., Sequence[Any]]


def _folded(operation: Callable[[Any, Any], Any], *operands: Any) -> Any:
    return reduce(operation, operands)


def leaf_value(leaf: Any) -> Any:
    """That of a constant or a shared variable."""
    return leaf.data if isinstance(leaf, Constant) else leaf.get_value()


# The elementwise operations whose NumPy form PyTensor does not know, or knows only for two inputs.
_ELEMENTWISE: dict[type, Callable[..., Any]] = {
    scalar.Add: partial(_folded, operator.add),
    scalar.Mul: partial(_folded, operator.mul),
    scalar.Second: lambda like, x: np.broadcast_to(x, np.broadcast(like, x).shape),
    scalar.Softplus: lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
}


def numpy_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Function:
    """The graph as a list of NumPy calls, which is ready at once.

    Shared variables that are not among the ``inputs`` keep the values that they have now.
    """
    slots = {x: i for i, x in enumerate(inputs)}
    fixed = [x for x in graph_inputs(outputs, blockers=inputs) if x not in slots]
    constants = [leaf_value(x) for x in fixed]
    slots |= {x: i for i, x in enumerate(fixed, len(slots))}
    steps = []
    for node in toposort(outputs, blockers=inputs):
        steps.append((numpy_step(node), [slots[x] for x in node.inputs], len(node.outputs) > 1))
        slots |= {x: i for i, x in enumerate(node.outputs, max(slots.values(), default=-1) + 1)}
    wanted = [slots[x] for x in outputs]

    @np.errstate(all="ignore")
    def function(*arguments: Any) -> list[Any]:
        values = [*arguments, *constants]
        for step, given, several in steps:
            (values.extend if several else values.append)(step(*[values[i] for i in given]))
        return [values[i] for i in wanted]

    return function


def batched_function(
    varying: Sequence[Any], fixed: Sequence[Any], outputs: Sequence[Any]
) -> Function:
    """The same, with a first axis of draws on the ``varying`` inputs and on every output."""
    stacks = {x: pt.tensor(shape=(None,) * (x.ndim + 1)) for x in varying}
    stacked = vectorize_graph(list(outputs), stacks) if outputs else []
    function = numpy_function([*stacks.values(), *fixed], stacked)

    def batched(*arguments: Any) -> list[Any]:
        return [
            y if y.ndim > x.ndim else np.broadcast_to(y, (len(arguments[0]), *y.shape))
            for x, y in zip(outputs, function(*arguments), strict=True)
        ]

    return batched


def numpy_step(node: Any) -> Callable[..., Any]:
    op = node.op
    if isinstance(op, Elemwise) and any(x.dtype == "float64" for x in node.inputs):
        if type(op.scalar_op) in _ELEMENTWISE:
            return _ELEMENTWISE[type(op.scalar_op)]
        name, count, _ = getattr(op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
        if count == len(node.inputs):
            module, _, name = name.rpartition(".")
            return getattr(import_module(module or "numpy"), name)
    if isinstance(op, Sum) and node.inputs[0].dtype == "float64":
        return partial(np.add.reduce, axis=op.axis)
    if isinstance(op, DimShuffle) and not op.drop:
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda x: np.asarray(x).transpose(op.shuffle)[index]
    if isinstance(op, Blockwise):
        leading = op.batch_ndim(node)
        core = [pt.tensor(dtype=x.dtype, shape=x.type.shape[leading:]) for x in node.inputs]
        return partial(_looped, numpy_step(op.core_op.make_node(*core)), leading, len(node.outputs))
    op.prepare_node(node, None, None, "py")
    lock = threading.Lock() if isinstance(op, HasInnerGraph) else nullcontext()
    tensors = [hasattr(x.type, "ndim") and hasattr(x.type, "clone") for x in node.inputs]

    def perform(*inputs: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        given = [
            np.asarray(x) if t and np.isscalar(x) else x
            for x, t in zip(inputs, tensors, strict=True)
        ]
        with lock:
            op.perform(node, given, storage)
        return [x for (x,) in storage] if len(storage) > 1 else storage[0][0]

    return perform


def _looped(step: Callable[..., Any], leading: int, count: int, *inputs: np.ndarray) -> Any:
    """The ``count`` results of ``step`` for each entry of the inputs' ``leading`` axes."""
    shape = np.broadcast_shapes(*(x.shape[:leading] for x in inputs))
    whole = [np.broadcast_to(x, shape + x.shape[leading:]) for x in inputs]
    each = [step(*(x[i] for x in whole)) for i in np.ndindex(shape)]
    parts = zip(*each, strict=True) if count > 1 else [each]
    results = [np.reshape(x, shape + np.shape(x[0])) for x in parts]
    return results if count > 1 else results[0]


def substituted(outputs: Sequence[Any], cuts: Mapping[Any, Any]) -> list[Any]:
    """The graph with new variables for the keys of ``cuts``, even where one depends on another."""
    new = dict(cuts)
    for node in toposort(outputs, blockers=cuts):
        if isinstance(node.op, ViewOp):  # it only carries a name, and PyMC's copies drop some
            new[node.out] = new.get(node.inputs[0], node.inputs[0])
        elif any(x in new for x in node.inputs):
            clone = node.clone_with_new_inputs([new.get(x, x) for x in node.inputs], strict=False)
            new = dict(zip(node.outputs, clone.outputs, strict=True)) | new
    return [new.get(x, x) for x in outputs]


def rewritten(inputs: Sequence[Any], outputs: Sequence[Any], stages: Sequence[str]) -> list[Any]:
    """A copy of the graph, with the same inputs, after these stages of PyTensor's rewriting."""
    with without_c_compiler():
        whole = FunctionGraph(list(inputs), list(outputs), copy_inputs=False)
        rewrite_graph(whole, include=stages)
    return list(whole.outputs)


def merged(outputs: Sequence[Any]) -> list[Any]:
    """A copy of the graph, with the same inputs, in which nothing is computed twice."""
    whole = FunctionGraph(outputs=list(outputs), copy_inputs=False)
    MergeOptimizer().rewrite(whole)
    return list(whole.outputs)


def fingerprint(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    """Equal for two graphs only if they compute the same."""
    digest = hashlib.sha256()
    names = {x: f"input {i} {x.dtype} {x.ndim}" for i, x in enumerate(inputs)}
    for i, node in enumerate(toposort(outputs, blockers=inputs)):
        for x in node.inputs:
            if x not in names:
                value = leaf_value(x)
                names[x] = repr(
                    value.tolist() if np.size(value) < 1000 and hasattr(value, "tolist") else value
                )
        digest.update(repr((str(node.op), [names[x] for x in node.inputs])).encode())
        names |= {x: f"{i}.{j}" for j, x in enumerate(node.outputs)}
    return digest.hexdigest()[:16]
