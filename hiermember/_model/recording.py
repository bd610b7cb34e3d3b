"""A PyTensor graph as a tape, for the values of all its inputs but the first.

PyTensor's Numba backend takes minutes to compile the model's thousand light operations. Here they
become steps for one small kernel, in a few hundredths of a second. What does not depend on the
first input is computed as the tape is recorded.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from math import prod
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.subtensor import indices_from_subtensor

from hiermember._kernels.sums import sizes
from hiermember._kernels.tape import Kind
from hiermember._model.backends import (
    Function,
    leaf_value,
    merged,
    numpy_function,
    numpy_step,
    rewritten,
)
from hiermember._model.ops import SUMS
from hiermember._model.tape import Slot, Tape

OfPoint = Callable[[np.ndarray], Sequence[Any]]


class NoStepError(Exception):
    """A tape cannot do this operation on these operands."""


class Recorder:
    """Call it with the size of the first input, which is a vector, and with the other inputs.

    A graph with an operation that no tape has is run through NumPy, which is several times slower.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.inputs, self.outputs = inputs, outputs
        leaves = [x for x in graph_inputs(outputs, blockers=inputs) if x not in inputs]
        self._leaves = {x: leaf_value(x) for x in leaves}
        self._nodes = [(x, numpy_step(x), _rule(x.op)) for x in toposort(outputs, blockers=inputs)]

    @classmethod
    def with_gradient(cls, inputs: Sequence[Any], value: Any) -> "Recorder":
        """Of a scalar, and of its gradient by the first input."""
        return cls(inputs, merged([value, pytensor.grad(value, inputs[0])]))

    def __call__(self, size: int, *arguments: Any) -> OfPoint:
        """The outputs, as a function of the first input."""
        try:
            return self.taped(size, *arguments)
        except NoStepError:
            function = self.in_numpy
            return lambda point: function(point, *arguments)

    @cached_property
    def in_numpy(self) -> Function:
        """A function of all the inputs. Each operation costs a call, so it pays to simplify."""
        return numpy_function(self.inputs, rewritten(self.inputs, self.outputs, ["canonicalize"]))

    @np.errstate(all="ignore")
    def taped(self, size: int, *arguments: Any) -> OfPoint:
        """The same, with no recourse to NumPy."""
        tape = Tape()
        point = tape.new((size,))
        values = self._leaves | dict(zip(self.inputs, (point, *arguments), strict=True))
        for node, step, rule in self._nodes:
            given = [values[x] for x in node.inputs]
            if Slot not in map(type, given):
                found = step(*given)
            elif rule is None:
                raise NoStepError(node.op)
            else:
                found = rule(tape, node, step, *given)
            values.update(
                zip(node.outputs, found if len(node.outputs) > 1 else [found], strict=True)
            )
        return tape.function(point, [values[x] for x in self.outputs])


def _rule(op: Any) -> Callable[..., Any] | None:
    """By name, since the two PyTensors keep some operations in different modules."""
    if isinstance(op, Elemwise):
        rule = _ELEMENTWISE.get(type(op.scalar_op).__name__)
        return _cast if type(op.scalar_op).__name__ == "Cast" else rule and partial(_each, rule)
    return _OTHERS.get(type(op).__name__)


def _shape(x: Any) -> tuple[int, ...]:
    return x.shape if isinstance(x, Slot) else np.shape(x)


def _fixed(*operands: Any) -> None:
    if Slot in map(type, operands):
        raise NoStepError("An index, a shape or a condition depends on the point.")


def _is_view(places: np.ndarray, whole: Slot) -> bool:
    return places.size <= 1 or np.may_share_memory(places, whole.places)


def _broadcast(x: Any, shape: Sequence[int]) -> Any:
    if _shape(x) == shape:
        return x
    view = partial(np.broadcast_to, shape=shape)
    return x.seen(view) if isinstance(x, Slot) else view(x)


def _core(x: Any) -> Any:
    """Without the repeats that broadcasting made."""
    array = x.places if isinstance(x, Slot) else np.asarray(x)
    if all(array.strides):
        return x
    core = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return Slot(x.buffer, core) if isinstance(x, Slot) else core


def _each(rule: Callable[..., Any], tape: Tape, node: Any, step: Any, *given: Any) -> Any:
    shape = np.broadcast(*(x.places if isinstance(x, Slot) else x for x in given)).shape
    return _broadcast(rule(tape, *map(_core, given)), shape)


def _cast(tape: Tape, node: Any, step: Any, x: Slot) -> Slot:
    if node.out.dtype != "float64" and node.inputs[0].dtype != "bool":
        raise NoStepError(node.op)
    return x


def _one_step(kind: Kind) -> Callable[..., Slot]:
    return lambda tape, *given: tape.apply(kind, *given)


def _chained(kind: Kind, neutral: int, tape: Tape, *given: Any) -> Any:
    """The smallest operands first, and without those that change nothing."""
    needed = [x for x in given if isinstance(x, Slot) or np.size(x) != 1 or x != neutral]
    return reduce(partial(tape.apply, kind), sorted(needed, key=lambda x: prod(_shape(x))))


def _power(tape: Tape, x: Any, exponent: Any) -> Any:
    """Products and roots are ten times as fast as a general power."""
    number = None if isinstance(exponent, Slot) or np.size(exponent) != 1 else exponent.item()
    if number is None or abs(number) not in (0.5, 1, 1.5, 2, 3):
        return tape.apply(Kind.POWER, x, exponent)
    factors = [x] * int(abs(number)) + ([tape.apply(Kind.ROOT, x)] if number % 1 else [])
    power = reduce(partial(tape.apply, Kind.MULTIPLY), factors)
    return power if number > 0 else tape.apply(Kind.DIVIDE, 1.0, power)


def _switch(tape: Tape, condition: Any, chosen: Any, other: Any) -> Slot:
    shape = np.broadcast_shapes(*map(_shape, (condition, chosen, other)))
    return tape.write(Kind.COPY_IF, tape.filled(shape, other), chosen, condition)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Add": partial(_chained, Kind.ADD, 0),
    "Mul": partial(_chained, Kind.MULTIPLY, 1),
    "Sub": _one_step(Kind.SUBTRACT),
    "TrueDiv": _one_step(Kind.DIVIDE),
    "Sqrt": _one_step(Kind.ROOT),
    "Exp": _one_step(Kind.EXP),
    "Log": _one_step(Kind.LOG),
    "Log1p": _one_step(Kind.LOG1P),
    "Sigmoid": _one_step(Kind.SIGMOID),
    "Softplus": _one_step(Kind.SOFTPLUS),
    "Sin": _one_step(Kind.SIN),
    "Cos": _one_step(Kind.COS),
    "Tanh": _one_step(Kind.TANH),
    "Erf": _one_step(Kind.ERF),
    "Maximum": _one_step(Kind.MAXIMUM),
    "Minimum": _one_step(Kind.MINIMUM),
    "EQ": _one_step(Kind.EQUAL),
    "AND": _one_step(Kind.MINIMUM),
    "OR": _one_step(Kind.MAXIMUM),
    "LT": _one_step(Kind.LESS),
    "LE": _one_step(Kind.AT_MOST),
    "GT": lambda tape, x, y: tape.apply(Kind.LESS, y, x),
    "GE": lambda tape, x, y: tape.apply(Kind.AT_MOST, y, x),
    "Neg": lambda tape, x: tape.apply(Kind.MULTIPLY, x, -1.0),
    "Sqr": lambda tape, x: tape.apply(Kind.MULTIPLY, x, x),
    "Reciprocal": lambda tape, x: tape.apply(Kind.DIVIDE, 1.0, x),
    "Clip": lambda tape, x, low, high: tape.apply(
        Kind.MINIMUM, tape.apply(Kind.MAXIMUM, x, low), high
    ),
    "Second": lambda tape, like, x: x,
    "Identity": lambda tape, x: x,
    "Pow": _power,
    "Switch": _switch,
}


def _of_shape(tape: Tape, node: Any, step: Any, x: Slot) -> Any:
    return step(x.places)


def _moved(tape: Tape, node: Any, step: Any, x: Slot, *rest: Any) -> Any:
    """An operation that only picks or rearranges entries does the same to their places."""
    _fixed(*rest)

    def slot(places: np.ndarray) -> Slot:
        return Slot(x.buffer, places) if _is_view(places, x) else tape.taken(x, places)

    found = step(x.places, *rest)
    return [*map(slot, found)] if len(node.outputs) > 1 else slot(np.asarray(found))


def _allocated(tape: Tape, node: Any, step: Any, x: Slot, *shape: Any) -> Any:
    _fixed(*shape)
    return _broadcast(x, tuple(map(int, shape)))


def _joined(tape: Tape, axis: int, parts: Sequence[Any]) -> Slot:
    slots = [tape.slot(x) for x in parts]
    shape, ends = list(slots[0].shape), np.cumsum([x.shape[axis] for x in slots]).tolist()
    shape[axis] = ends[-1]
    whole = tape.new(tuple(shape))
    for places, part in zip(np.split(whole.places, ends[:-1], axis), slots, strict=True):
        tape.write(Kind.COPY, Slot(whole.buffer, places), part)
    return whole


def _join(tape: Tape, node: Any, step: Any, *given: Any) -> Slot:
    axis, *parts = (node.op.axis, *given) if hasattr(node.op, "axis") else given
    _fixed(axis)
    return _joined(tape, int(axis), parts)


def _vector(tape: Tape, node: Any, step: Any, *given: Any) -> Slot:
    return _joined(tape, 0, [_broadcast(x, (1,)) for x in given])


def _incremented(tape: Tape, node: Any, step: Any, x: Any, y: Any, *index: Any) -> Slot:
    _fixed(*index)
    op, out = node.op, tape.filled(_shape(x), x)
    parts: Any = indices_from_subtensor(index, op.idx_list) if hasattr(op, "idx_list") else index
    places = np.asarray(out.places[tuple(parts)])
    if _is_view(places, out):
        kind = Kind.COPY if op.set_instead_of_inc else Kind.ADD_PRODUCT
        tape.write(kind, Slot(out.buffer, places), y, 1.0)
    elif op.set_instead_of_inc or getattr(op, "ignore_duplicates", False):
        raise NoStepError(op)
    else:
        tape.add_at(out, places, y)
    return out


def _reduced(tape: Tape, node: Any, step: Any, x: Slot) -> Slot:
    """A sum or a maximum."""
    axes = tuple(range(len(x.shape)) if node.op.axis is None else node.op.axis)
    if all(x.shape[i] == 1 for i in axes):
        return x.seen(partial(np.squeeze, axis=axes))
    shape = tuple(1 if i in axes else n for i, n in enumerate(x.shape))
    if type(node.op).__name__ == "Sum":
        out = tape.write(Kind.ADD_PRODUCT, tape.filled(shape, 0.0), x, 1.0)
    else:
        out = tape.filled(shape, -np.inf)
        tape.write(Kind.MAXIMUM, out, out, x)
    return out.seen(partial(np.squeeze, axis=axes))


def _accumulated(tape: Tape, node: Any, step: Any, x: Slot) -> Slot:
    if node.op.mode != "add" or node.op.axis is None:
        raise NoStepError(node.op)
    out = tape.filled(x.shape, x)
    along = np.moveaxis(out.places, node.op.axis, 0)
    for i in range(1, len(along)):
        here, before = (Slot(out.buffer, along[j, ...]) for j in (i, i - 1))
        tape.write(Kind.ADD_PRODUCT, here, before, 1.0)
    return out


def _matrix_product(tape: Tape, x: Slot, y: Slot) -> Slot:
    """Of matrices or vectors."""
    out = tape.filled(x.shape[:-1] + y.shape[1:], 0.0)
    rows, columns = (..., *[None] * (len(y.shape) - 1)), np.s_[:, None] if x.shape[1:] else ...
    spread = out.seen(lambda places: places[columns])
    tape.write(Kind.ADD_PRODUCT, spread, x.seen(lambda places: places[rows]), y)
    return out


def _dot(tape: Tape, node: Any, step: Any, x: Any, y: Any) -> Slot:
    return _matrix_product(tape, tape.slot(x), tape.slot(y))


def _product(tape: Tape, node: Any, step: Any, matrix: Any, vector: Any) -> Slot:
    slot = tape.slot(matrix)
    return _matrix_product(
        tape, slot.seen(np.transpose) if node.op.transposed else slot, tape.slot(vector)
    )


def _summed(tape: Tape, node: Any, step: Any, vector: Any, table: Any, each: Any) -> list[Slot]:
    n, lanes, room = map(int, sizes(table))
    work, forward = tape.new((room,)), SUMS[node.op.kernel].entry_points[0]
    given = tape.whole(vector), tape.slot(table, np.int64), tape.whole(each)
    tape.call(forward.address, _shape(each)[0], *given, work)
    return [work.seen(lambda x: x[:n]), work.seen(lambda x: x[lanes : lanes + n]), work]


def _sum_gradient(
    tape: Tape, node: Any, step: Any, vector: Any, table: Any, each: Any, *work_and_weights: Any
) -> list[Slot]:
    given = tape.whole(vector), tape.slot(table, np.int64), tape.whole(each)
    slopes = [tape.filled(_shape(x), 0.0) for x in (vector, each)]
    backward = SUMS[node.op.kernel].entry_points[1]
    tape.call(
        backward.address, _shape(each)[0], *given, *map(tape.whole, work_and_weights), *slopes
    )
    return slopes


_MOVING = "DimShuffle Reshape Split SpecifyShape Subtensor AdvancedSubtensor AdvancedSubtensor1"
_INCREMENTING = "IncSubtensor AdvancedIncSubtensor AdvancedIncSubtensor1"
_OTHERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("Shape", "Shape_i"), _of_shape),
    **dict.fromkeys((*_MOVING.split(), "Assert", "CheckAndRaise"), _moved),
    **dict.fromkeys(_INCREMENTING.split(), _incremented),
    **dict.fromkeys(("Sum", "Max"), _reduced),
    "Alloc": _allocated,
    "Join": _join,
    "MakeVector": _vector,
    "CumOp": _accumulated,
    "Dot": _dot,
    "Product": _product,
    "SumOfGaussians": _summed,
    "_SumGradient": _sum_gradient,
}
