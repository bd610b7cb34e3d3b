"""How a sum of Gaussians is called, from Python, from a tape or from a compiled graph.

Each takes a flat ``vector`` of parameters, a ``table`` of n sources with all that is fixed, and a
(row, n) matrix with numbers for ``each`` source. It leaves a flat ``work``, which starts with the
sources' log densities, then a share that has no derivative, and then what the gradient needs again.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.extending import register_jitable

from hiermember._kernels.compiling import c_function, part
from hiermember._kernels.lanes import WIDTH, zeros
from hiermember._kernels.packing import Integers, packed, reader

LOG_DENSITY, SHARE = range(2)  # the first rows of the work
ARGUMENTS = 5, 8  # of the two functions, after the first of which all are addresses


class _Counts(NamedTuple):
    numbers: Integers  # those of ``sizes``


counts = reader(_Counts, 0)


def table_of(n: int, room: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The buffer for ``n`` sources and a work of length ``room``. The ``arrays`` start at 1."""
    return packed([np.array([n, in_whole_blocks(n), room], np.int64), *arrays])


def in_whole_blocks(n: int) -> int:
    """``n`` with its padding."""
    return -(-n // WIDTH) * WIDTH


@register_jitable
def sizes(table: np.ndarray) -> tuple[int, int, int]:
    """The sources, the same with padding, and the length of the work."""
    return table[table[0]], table[table[0] + 1], table[table[0] + 2]


class Sum:
    """The two functions of one sum.

    ``forward`` takes the rows of ``each``, and the addresses of the vector, the table, ``each`` and
    the work. ``backward`` also takes those of a weight for each source, and of zeros that become
    the weighted sum's derivatives by the vector and by ``each``.
    """

    def __init__(self, forward: Callable[..., None], backward: Callable[..., None]) -> None:
        self._functions = forward, backward

    @cached_property
    def entry_points(self) -> list[Any]:
        """The two as C functions, which are compiled or loaded at the first use."""
        return [
            c_function(function, types.void(types.intp, *[types.voidptr] * (count - 1)))
            for function, count in zip(self._functions, ARGUMENTS, strict=True)
        ]

    def work(self, vector: np.ndarray, table: np.ndarray, each: np.ndarray) -> np.ndarray:
        """The work at these parameters."""
        work = np.empty(sizes(table)[2])
        self._call(0, len(each), vector, table, each, work)
        return work

    def gradient(
        self,
        vector: np.ndarray,
        table: np.ndarray,
        each: np.ndarray,
        work: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the log densities, summed with (n,) ``weights``."""
        slopes = np.zeros(vector.shape), np.zeros(each.shape)
        self._call(1, len(each), vector, table, each, work, np.asarray(weights, float), *slopes)
        return slopes

    def _call(self, which: int, rows: int, *arrays: np.ndarray) -> None:
        whole = [np.ascontiguousarray(x) for x in arrays]
        self.entry_points[which].ctypes(rows, *(x.ctypes.data for x in whole))


def results(work: np.ndarray, table: np.ndarray) -> np.ndarray:
    """(2, n) the log densities and the shares."""
    n, lanes, _ = sizes(table)
    return work[: 2 * lanes].reshape(2, lanes)[:, :n]


@part
def into_lanes(address: Any, rows: int, table: Any, fill: float) -> np.ndarray:
    """(row, block, lane) from the (row, n) numbers at an address."""
    n, lanes = counts(table).numbers[0], counts(table).numbers[1]
    given, result = carray(address, (rows, n), np.float64), zeros((rows, lanes // WIDTH, WIDTH))
    for row in range(rows):
        for i in range(lanes):
            result[row, i // WIDTH, i % WIDTH] = given[row, i] if i < n else fill
    return result


@part
def out_of_lanes(blocks: np.ndarray, rows: int, table: Any, address: Any) -> None:
    """The inverse, for the first ``rows``."""
    n = counts(table).numbers[0]
    result = carray(address, (rows, n), np.float64)
    for row in range(rows):
        for i in range(n):
            result[row, i] = blocks[row, i // WIDTH, i % WIDTH]
