"""A list of steps on arrays of known shapes, which ``_kernels/tape.py`` plays."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from hiermember._kernels.lanes import zeros
from hiermember._kernels.sums import in_whole_blocks
from hiermember._kernels.tape import ADDRESSES, NUMBERS, Kind, player


class Slot(NamedTuple):
    """An array that a tape will hold: its buffer's number, and where each entry lies in that.

    ``places`` is a view of 0, 1, 2... So slicing, turning or broadcasting it gives the strides of
    the result, and takes no step.
    """

    buffer: int
    places: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array."""
        return self.places.shape

    def seen(self, view: Callable[[np.ndarray], np.ndarray]) -> "Slot":
        """Through a function that gives a view of an array."""
        return Slot(self.buffer, view(self.places))


def _counting(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(prod(shape), dtype=float).reshape(shape)


class Tape:
    """Each operand is a ``Slot``, or an array that never changes."""

    def __init__(self) -> None:
        self._counting = cache(_counting)
        self._sizes: list[int] = []
        self._constants: dict[int, np.ndarray] = {}  # by buffer
        self._given: dict[int, tuple[Slot, Any]] = {}  # the same, by the id of the operand
        self._steps: list[tuple[int, ...]] = []
        self._operands: list[list[tuple[int, int]]] = []  # the buffer of each, and its first place

    def new(self, shape: tuple[int, ...]) -> Slot:
        """Room for an array."""
        self._sizes.append(prod(shape))
        return Slot(len(self._sizes) - 1, self._counting(shape))

    def slot(self, x: Any, dtype: type = float) -> Slot:
        """Any operand as one."""
        if isinstance(x, Slot):
            return x
        if id(x) not in self._given:
            # The longer axis of a matrix is laid out without gaps, since it is the inner loop.
            array = np.asarray(x)
            turn = np.transpose if array.ndim == 2 and len(array) > array.shape[1] else np.asarray
            slot = self.new(turn(array).shape)
            self._constants[slot.buffer] = np.ascontiguousarray(turn(array), dtype)
            self._given[id(x)] = slot.seen(turn), x  # kept, so that nothing else gets its id
        return self._given[id(x)][0]

    def write(self, kind: Kind, out: Slot, x: Any, y: Any = None) -> Slot:
        """Add a step that writes to ``out``, which it returns. All three are broadcast."""
        x = self.slot(x)
        slots = out, x, x if y is None else self.slot(y)
        # NumPy merges the axes that can be walked as one.
        loops = np.nditer([s.places for s in slots], ["zerosize_ok"], order="C")
        if not loops.itersize:
            return out
        views: Any = loops.itviews
        if loops.ndim < 2:
            views = [view.reshape(1, -1) for view in views]
        else:
            order = sorted(range(loops.ndim), key=views[0].shape.__getitem__)
            views = [view.transpose(order) for view in views]
        *others, rows, n = views[0].shape
        step = kind, rows, n, *(view.strides[axis] // 8 for axis in (-2, -1) for view in views)
        for index in np.ndindex(*others) if others else [()]:
            self._steps.append(step)
            pairs = zip(slots, views, strict=True)
            self._operands.append([(s.buffer, view.item(*index, 0, 0)) for s, view in pairs])
        return out

    def apply(self, kind: Kind, *operands: Any) -> Slot:
        """The result of a step on each entry."""
        slots = [self.slot(x) for x in operands]
        return self.write(kind, self.new(np.broadcast(*(x.places for x in slots)).shape), *slots)

    def filled(self, shape: tuple[int, ...], x: Any) -> Slot:
        """A new array that holds ``x``."""
        return self.write(Kind.COPY, self.new(shape), x)

    def taken(self, source: Slot, places: np.ndarray) -> Slot:
        """The entries at any ``places`` of the buffer of ``source``."""
        return self.apply(Kind.TAKE, Slot(source.buffer, _counting(())), places)

    def add_at(self, out: Slot, places: np.ndarray, x: Any) -> None:
        """Add ``x`` to the entries at any ``places`` of the buffer of ``out``."""
        self.write(Kind.ADD_AT, Slot(out.buffer, _counting(())), x, places)

    def whole(self, x: Any) -> Slot:
        """An operand with no gaps between its entries, in their order."""
        x = self.slot(x)
        return x if x.places.flags.c_contiguous else self.filled(x.shape, x)

    def call(self, address: int, number: int, *slots: Slot) -> None:
        """Add a call of a C function, with an integer and then the addresses of whole arrays."""
        self._steps.append((Kind.CALL, address, number, len(slots), *[0] * (NUMBERS - 4)))
        self._operands.append([(x.buffer, x.places.item(0) if x.places.size else 0) for x in slots])

    def function(self, given: Slot, wanted: Sequence[Any]) -> Callable[[Any], list[np.ndarray]]:
        """From the values of a new slot to those that are ``wanted``. Any thread may call it."""
        results = [self.filled(self.slot(x).shape, x) for x in wanted]
        steps = np.array(self._steps, np.int64).reshape(-1, NUMBERS)
        padded = [x + x[:1] * (ADDRESSES - len(x)) for x in self._operands]
        buffers, firsts = np.array(padded, np.int64).reshape(-1, ADDRESSES, 2).transpose(2, 0, 1)
        starts, room = self._arranged(buffers, [given, *results])
        constants, play = self._constants, player().ctypes
        idle: list[tuple[np.ndarray, list[np.ndarray]]] = []  # memories that no thread is using

        def another() -> tuple[np.ndarray, list[np.ndarray]]:
            """The steps' addresses in a new memory, and its parts for the input and the results."""
            memory = zeros((room,))
            bases = memory.ctypes.data + 8 * starts
            bases[list(constants)] = [x.ctypes.data for x in constants.values()]
            parts = [
                memory[starts[x.buffer] :][: x.places.size].reshape(x.shape)
                for x in (given, *results)
            ]
            return np.ascontiguousarray(bases[buffers] + 8 * firsts), parts

        def played(values: Any) -> list[np.ndarray]:
            try:
                addresses, parts = idle.pop()
            except IndexError:
                addresses, parts = another()
            parts[0][...] = values
            play(len(steps), steps.ctypes.data, addresses.ctypes.data)
            found = [x.copy() for x in parts[1:]]
            idle.append((addresses, parts))
            return found

        return played

    def _arranged(self, buffers: np.ndarray, kept: Sequence[Slot]) -> tuple[np.ndarray, int]:
        """Where each buffer starts in one memory, and the length of that.

        A buffer takes the place of one that is no longer read, so that most work stays in cache.
        """
        count, when = len(self._sizes), np.arange(len(buffers))[:, None]
        first, last = np.full(count, len(buffers)), np.full(count, -1)
        np.minimum.at(first, buffers, when)
        np.maximum.at(last, buffers, when)
        first[[x.buffer for x in kept]], last[[x.buffer for x in kept]] = -1, len(buffers)
        used = [i for i in np.flatnonzero(first <= last).tolist() if i not in self._constants]
        events = [(first[i], False, i) for i in used] + [(last[i], True, i) for i in used]
        starts, room, free = np.zeros(count, np.int64), 0, defaultdict(list)
        for _, ends, i in sorted(events):
            size = in_whole_blocks(self._sizes[i])
            if ends:
                free[size].append(starts[i])
            elif free[size]:
                starts[i] = free[size].pop()
            else:
                starts[i], room = room, room + size
        return starts, room
