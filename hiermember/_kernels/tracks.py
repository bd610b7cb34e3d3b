"""From the parameters to the Gaussians that tile the cluster's photometry, and back.

Each node of the curve carries ``N_TRACKS`` Gaussians: single stars, one for each bin of companion
brightness, higher multiples, single stars behind more dust, and a loose fringe. Those of the
populations off the curve follow, and a last one holds strays. Each has a diagonal covariance plus
three outer products. Two stretch it along the curve and towards brighter magnitudes, so that
neighbours blend into a continuous band, and the third is the scatter that uneven dust adds.
"""

import math
from typing import NamedTuple

import numpy as np

from hiermember._kernels.compiling import kernel, part
from hiermember._kernels.packing import Array3, Integers3, Matrix, Vector
from hiermember._kernels.parameters import Photometry

# Edges of the bins of companion magnitude less primary magnitude, in the reference band.
GAP_EDGES = np.array([0.0, 0.35, 0.8, 1.35, 1.9, 2.5, 4.0])
N_BINS = len(GAP_EDGES) - 1
N_COUNTED = N_BINS - 1  # the bins that count as binaries; the faintest only skews the sequence
MULTIPLE, DUSTY, FRINGE, N_TRACKS = range(N_BINS + 1, N_BINS + 5)
_DUSTY_SHIFT = 2.0  # in the scatter of the extinction, which makes that one-sided
# Three equal stars are 1.19 mag brighter than one, and four are 1.51.
_MULTIPLE_RISE, _MULTIPLE_SPREAD = 1.1, 0.25  # mag
FRINGE_WIDTH = 0.25  # mag

# Rows of a component: (component, row, band).
MEAN, VARIANCE, ALONG, ACROSS, DUST, N_ROWS = range(6)

# A bin's stretch over its extent: between a uniform bin's 0.29 and the 0.5 that hides all ripple.
_BIN_STRETCH = 0.4
_BIN_SPREAD = -_BIN_STRETCH * np.diff(2.5 * np.log10(1 + 10 ** (-0.4 * GAP_EDGES)))
_PER_MAG = 0.4 * math.log(10)


class Tiling(NamedTuple):
    """The fixed linear maps from the parameters to the nodes of the curve."""

    position: Matrix  # (node, knot) weights of the control points
    stretch: Matrix  # (node, knot) the same for the stretch along the curve
    width: Matrix  # (node, width_knot)
    density: Matrix  # (node, density_step)
    binary: Matrix  # (node, binary_knot)
    companion_nodes: Integers3  # (node, edge, 2) int: the nodes that a companion lies between
    companion_share: Matrix  # (node, edge) weight of the second; above 1 beyond the faint end
    to_bands: Matrix  # (passband, band) magnitudes from the measured columns
    from_bands: Matrix  # (band, passband)
    grey: Vector  # (band,) 1 for a magnitude and 0 for a colour
    dust: Vector  # (band,) the change for 1 mag of extinction in V
    evolved: Vector  # (node,) added to the log odds of a binary: below 0 on a giant branch
    off_curve: Array3  # (population + 1, row, band) the populations' Gaussians and the strays'


class Tiles(NamedTuple):
    """The Gaussians, and the steps towards them that the gradient needs again."""

    components: np.ndarray  # (component, row, band)
    weights: np.ndarray  # (component,) summing to 1
    width: np.ndarray  # (node,)
    density: np.ndarray  # (node,) summing to 1
    binary: np.ndarray  # (node,) share with a companion within 2.5 mag
    bins: np.ndarray  # (bin,) the counted ones sum to 1
    light: np.ndarray  # (node, edge, passband) the companion's share of the flux


@part
def add_product(matrix: np.ndarray, x: np.ndarray, out: np.ndarray, transposed: bool) -> None:
    """out += matrix @ x, or matrix.T @ x, for flat x and out with any number of columns."""
    rows, inner = matrix.shape
    columns = len(x) // (rows if transposed else inner)
    for i in range(rows):
        for j in range(inner):
            if matrix[i, j] != 0.0:
                to, source = (j, i) if transposed else (i, j)
                for c in range(columns):
                    out[to * columns + c] += matrix[i, j] * x[source * columns + c]


@part
def _sum(x: np.ndarray) -> float:
    """Numba takes far longer to compile its own sum."""
    result = 0.0
    for k in range(len(x)):
        result += x[k]
    return result


@part
def _product(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.zeros(len(matrix) * (len(x) // matrix.shape[1]))
    add_product(matrix, x, out, False)
    return out


@part
def _along_the_curve(p: Photometry, t: Tiling, tiles: Tiles) -> None:
    log_width = np.empty(len(p.width))
    for j in range(len(p.width)):
        log_width[j] = math.log(p.width[j])
    width, density, binary, bins = tiles.width, tiles.density, tiles.binary, tiles.bins
    for n in range(len(width)):
        width[n] = density[n] = binary[n] = 0.0
    add_product(t.width, log_width, width, False)
    add_product(t.density, p.density_steps, density, False)
    add_product(t.binary, p.binary_log_odds, binary, False)
    norm = 0.0
    for n in range(len(width)):
        width[n] = math.exp(width[n])
        binary[n] = 1 / (1 + math.exp(-binary[n] - t.evolved[n]))
        density[n] = math.exp(density[n])
        norm += density[n]
    for n in range(len(width)):
        density[n] /= norm
    level, norm = 0.0, 0.0
    for b in range(N_BINS):
        level += p.companion_steps[b - 1] if b else 0.0
        bins[b] = math.exp(level) * (GAP_EDGES[b + 1] - GAP_EDGES[b])
        norm += bins[b] if b < N_COUNTED else 0.0
    for b in range(N_BINS):
        bins[b] /= norm


def room_for_tiles(t: Tiling) -> int:
    """The length of an array that can hold the ``Tiles``."""
    nodes, (passbands, bands) = len(t.position), t.to_bands.shape
    size = nodes * N_TRACKS + len(t.off_curve)
    return int(size * (N_ROWS * bands + 1) + N_BINS + nodes * (3 + (N_BINS + 1) * passbands))


@part
def tiles_in(room: np.ndarray, t: Tiling) -> Tiles:
    """Views of such an array."""
    nodes, (passbands, bands) = len(t.position), t.to_bands.shape
    size = nodes * N_TRACKS + len(t.off_curve)
    shapes, rest = room[: size * N_ROWS * bands], room[size * N_ROWS * bands :]
    weights, rest = rest[:size], rest[size:]
    light = rest[3 * nodes + N_BINS : N_BINS + nodes * (3 + (N_BINS + 1) * passbands)]
    return Tiles(
        shapes.reshape((size, N_ROWS, bands)),
        weights,
        rest[:nodes],
        rest[nodes : 2 * nodes],
        rest[2 * nodes : 3 * nodes],
        rest[3 * nodes : 3 * nodes + N_BINS],
        light.reshape((nodes, N_BINS + 1, passbands)),
    )


@kernel
def build_tiles(p: Photometry, t: Tiling, room: np.ndarray) -> Tiles:
    """The Gaussians that the parameters describe, written into ``room``."""
    nodes, (passbands, bands), tiles = len(t.position), t.to_bands.shape, tiles_in(room, t)
    position, stretch = _product(t.position, p.curve), _product(t.stretch, p.curve)
    _along_the_curve(p, t, tiles)
    out, weights, width, density, binary, bins, light = tiles
    shift = np.empty((N_BINS + 1, bands))
    depth, on_curve = p.depth[0], (1 - p.stray_fraction[0]) / (1 + _sum(p.population_ratio))
    reddening, multiple = p.differential_reddening[0], p.multiple_fraction[0]
    for n in range(nodes):
        for e in range(N_BINS + 1):
            first, second = t.companion_nodes[n, e, 0], t.companion_nodes[n, e, 1]
            share = t.companion_share[n, e]
            for j in range(bands):
                shift[e, j] = 0.0
            for b in range(passbands):
                gap = 0.0
                for j in range(bands):
                    companion = (1 - share) * position[first * bands + j]
                    companion += share * position[second * bands + j]
                    gap += t.to_bands[b, j] * (companion - position[n * bands + j])
                ratio = math.exp(-_PER_MAG * gap)
                light[n, e, b] = ratio / (1 + ratio)
                brightening = math.log(1 + ratio) / _PER_MAG
                for j in range(bands):
                    shift[e, j] -= t.from_bands[j, b] * brightening
        c = n * N_TRACKS
        for track in range(N_TRACKS):
            for j in range(bands):
                out[c + track, MEAN, j] = position[n * bands + j]
                out[c + track, VARIANCE, j] = (width[n] * p.band_width[j]) ** 2
                out[c + track, VARIANCE, j] += FRINGE_WIDTH**2 if track == FRINGE else 0.0
                out[c + track, ALONG, j] = stretch[n * bands + j]
                out[c + track, ACROSS, j] = depth * t.grey[j]
                out[c + track, DUST, j] = reddening * t.dust[j]
        for j in range(bands):
            out[c + DUSTY, MEAN, j] += _DUSTY_SHIFT * reddening * t.dust[j]
            out[c + MULTIPLE, MEAN, j] -= _MULTIPLE_RISE * t.grey[j]
            out[c + MULTIPLE, ACROSS, j] = _MULTIPLE_SPREAD * t.grey[j]
        for b in range(N_BINS):
            blur = math.sqrt(depth**2 + _BIN_SPREAD[b] ** 2) - _BIN_SPREAD[b]
            for j in range(bands):
                out[c + 1 + b, MEAN, j] += (shift[b, j] + shift[b + 1, j]) / 2
                extent = shift[b + 1, j] - shift[b, j]
                out[c + 1 + b, ACROSS, j] = _BIN_STRETCH * extent + blur * t.grey[j]
        # The uncounted faint companions are taken out of the singles.
        tight, f = on_curve * density[n] * (1 - p.fringe_fraction[0]), binary[n]
        faint = bins[N_COUNTED] * f / (1 - f + bins[N_COUNTED] * f)
        weights[c] = tight * (1 - f) * (1 - faint) * (1 - p.dusty_fraction[0])
        weights[c + DUSTY] = tight * (1 - f) * (1 - faint) * p.dusty_fraction[0]
        for b in range(N_COUNTED):
            weights[c + 1 + b] = tight * f * (1 - multiple) * bins[b]
        weights[c + MULTIPLE] = tight * f * multiple
        weights[c + N_BINS] = tight * (1 - f) * faint
        weights[c + FRINGE] = on_curve * density[n] * p.fringe_fraction[0]
    weights[-1] = p.stray_fraction[0]
    for k in range(len(p.population_ratio)):
        weights[nodes * N_TRACKS + k] = on_curve * p.population_ratio[k]
    for k in range(len(t.off_curve)):
        for row in range(N_ROWS):
            for j in range(bands):
                out[nodes * N_TRACKS + k, row, j] = t.off_curve[k, row, j]
    return tiles


@part
def pull_back_weights(
    p: Photometry, t: Tiling, tiles: Tiles, counts: np.ndarray, grad: Photometry
) -> None:
    """Add to ``grad`` the effect of ``counts``, the derivatives by each log weight."""
    nodes, bins = len(t.position), tiles.bins
    by_density, by_binary, by_bin = np.zeros(nodes), np.zeros(nodes), np.zeros(N_BINS)
    on_curve, fringe, pairs, multiples, clear, dusty = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(nodes):
        c, f, counted = n * N_TRACKS, tiles.binary[n], 0.0
        for b in range(N_COUNTED):
            counted += counts[c + 1 + b]
            by_bin[b] += counts[c + 1 + b]
        pairs += counted
        multiples += counts[c + MULTIPLE]
        counted += counts[c + MULTIPLE]
        clear, dusty = clear + counts[c], dusty + counts[c + DUSTY]
        others = counts[c] + counts[c + DUSTY] + counts[c + N_BINS]
        by_faint = counts[c + N_BINS] - others * bins[N_COUNTED] * f / (1 - f + bins[N_COUNTED] * f)
        by_bin[N_COUNTED] += by_faint
        by_binary[n] = counted * (1 - f) - others * f + by_faint
        by_density[n] = counted + others + counts[c + FRINGE]
        on_curve += by_density[n]
        fringe += counts[c + FRINGE]
    for n in range(nodes):
        by_density[n] -= on_curve * tiles.density[n]
    add_product(t.density, by_density, grad.density_steps, True)
    add_product(t.binary, by_binary, grad.binary_log_odds, True)
    all_bins = 0.0
    for b in range(N_BINS):
        all_bins += by_bin[b]
    for b in range(N_BINS):
        for step in range(b):
            grad.companion_steps[step] += by_bin[b] - (all_bins * bins[b] if b < N_COUNTED else 0.0)
    grad.fringe_fraction[0] += _by_fraction(fringe, on_curve - fringe, p.fringe_fraction[0])
    grad.dusty_fraction[0] += _by_fraction(dusty, clear, p.dusty_fraction[0])
    grad.multiple_fraction[0] += _by_fraction(multiples, pairs, p.multiple_fraction[0])
    placed, ratios = on_curve + _sum(counts[nodes * N_TRACKS : -1]), _sum(p.population_ratio)
    for k in range(len(p.population_ratio)):
        own = counts[nodes * N_TRACKS + k] / p.population_ratio[k]
        grad.population_ratio[k] += own - placed / (1 + ratios)
    grad.stray_fraction[0] += _by_fraction(counts[-1], placed, p.stray_fraction[0])


@part
def _by_fraction(inside: float, outside: float, fraction: float) -> float:
    """The derivative of inside · log(fraction) + outside · log(1 − fraction)."""
    return inside / fraction - outside / (1 - fraction)


@part
def pull_back_shapes(
    p: Photometry, t: Tiling, tiles: Tiles, by: np.ndarray, grad: Photometry
) -> None:
    """Add to ``grad`` the effect of ``by``, the derivatives by ``tiles.components``."""
    nodes, (passbands, bands) = len(t.position), t.to_bands.shape
    by_position, by_stretch = np.zeros(nodes * bands), np.zeros(nodes * bands)
    by_width, by_shift = np.zeros(nodes), np.zeros((nodes, N_BINS + 1, bands))
    depth, by_reddening, by_deep = p.depth[0], 0.0, 0.0
    for n in range(nodes):
        for track in range(N_TRACKS):
            c, b, binary = n * N_TRACKS + track, track - 1, 0 < track < MULTIPLE
            by_depth = depth / math.sqrt(depth**2 + _BIN_SPREAD[b] ** 2) if binary else 1.0
            by_depth *= track != MULTIPLE
            for j in range(bands):
                by_position[n * bands + j] += by[c, MEAN, j]
                by_stretch[n * bands + j] += by[c, ALONG, j]
                by_log = 2 * by[c, VARIANCE, j] * (tiles.width[n] * p.band_width[j]) ** 2
                by_width[n] += by_log
                grad.band_width[j] += by_log / p.band_width[j]
                by_deep += by[c, ACROSS, j] * t.grey[j] * by_depth
                by_reddening += by[c, DUST, j] * t.dust[j]
                by_reddening += by[c, MEAN, j] * t.dust[j] * _DUSTY_SHIFT * (track == DUSTY)
                if binary:
                    by_shift[n, b, j] += by[c, MEAN, j] / 2 - _BIN_STRETCH * by[c, ACROSS, j]
                    by_shift[n, b + 1, j] += by[c, MEAN, j] / 2 + _BIN_STRETCH * by[c, ACROSS, j]
        for e in range(N_BINS + 1):
            first, second = t.companion_nodes[n, e, 0], t.companion_nodes[n, e, 1]
            share = t.companion_share[n, e]
            for b in range(passbands):
                by_gap = 0.0
                for j in range(bands):
                    by_gap += t.from_bands[j, b] * by_shift[n, e, j] * tiles.light[n, e, b]
                for j in range(bands):
                    part = by_gap * t.to_bands[b, j]
                    by_position[first * bands + j] += (1 - share) * part
                    by_position[second * bands + j] += share * part
                    by_position[n * bands + j] -= part
    grad.depth[0] += by_deep
    grad.differential_reddening[0] += by_reddening
    add_product(t.position, by_position, grad.curve, True)
    add_product(t.stretch, by_stretch, grad.curve, True)
    add_product(t.width, by_width, grad.width, True)
    for j in range(len(p.width)):
        grad.width[j] /= p.width[j]
