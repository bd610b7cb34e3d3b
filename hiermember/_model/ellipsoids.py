"""Gaussians in space that each move as a linear field, and a source's density under them.

A source's distance is integrated out. That integral is exact for a source whose distance is known
to a tenth, by its parallax or by its being a member, since the distance is then linear in the
parallax. The functions take arrays or tensors.
"""

from typing import Any, NamedTuple

import numpy as np

from hiermember._kernels.gaussian import LOG_2PI
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.volume import Volume
from hiermember._model.sources import Sources
from hiermember._model.tensors import library

# From the five numbers of a shape to a matrix: two ratios of its axes, and three shears.
_SHAPES = np.zeros((5, 3, 3))
_SHAPES[:2, range(3), range(3)] = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])
_SHAPES[range(2, 5), [0, 0, 1], [1, 2, 2]] = np.sqrt(2)
# No exponent truly passes this, but rounding can where the search for a mode tries absurd sizes.
_HIGHEST = 4.0
_UNPLACED = -1e4  # the log density of a source with no position


class Ellipsoids(NamedTuple):
    """Each attribute has a first axis of Gaussians.

    Attributes
    ----------
    weights : their shares of the members, seen or not.
    centres : (3,) from the cluster's centre, pc.
    roots, sizes : a (3, 3) W whose WᵀW is the precision in space, and the log of 1 / det W.
    gradients : (3, 3) of the velocity, km/s/pc, which is the cluster's own at its centre.
    variances : of the velocity about that field, on one axis.
    """

    weights: Any
    centres: Any
    roots: Any
    sizes: Any
    gradients: Any
    variances: Any

    def plus(self, other: "Ellipsoids") -> "Ellipsoids":
        """These, and then the others."""
        join = library(self.weights).concatenate
        return Ellipsoids(*(join(pair) for pair in zip(self, other, strict=True)))

    def take(self, part: slice) -> "Ellipsoids":
        """Some of them."""
        return Ellipsoids(*(x[part] for x in self))

    def density(self, offsets: np.ndarray) -> np.ndarray:
        """(n,) their sum at (n, 3) places from the cluster's centre, per cubic parsec."""
        squared = (((offsets - self.centres[:, None]) @ self.roots.mT) ** 2).sum(axis=2)
        return np.asarray(self.weights @ np.exp(-(squared + 3 * LOG_2PI) / 2 - self.sizes[:, None]))


def shaped(shape: Any) -> Any:
    """(3, 3) a root with a determinant of 1. It is round if the five numbers are 0."""
    matrix = (shape[:, None, None] * _SHAPES).sum(axis=0)
    return matrix * (1 - np.eye(3)) + library(shape).exp(matrix) * np.eye(3)


def sight_lines(volume: Volume, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
    """What ``along_sight_lines`` needs of each source, for a member at ``Volume.distances``.

    The first array, (3, 12, n), has each of three axes and its products with the source's place.
    The two axes on the sky are those in which the errors are independent, once the parallax's share
    is taken from them. The second, (14, n), has the measurements: velocities in km/s, and the
    parallax as a relative change. Its rows are named in ``along_sight_lines``.
    """
    data, n = sources.data.select(range(3)), len(sources.data)
    axes, distances, seen = volume.axes(sources.sky, n), volume.distances(data), data.measured
    scale = np.outer(distances / 1000, [KM_PER_S, KM_PER_S, 1])
    values = np.nan_to_num((data.values - [0, 0, volume.zero_point]) * scale - [0, 0, 1])
    both = seen[:, :, None] & seen[:, None, :]
    errors = np.where(both, data.dense() * scale[:, :, None] * scale[:, None, :], 0)
    precision = seen[:, 2] / np.maximum(errors[:, 2, 2], 1e-12)
    leak = errors[:, :2, 2] * precision[:, None]
    rest = errors[:, :2, :2] - leak[:, :, None] * errors[:, None, 2, :2]
    angle = np.arctan(2 * rest[:, 0, 1] / (rest[:, 0, 0] - rest[:, 1, 1] + 1e-200)) / 2
    cosine, sine = np.cos(angle), np.sin(angle)
    turn = np.transpose([[cosine, sine], [-sine, cosine]], (2, 0, 1)) * seen[:, None, :2]
    speeds = np.einsum("nij,nj->in", turn, values[:, :2] - leak * values[:, 2:])
    variances = np.einsum("nij,njk,nik->in", turn, rest, turn)
    axes[:, :2] = turn @ axes[:, :2]
    products = axes[..., None] * (axes[:, 2] * distances[:, None])[:, None, None]
    lines = np.concatenate([axes, products.reshape(n, 3, 9)], axis=2).transpose(1, 2, 0)
    constant = np.log(volume.solid_angle * distances**3 * volume.bright_enough(distances))
    constant += (seen * (np.log(scale) - LOG_2PI / 2)).sum(axis=1) - LOG_2PI
    constant += np.log(np.where(seen[:, 2], precision, 1)) / 2
    if sources.sky is not None:
        constant[np.isnan(sources.sky).any(axis=1)] = _UNPLACED
    leaks = np.einsum("nij,nj->in", turn, leak)
    # Members in each mas of parallax grow as the distance to the fourth, less as they grow faint.
    further, nearer = (volume.bright_enough(distances * np.exp(x)) for x in (0.02, -0.02))
    power = 4 + np.log(further / nearer) / 0.04
    rows = *speeds, *leaks, *variances, *seen.T, values[:, 2], precision, distances, constant, power
    return lines, np.array(rows, float)


class Sighted(NamedTuple):
    """For n sources, if they are members.

    Attributes
    ----------
    log_density : (n,) in position, parallax and proper motion, before it is normalised.
    shares : (gaussian, n) of each Gaussian in that.
    distance, doubt : (n,) its likeliest value, pc, and the variance of its log.
    radial : (gaussian, n) the velocity along the line of sight that each expects, km/s.
    """

    log_density: Any
    shares: Any
    distance: Any
    doubt: Any
    radial: Any


class Scatter(NamedTuple):
    """Two kinds of member: their (2, n) shares, (2,) further variances and factors on errors."""

    shares: Any
    variances: Any
    errors: Any


def _quadratic(g: Ellipsoids, centre: Any) -> tuple[Any, Any, Any]:
    """The flattened precisions P, and Pc and cPc for the heliocentric centres c."""
    centres = g.centres + centre
    precisions = (g.roots[:, :, :, None] * g.roots[:, :, None, :]).sum(axis=1)
    pulls = (precisions * centres[:, None]).sum(axis=2)
    return precisions.reshape((-1, 9)), pulls, (pulls * centres).sum(axis=1)[:, None]


def along_sight_lines(
    g: Ellipsoids,
    centre: Any,
    velocity: Any,
    offset: Any,
    scatter: Scatter,
    lines: Any,
    measured: Any,
) -> Sighted:
    """With t the relative change of a source's parallax, each exponent is quadratic in t.

    The ``offset``, mas, is what the parallaxes' zero point has beyond the volume's.
    """
    xp, row = library(centre), [measured[i] for i in range(14)]
    speeds, leaks, variances, seen = row[0:2], row[2:4], row[4:6], row[6:9]
    parallax, precision, distances, constant, power = row[9:]
    bias = offset * distances / 1000
    parallax, speeds = parallax - bias, [x + y * bias for x, y in zip(speeds, leaks, strict=True)]
    precisions, pulls, offsets = _quadratic(g, centre)
    gradients = g.gradients.reshape((-1, 9))
    at_the_sun = velocity - (g.gradients * centre).sum(axis=2)
    errors = scatter.errors[:, None, None] ** 2
    own = (g.variances + scatter.variances[:, None])[:, :, None]

    steep = distances * xp.dot(precisions, lines[2, 3:])
    pull = distances * xp.dot(pulls, lines[2, :3])
    tau = steep + precision / errors
    h = steep - pull - power + precision * parallax / errors
    squared = steep - 2 * pull + offsets + precision * parallax**2 / errors
    spreads = 1.0
    for j in range(2):
        common = xp.dot(at_the_sun, lines[j, :3])
        residual, slope = speeds[j] - common - xp.dot(gradients, lines[j, 3:]), common - leaks[j]
        spread = own * seen[j] + (errors * variances[j] + 1 - seen[j])
        tau, h = tau + slope**2 / spread, h + slope * residual / spread
        squared, spreads = squared + residual**2 / spread, spreads * spread
    t = h / tau
    logs = xp.minimum((h * t - squared) / 2, _HIGHEST) - g.sizes[:, None]
    largest = logs.max(axis=(0, 1))
    kinds = scatter.shares[:, None] * errors ** (-seen[2] / 2)
    each = xp.exp(logs - largest) / xp.sqrt(tau * spreads) * kinds * g.weights[:, None]
    total = each.sum(axis=(0, 1)) + 1e-100
    each = each / total
    mean = (each * t).sum(axis=(0, 1))
    doubt = (each * ((t - mean) ** 2 + 1 / tau)).sum(axis=(0, 1))
    nearer = 1 + xp.tanh(2 * mean) / 2  # which keeps the distance of a plain field star positive
    radial = xp.dot(at_the_sun, lines[2, :3]) + xp.dot(gradients, lines[2, 3:]) / nearer
    log_density = constant + largest + xp.log(total)
    return Sighted(log_density, each.sum(axis=0), distances / nearer, doubt / (1 + doubt), radial)


def node_terms(nodes: np.ndarray) -> np.ndarray:
    """(14, node) from ``Volume.nodes``, for ``share_held``."""
    places = nodes[:, :3]
    return np.vstack([(places[:, :, None] * places[:, None]).reshape(-1, 9).T, nodes.T])


def share_held(g: Ellipsoids, centre: Any, terms: Any) -> Any:
    """(gaussian,) the share of each that the table would hold."""
    xp, (precisions, pulls, offsets) = library(centre), _quadratic(g, centre)
    squared = xp.dot(precisions, terms[:9]) - 2 * xp.dot(pulls, terms[9:12]) + offsets
    density = xp.exp(-xp.clip(squared, 0, 200) / 2)
    return (density * terms[13]).sum(axis=1) / (density * terms[12]).sum(axis=1)
