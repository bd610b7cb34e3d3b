"""The share of the cluster that a cut in magnitude lets through, which divides its density.

That share depends on each source's offset in the band that is cut, since fewer of the stars behind
more dust reach the table. Its log is found on a grid of offsets, and is cubic between the points.
The completeness is a sum of (step, 3) blurred steps. Each has a magnitude, the variance of its
blur, and the height that it adds on its bright side.
"""

import math

import numpy as np

from hiermember._kernels.compiling import part
from hiermember._kernels.tracks import ALONG, MEAN, N_ROWS, VARIANCE, Tiles

_FAR = 8.0  # standard deviations
_LEAST = 1e-12  # kept, so that a cluster wholly outside the cuts still has a density
_SPACING, _MOST = 0.3, 9.0  # mag, of the grid, and the offset beyond which the share is held
N_POINTS = int(2 * _MOST / _SPACING) + 5  # the most that a grid can have
# From the powers of a place between two points to the weights of four, after Catmull and Rom.
_CUBIC = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2


@part
def _place(offset: float) -> float:
    """In steps of the grid. What is not a number goes to one end."""
    return (offset if abs(offset) < _MOST else math.copysign(_MOST, offset)) / _SPACING


@part
def _grid(offsets: np.ndarray) -> tuple[int, int]:
    """The first point that these need, and their number. Without offsets one point serves."""
    low, high = 0.0, 0.0
    for offset in offsets:
        low, high = min(low, _place(offset)), max(high, _place(offset))
    if low == high:
        return 0, 1
    return math.floor(low) - 1, math.floor(high) - math.floor(low) + 4


@part
def _shares(
    tiles: Tiles,
    band: int,
    steps: np.ndarray,
    first: int,
    kept: np.ndarray,
    counts: np.ndarray,
    by: np.ndarray,
) -> None:
    """Add the shares at the points from ``first`` to ``kept``, if ``counts`` is empty.

    Otherwise add their derivatives, with ``kept`` as their weights, to ``counts`` and ``by``.
    """
    shapes = tiles.components
    for c in range(len(shapes)):
        variance, weight = shapes[c, VARIANCE, band], tiles.weights[c]
        for row in range(ALONG, N_ROWS):
            variance += shapes[c, row, band] ** 2
        by_weight, by_mean, by_variance = 0.0, 0.0, 0.0
        for s in range(len(steps)):
            per_sd = 1 / math.sqrt(variance + steps[s, 1])
            for k in range(len(kept)):
                z = (steps[s, 0] - shapes[c, MEAN, band] - (first + k) * _SPACING) * per_sd
                if z < -_FAR:
                    break
                height = weight * steps[s, 2]
                share = height * math.erfc(-z / math.sqrt(2)) / 2 if z < _FAR else height
                if not len(counts):
                    kept[k] += share
                    continue
                by_weight += kept[k] * share
                if z < _FAR:
                    slope = kept[k] * height * per_sd * math.exp(-z * z / 2) / math.sqrt(math.tau)
                    by_mean, by_variance = by_mean - slope, by_variance - slope * z * per_sd / 2
        if len(counts):
            counts[c] += by_weight
            by[c, MEAN, band] += by_mean
            by[c, VARIANCE, band] += by_variance
            for row in range(ALONG, N_ROWS):
                by[c, row, band] += 2 * by_variance * shapes[c, row, band]


@part
def log_kept(
    tiles: Tiles, band: int, steps: np.ndarray, offsets: np.ndarray, n: int, logs: np.ndarray
) -> np.ndarray:
    """(n,) for sources with these ``offsets``, or with none. It leaves the grid's ``logs``."""
    (first, count), found = _grid(offsets), np.empty(n)
    for k in range(count):
        logs[k] = _LEAST
    _shares(tiles, band, steps, first, logs[:count], logs[:0], tiles.components)
    for k in range(count):
        logs[k] = math.log(logs[k])
    for i in range(n):
        found[i] = logs[0] if count == 1 else 0.0
        for j in range(4 if count > 1 else 0):
            k, weight, _ = _neighbour(offsets[i], j)
            found[i] += weight * logs[k - first]
    return found


@part
def pull_back_kept(
    tiles: Tiles,
    band: int,
    steps: np.ndarray,
    offsets: np.ndarray,
    logs: np.ndarray,
    weights: np.ndarray,
    by_offset: np.ndarray,
    counts: np.ndarray,
    by: np.ndarray,
) -> None:
    """Add the derivatives of ``log_kept``, with (n,) ``weights``, to the last three arguments."""
    first, count = _grid(offsets)
    on_grid = np.zeros(count)
    for i in range(len(weights)):
        on_grid[0] += weights[i] if count == 1 else 0.0
        for j in range(4 if count > 1 else 0):
            k, weight, slope = _neighbour(offsets[i], j)
            on_grid[k - first] += weights[i] * weight
            by_offset[i] += weights[i] * slope * logs[k - first]
    for k in range(count):
        on_grid[k] *= math.exp(-logs[k])
    _shares(tiles, band, steps, first, on_grid, counts, by)


@part
def _neighbour(offset: float, j: int) -> tuple[int, float, float]:
    """One of the four points around an offset, with its weight and that weight's derivative."""
    below = math.floor(_place(offset))
    x, c = _place(offset) - below, _CUBIC[j]
    slope = (c[1] + x * (2 * c[2] + 3 * x * c[3])) / _SPACING * (abs(offset) < _MOST)
    return below - 1 + j, c[0] + x * (c[1] + x * (c[2] + x * c[3])), slope
