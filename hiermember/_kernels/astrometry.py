"""A sum of a few full Gaussians in two or three axes, each with its own factor on the errors.

The vector holds the (k, axis) means, the (k, axis, axis) covariances, and the (k,) factors on the
errors' variances. For each source there are two offsets, which are added to the first two axes of
every mean, and then k weights. The share is that of the last Gaussian.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from hiermember._kernels.compiling import inner, part
from hiermember._kernels.gaussian import accumulate, factorise, gaussian_blocks
from hiermember._kernels.lanes import WIDTH, exp, log, maximum, splat, total, view, zeros
from hiermember._kernels.packing import Array4, reader
from hiermember._kernels.sums import (
    LOG_DENSITY,
    SHARE,
    Sum,
    in_whole_blocks,
    into_lanes,
    out_of_lanes,
    table_of,
)
from hiermember._measurements import Measurements

# In ``each`` the weights start here, and in the work each Gaussian's density over their sum.
_FIRST = 2


class _Sources(NamedTuple):
    blocks: Array4  # (block, axis + 2, axis, lane)


_sources = reader(_Sources, 1)


def astrometry_table(data: Measurements, gaussians: int) -> np.ndarray:
    """The table of these sources, for a sum of so many."""
    room = (_FIRST + gaussians) * in_whole_blocks(len(data))
    return table_of(len(data), room, [gaussian_blocks(data)])


@part
def _split(address: Any, k: int, d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    vector, end = carray(address, k * (d + d * d + 1), np.float64), k * (d + d * d)
    return vector[: k * d].reshape((k, d)), vector[k * d : end].reshape((k, d, d)), vector[end:]


def _forward(rows: int, vector: Any, table: Any, each: Any, work: Any) -> None:
    blocks, k = _sources(table).blocks, rows - _FIRST
    d, out = blocks.shape[2], carray(work, (rows, len(blocks), WIDTH), np.float64)
    moved, factors = zeros((1, d + 2, d, WIDTH)), zeros((k, d + 1, d, WIDTH))
    _add(_split(vector, k, d), blocks, into_lanes(each, rows, table, 1.0), moved, factors, out)


def _backward(
    rows: int, vector: Any, table: Any, each: Any, work: Any, by: Any, slopes: Any, by_each: Any
) -> None:
    blocks, k = _sources(table).blocks, rows - _FIRST
    d, out = blocks.shape[2], carray(work, (rows, len(blocks), WIDTH), np.float64)
    moved, factors = zeros((1, d + 2, d, WIDTH)), zeros((k, d + 1, d, WIDTH))
    given, weights = into_lanes(each, rows, table, 1.0), into_lanes(by, 1, table, 0.0)
    sums, found = zeros((k, d + 2, d, WIDTH)), zeros((rows, len(blocks), WIDTH))
    _gather(_split(vector, k, d), blocks, given, moved, factors, out, weights, sums, found)
    _collect(sums, _split(slopes, k, d))
    out_of_lanes(found, rows, table, by_each)


@inner
def _move(blocks: Any, each: Any, b: int, d: int, block: Any) -> None:
    """Copy block ``b``, less its offsets."""
    for i in range(d + 2):
        for j in range(d):
            block[0, i, j] = blocks[b, i, j]
    for j in range(2):
        block[0, d, j] -= each[j, b] * block[0, d + 1, j]


@inner
def _log_density(gaussians: tuple, block: Any, k: int, factors: Any) -> Any:
    means, covariances, errors = gaussians
    if means.shape[1] == 3:  # code for a known number of axes is much faster
        return factorise(block, 0, 3, means, covariances, k, errors[k], factors)
    return factorise(block, 0, 2, means, covariances, k, errors[k], factors)


@inner
def _add(
    gaussians: tuple,
    blocks: np.ndarray,
    given: np.ndarray,
    moved: np.ndarray,
    factors: np.ndarray,
    work: np.ndarray,
) -> None:
    """``moved`` and ``factors`` are room for one block, and for its factorisations."""
    (count, d), each, out = gaussians[0].shape, view(given), view(work)
    for b in range(len(blocks)):
        _move(view(blocks), each, b, d, view(moved))
        largest, density = splat(-np.inf), splat(1e-200)
        for k in range(count):
            out[_FIRST + k, b] = _log_density(gaussians, view(moved), k, view(factors))
            largest = maximum(out[_FIRST + k, b], largest)
        for k in range(_FIRST, _FIRST + count):
            out[k, b] = exp(out[k, b] - largest)
            density += each[k, b] * out[k, b]
        for k in range(_FIRST, _FIRST + count):
            out[k, b] /= density
        out[LOG_DENSITY, b] = largest + log(density)
        out[SHARE, b] = each[_FIRST + count - 1, b] * out[_FIRST + count - 1, b]


@inner
def _gather(
    gaussians: tuple,
    blocks: np.ndarray,
    given: np.ndarray,
    moved: np.ndarray,
    room: np.ndarray,
    work: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    found: np.ndarray,
) -> None:
    """Gather in ``sums`` what ``accumulate`` does, and in ``found`` the derivatives by ``each``."""
    (count, d), each, by_each = gaussians[0].shape, view(given), view(found)
    block, factors = view(moved), view(room)
    for b in range(len(blocks)):
        _move(view(blocks), each, b, d, block)
        for k in range(count):
            by_each[_FIRST + k, b] = view(weights)[0, b] * view(work)[_FIRST + k, b]
            own = by_each[_FIRST + k, b] * each[_FIRST + k, b]
            _log_density(gaussians, block, k, factors)
            if d == 3:
                accumulate(block, 0, 3, k, own, factors, view(sums))
            else:
                accumulate(block, 0, 2, k, own, factors, view(sums))
            for j in range(2):
                by_each[j, b] += own * factors[k, d, j]


@inner
def _collect(sums: np.ndarray, slopes: tuple) -> None:
    """Only the lower triangle of a covariance is read, so only that has derivatives."""
    (by_mean, by_covariance, by_errors), lanes = slopes, view(sums)
    count, d = by_mean.shape
    for k in range(count):
        by_errors[k] = total(lanes[k, d + 1, 1]) / 2
        for i in range(d):
            by_mean[k, i] = total(lanes[k, d, i])
            for j in range(i + 1):
                by_covariance[k, i, j] = total(lanes[k, i, j]) / (2 if i == j else 1)


ASTROMETRY = Sum(_forward, _backward)
