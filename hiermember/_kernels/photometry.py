"""The sum over the hundreds of Gaussians that tile a cluster's magnitudes and colours.

The vector holds the parameters of ``tracks``. For each source there may be an offset in each band,
which is added to every mean, and after those a depth: a variance that all magnitudes share. The
share is that of the binaries.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from hiermember._kernels.compiling import inner, part
from hiermember._kernels.edges import N_POINTS, log_kept, pull_back_kept
from hiermember._kernels.lanes import WIDTH, log, only, splat, view, zeros
from hiermember._kernels.packing import Array4, Integers, Matrix, Vector, reader
from hiermember._kernels.parameters import split
from hiermember._kernels.sequence import (
    N_WORK,
    collect,
    general_density,
    general_gradient,
    n_sums,
    pair_covariances,
    pair_density,
    pair_gradient,
)
from hiermember._kernels.sums import (
    LOG_DENSITY,
    SHARE,
    Sum,
    counts,
    into_lanes,
    out_of_lanes,
    table_of,
)
from hiermember._kernels.tracks import (
    N_ROWS,
    Tiling,
    build_tiles,
    pull_back_shapes,
    pull_back_weights,
    room_for_tiles,
    tiles_in,
)

_UNSCALED, _DEPTH, _N_ROWS = range(2, 5)  # further rows of the work


class Structure(NamedTuple):
    """What is fixed in a model, beside the tiling."""

    bounds: Integers  # of the parameters in their vector
    binary_tracks: Vector  # (component,) 1 for those that count as binaries
    cut_band: Integers  # the band in which the table is incomplete; empty if there is none
    steps: Matrix  # (step, 3) the completeness in that band, as ``edges`` takes it


class Blocks(NamedTuple):
    """Sources in lanes. Each block lists the components that are near enough to matter."""

    photometry: Array4  # (block, 3, band, lane)
    log_constant: Matrix  # (block, lane) the √2π factors, and the completeness
    starts: Integers  # (block + 1,) where each block's list starts
    listed: Integers  # (entry,) components
    near: Integers  # (entry,) bit i is set if lane i uses the component


class _Work(NamedTuple):
    rows: np.ndarray  # (row, block, lane)
    moved: np.ndarray  # the photometry, less its offsets
    terms: np.ndarray  # (entry, lane) of the densities
    tiles: np.ndarray  # room for them
    kept: np.ndarray  # (point,) the logs of the shares that a cut keeps
    occupancy: np.ndarray  # (component,) which the gradient leaves


_blocks = reader(Blocks, 1)
_structure = reader(Structure, 1 + len(Blocks._fields))
_tiling = reader(Tiling, 1 + len(Blocks._fields) + len(Structure._fields))


def photometry_table(n: int, data: Blocks, model: Structure, tiling: Tiling) -> np.ndarray:
    """The table of ``n`` sources."""
    room = _N_ROWS * data.log_constant.size + data.photometry.size + WIDTH * len(data.listed)
    room += room_for_tiles(tiling) + N_POINTS + len(model.binary_tracks)
    return table_of(n, room, [*data, *model, *tiling])


def occupancy(
    vector: np.ndarray, table: np.ndarray, each: np.ndarray, weights: np.ndarray, components: int
) -> np.ndarray:
    """(component,) how much of the sources' (n,) ``weights`` lies in each Gaussian."""
    work = PHOTOMETRY.work(vector, table, each)
    PHOTOMETRY.gradient(vector, table, each, work, weights)
    return work[-components:]


@part
def _views(address: Any, table: Any) -> _Work:
    data, work = _blocks(table), carray(address, counts(table).numbers[2], np.float64)
    first = _N_ROWS * data.log_constant.size
    second = first + data.photometry.size
    third, last = second + WIDTH * len(data.listed), len(work) - len(_structure(table)[1])
    return _Work(
        work[:first].reshape((_N_ROWS, len(data.log_constant), WIDTH)),
        work[first:second].reshape(data.photometry.shape),
        work[second:third].reshape((len(data.listed), WIDTH)),
        work[third : last - N_POINTS],
        work[last - N_POINTS : last],
        work[last:],
    )


def _forward(rows: int, vector: Any, table: Any, each: Any, work: Any) -> None:
    model, data, tiling, own = (
        _structure(table),
        _blocks(table),
        _tiling(table),
        _views(work, table),
    )
    p = split(carray(vector, model.bounds[-1], np.float64), model.bounds)
    tiles, bands = build_tiles(p, tiling, own.tiles), len(tiling.grey)
    shapes, n = tiles.components, counts(table).numbers[0]
    _begin(data, into_lanes(each, rows, table, 1.0), own)
    for band in model.cut_band:  # which can only have cut a source that has it
        kept = log_kept(tiles, band, model.steps, _row(each, rows, n, band), n, own.kept)
        for i in range(n):
            b, lane = i // WIDTH, i % WIDTH
            own.rows[LOG_DENSITY, b, lane] -= kept[i] * data.photometry[b, 2, band, lane]
    scratch, pair = zeros((1, N_WORK + bands, WIDTH)), pair_covariances(shapes)
    grey = tiling.grey[: bands if rows > bands else 0]
    _add(shapes, tiles.weights, pair, grey, model.binary_tracks, data, scratch, own)


def _backward(
    rows: int, vector: Any, table: Any, each: Any, work: Any, by: Any, slopes: Any, by_each: Any
) -> None:
    model, data, tiling, own = (
        _structure(table),
        _blocks(table),
        _tiling(table),
        _views(work, table),
    )
    p = split(carray(vector, model.bounds[-1], np.float64), model.bounds)
    grad = split(carray(slopes, model.bounds[-1], np.float64), model.bounds)
    tiles, weights = tiles_in(own.tiles, tiling), into_lanes(by, 1, table, 0.0)
    shapes, (size, _, bands) = tiles.components, tiles.components.shape
    grey = tiling.grey[: bands if rows > bands else 0]
    paired = bands == 2 and not len(grey)

    sums, scratch = zeros((size, n_sums(bands, paired), WIDTH)), zeros((1, N_WORK + bands, WIDTH))
    found = zeros((bands + 1, len(data.log_constant), WIDTH))
    _gather(shapes, pair_covariances(shapes), grey, data, scratch, own, weights, sums, found)
    out_of_lanes(found, rows, table, by_each)
    by_weight, by_shape = np.empty(size), np.empty((size, N_ROWS, bands))
    collect(shapes, paired, sums, by_weight, by_shape)
    for c in range(size):
        own.occupancy[c] = by_weight[c]
    for band in model.cut_band:
        n = counts(table).numbers[0]
        cut, offsets, by_offset = (
            np.empty(n),
            _row(each, rows, n, band),
            _row(by_each, rows, n, band),
        )
        for i in range(n):
            b, lane = i // WIDTH, i % WIDTH
            cut[i] = -weights[0, b, lane] * data.photometry[b, 2, band, lane]
        pull_back_kept(
            tiles, band, model.steps, offsets, own.kept, cut, by_offset, by_weight, by_shape
        )
    pull_back_weights(p, tiling, tiles, by_weight, grad)
    pull_back_shapes(p, tiling, tiles, by_shape, grad)


@part
def _row(address: Any, rows: int, n: int, row: int) -> np.ndarray:
    """One of the (row, n) numbers at an address; empty if there are none."""
    return carray(address, rows * n, np.float64)[row * n : (row + 1) * n]


@inner
def _begin(data: Blocks, given: np.ndarray, work: _Work) -> None:
    """Move the sources by their offsets."""
    photometry, each, bands = view(data.photometry), view(given), data.photometry.shape[2]
    out, moved = view(work.rows), view(work.moved)
    for b in range(len(data.log_constant)):
        out[LOG_DENSITY, b] = view(data.log_constant)[b]
        out[_DEPTH, b] = each[bands, b] if len(given) > bands else splat(0.0)
        for j in range(bands):
            for i in range(3):
                moved[b, i, j] = photometry[b, i, j]
            if len(given):
                moved[b, 0, j] -= each[j, b] * photometry[b, 2, j]


@inner
def _add(
    components: np.ndarray,
    weights: np.ndarray,
    pair: np.ndarray,
    grey: np.ndarray,
    is_binary: np.ndarray,
    data: Blocks,
    scratch: np.ndarray,
    work: _Work,
) -> None:
    """Sum each source's listed Gaussians, and keep the terms. With no depths ``grey`` is empty."""
    photometry, room, kept, out = view(work.moved), view(scratch), view(work.terms), view(work.rows)
    paired = components.shape[2] == 2 and not len(grey)
    for b in range(len(data.log_constant)):
        density, binary = splat(0.0), splat(0.0)
        for entry in range(data.starts[b], data.starts[b + 1]):
            c = data.listed[entry]
            if paired:
                term = pair_density(photometry, b, components, pair, c)[0]
            else:
                term = general_density(photometry, b, components, c, grey, out[_DEPTH, b], room)
            kept[entry] = term = only(term * weights[c], data.near[entry])
            density += term
            binary += term * is_binary[c]
        out[_UNSCALED, b], out[SHARE, b] = density, binary / density
        out[LOG_DENSITY, b] += log(density)


@inner
def _gather(
    components: np.ndarray,
    pair: np.ndarray,
    grey: np.ndarray,
    data: Blocks,
    scratch: np.ndarray,
    work: _Work,
    weights: np.ndarray,
    sums: np.ndarray,
    found: np.ndarray,
) -> None:
    """Gather the weighted derivatives: by the Gaussians in ``sums``, by ``each`` in ``found``."""
    photometry, room, kept, out = view(work.moved), view(scratch), view(work.terms), view(work.rows)
    gathered, by_each = view(sums), view(found)
    paired = components.shape[2] == 2 and not len(grey)
    for b in range(len(data.log_constant)):
        # The small addition keeps products of tiny shares clear of subnormal numbers.
        scale, depth = (view(weights)[0, b] + 1e-60) / out[_UNSCALED, b], out[_DEPTH, b]
        for entry in range(data.starts[b], data.starts[b + 1]):
            c, share = data.listed[entry], scale * kept[entry]
            if paired:
                pair_gradient(photometry, b, components, pair, c, share, gathered, by_each)
            else:
                general_density(photometry, b, components, c, grey, depth, room)
                general_gradient(photometry, b, components, c, grey, room, share, gathered, by_each)


PHOTOMETRY = Sum(_forward, _backward)
