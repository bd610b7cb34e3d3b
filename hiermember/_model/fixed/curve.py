"""Splines along the branches of the sequence: its curve, width, density and binaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.special import logit

from hiermember._kernels.tracks import ACROSS, ALONG, GAP_EDGES, MEAN, N_ROWS, VARIANCE, Tiling
from hiermember._model.fixed.passbands import Passbands
from hiermember._model.fixed.path import Path

_NODE_SPACING = 0.3  # in arc length
_NODE_STRETCH = 0.55  # of the spacing; the density then ripples by 0.5% between nodes
STRAY_WIDTH = 0.5  # mag
PAIR = 0.75  # mag by which an equal companion brightens a star
# Binaries are counted where that moves a star off the sequence by so many times its scatter.
_APART = 2.0
_BINARY_KNOTS = 4
# A companion within 2.5 mag of a giant must have almost its mass, which lowers its log odds.
_RARE_COMPANIONS = -2.5
_JUMP = 5.0  # times a usual step, by which the density may change from one branch to the next
_END_SLOPE = 4.0  # the same for its fall in a magnitude, beyond the last stars that were traced


@dataclass(frozen=True)
class Curve:
    """Splines whose control points keep their reference magnitudes, and may move in colour.

    Attributes
    ----------
    anchor : (knot, band) control points on the paths, mag.
    across : (knot, band − 1, band) the directions in which each may move, per mag across the path.
    knot_width : (knot,) the sequence's width at each control point, mag.
    spacing : (node,) the arc length between nodes.
    values : the paths' properties, as the parameters that reproduce them.
    """

    passbands: Passbands
    tiling: Tiling
    anchor: np.ndarray
    across: np.ndarray
    knot_width: np.ndarray
    spacing: np.ndarray
    values: dict[str, np.ndarray]

    def paths(self, values: dict[str, np.ndarray]) -> list[Path]:
        """The nodes of each branch that named parameter values describe."""
        t = self.tiling
        density = t.density @ values["density_steps"] - np.log(self.spacing)
        whole = Path(
            self.passbands, t.position @ values["curve"], t.width @ np.log(values["width"]), density
        )
        return [whole.take(nodes) for nodes in branches(t)]


def dusty_fraction(binary_error: Any) -> Any:
    """The share of single stars in the tail of the extinction: a tenth if ``binary_error`` is 0."""
    return 1 / (1 + 9 * np.e**-binary_error)


def branches(tiling: Tiling) -> list[np.ndarray]:
    """The nodes of each branch, from the giants to the main sequence."""
    shared = (tiling.width[1:] * tiling.width[:-1]).any(axis=1)
    return np.split(np.arange(len(tiling.position)), np.flatnonzero(~shared) + 1)


class _Branch(NamedTuple):
    """One path at its nodes, and the (node, knot) bases of its splines."""

    nodes: Path
    spacing: np.ndarray
    position: np.ndarray
    stretch: np.ndarray
    width: np.ndarray
    levels: np.ndarray


def fit_curve(
    paths: Sequence[Path],
    members: Sequence[float],
    populations: Sequence[np.ndarray] = (),
    scatter: tuple[np.ndarray, float] | None = None,
    usual_binaries: float = 0.2,
    ends: tuple[float, float] = (-np.inf, np.inf),
) -> Curve:
    """Lay splines along ``paths``, with as many knots as the ``members`` on each can support.

    Each of ``populations`` is the (row, band) Gaussian of one that lies off the curve. ``scatter``
    is as ``_shows_binaries`` takes it. Where none show, their share is ``usual_binaries``. Beyond
    each of the magnitudes ``ends``, the main sequence's density gets a free slope of its own.
    """
    passbands, last = paths[0].passbands, len(paths) - 1
    parts = [_branch(*x, is_main=i == last) for i, x in enumerate(zip(paths, members, strict=True))]
    position, stretch, width, levels = (block_diag(*x) for x in [*zip(*parts, strict=True)][2:])
    spacing = np.concatenate([x.spacing for x in parts])
    points, log_width = (
        np.concatenate([getattr(x.nodes, name) for x in parts]) for name in ("points", "log_width")
    )
    anchor = np.vstack([_solve(x.position, x.nodes.points) for x in parts])
    nodes, main = position @ anchor, slice(len(points) - len(parts[-1].spacing), None)
    # A step in colour takes a control point less far from a path that is flat.
    along = stretch @ anchor
    steepness = np.linalg.norm(along @ passbands.to_shape.T, axis=1) / along[:, passbands.reference]
    at_knots = position.T / position.sum(axis=0)[:, None]
    colours = np.delete(np.eye(passbands.size), passbands.reference, axis=0)
    across = np.multiply.outer(at_knots @ np.clip(steepness, 1, 4), colours)

    density = np.cumsum(levels[:, ::-1], axis=1)[:, -2::-1]  # each step lifts all later knots
    heights = np.concatenate(
        [_solve(x.levels, x.nodes.log_density + np.log(x.spacing)) for x in parts]
    )
    size = np.ones(len(heights) - 1)
    size[parts[0].levels.shape[1] - 1 :][:last] = _JUMP

    beyond = np.zeros((len(nodes), 2))
    beyond[main] = np.maximum((nodes[main, passbands.reference, None] - ends) * [-1, 1], 0)
    slopes = _END_SLOPE * beyond[:, beyond.any(axis=0)]

    shows = np.zeros(len(nodes), bool)
    shows[main] = _shows_binaries(parts[-1].nodes, along[main], scatter)
    binary = np.zeros((len(nodes), _BINARY_KNOTS))
    if shows.any():
        span = np.flatnonzero(shows)
        binary[shows] = _basis(span, np.ones(len(span)).cumsum(), _BINARY_KNOTS)(span)
    offsets = np.where(shows, 0, logit(usual_binaries))
    offsets[: main.start] += _RARE_COMPANIONS
    companions = [_companions(x.nodes.magnitude) for x in parts]
    companions[-1] = companions[-1][0] + main.start, companions[-1][1]
    tiling = Tiling(
        position,
        stretch,
        width,
        np.hstack([density * size, slopes]),
        binary,
        np.concatenate([x[0] for x in companions]),
        np.concatenate([x[1] for x in companions]),
        passbands.to_bands,
        passbands.from_bands,
        passbands.grey,
        passbands.dust,
        offsets,
        np.array([*populations, _stray(nodes, passbands)]),
    )
    values = {
        "width": np.exp(np.concatenate([_solve(x.width, x.nodes.log_width) for x in parts])),
        "density_steps": np.pad(np.diff(heights) / size, (0, slopes.shape[1])),
    }
    tiling = Tiling(*(np.array(part, order="C") for part in tiling))
    return Curve(passbands, tiling, anchor, across, np.exp(at_knots @ log_width), spacing, values)


def _branch(path: Path, members: float, is_main: bool) -> _Branch:
    length, root = path.arc[-1], np.sqrt(members)
    arc = np.linspace(0, length, int(np.clip(length / _NODE_SPACING, 24 if is_main else 10, 80)))
    nodes = Path(
        path.passbands, *(path.at(arc, x) for x in (path.points, path.log_width, path.log_density))
    )
    share = _knot_share(nodes.log_density)
    if is_main:
        knots = np.clip(min(1.3 * length, root, len(arc) / 2.5) + 2, 5, 24)
        others = np.clip(root / 4, 4, 9), np.clip(min(length, root / 2) + 2, 5, 20)
    else:  # a giant branch is smooth, and its clump is a population of its own
        knots, others = np.clip(root / 3 + 1, 3, 6), (2, 2)
    spline = _basis(arc, share, int(knots))
    stretch = _NODE_STRETCH * arc[1] * spline.derivative()(arc)
    width, levels = (_basis(arc, share, int(x))(arc) for x in others)
    return _Branch(nodes, np.full(len(arc), arc[1]), spline(arc), stretch, width, levels)


def _basis(places: np.ndarray, share: np.ndarray, count: int) -> BSpline:
    """``count`` B-splines over ``places``, with knots at even steps of the rising ``share``."""
    degree = min(count - 1, 3)
    inner = np.interp(np.linspace(share[0], share[-1], count - degree + 1), share, places)
    return BSpline(np.pad(inner, degree, mode="edge"), np.eye(count), degree)


def _shows_binaries(
    nodes: Path, along: np.ndarray, scatter: tuple[np.ndarray, float] | None
) -> np.ndarray:
    """(node,) bool: the stretch of a main sequence on which binaries can be told from singles.

    It must slope, as in Donada et al. (2023), and be narrow. ``along`` are its (node, band)
    tangents. ``scatter`` has (2, k) magnitudes with the error of the colour at each, and the
    scatter of the extinction in V.
    """
    passbands = nodes.passbands
    errors, dust = scatter or (np.zeros((2, 1)), 0.0)
    slope = along @ passbands.to_colour / along[:, passbands.reference]
    reddening = dust * (
        passbands.dust @ passbands.to_colour - slope * passbands.dust[passbands.reference]
    )
    width = np.exp(nodes.log_width) * np.linalg.norm(passbands.to_colour)
    spread = np.sqrt(width**2 + reddening**2 + np.interp(nodes.magnitude, *errors) ** 2)
    margin = np.where(PAIR * slope > _APART * spread, 1, -1) * np.exp(nodes.log_density / 2)
    # The one stretch in which the nodes that pass outweigh those that fail by most.
    running = np.concatenate([[0], np.cumsum(margin)])
    end = int(np.argmax(running - np.minimum.accumulate(running)))
    shows = (np.arange(len(slope)) >= np.argmin(running[: end + 1])) & (np.arange(len(slope)) < end)
    return shows & (np.ptp(nodes.magnitude[shows]) > 2 * PAIR if shows.any() else False)


def _solve(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least-squares coefficients, held smooth where few nodes fall between two knots."""
    bending = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    return np.linalg.solve(basis.T @ basis + 1e-5 * bending.T @ bending, basis.T @ values)


def _knot_share(log_density: np.ndarray) -> np.ndarray:
    """(node,) rising from 0 to 1, so that knots gather where the stars are."""
    # Beyond a cut the density is free to soar.
    root = np.exp(np.minimum(log_density - np.quantile(log_density, 0.85), 0) / 2)
    need = 0.3 + 0.7 * (root[1:] + root[:-1]) / 2 / root.mean()
    return np.concatenate([[0], np.cumsum(need)]) / need.sum()


def _companions(magnitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node and gap, the fainter point of the same curve that is the companion."""
    n = len(magnitude)
    nodes, share = np.empty((n, len(GAP_EDGES), 2), np.int64), np.empty((n, len(GAP_EDGES)))
    far_back = np.flatnonzero(magnitude <= magnitude[-1] - 2.0)
    end = (far_back[-1] if len(far_back) else 0, n - 1)
    for i in range(n):
        for e, target in enumerate(magnitude[i] + GAP_EDGES):
            reached = i + np.flatnonzero(magnitude[i:] > target)
            first, second = (reached[0] - 1, reached[0]) if len(reached) else end
            nodes[i, e] = first, second
            rise = magnitude[second] - magnitude[first]
            share[i, e] = (target - magnitude[first]) / max(rise, 1e-6 if len(reached) else 0.2)
    return nodes, share


def _stray(nodes: np.ndarray, passbands: Passbands) -> np.ndarray:
    """One Gaussian that covers the whole diagram around the sequence."""
    stray = np.zeros((N_ROWS, passbands.size))
    stray[MEAN] = nodes.mean(axis=0)
    stray[VARIANCE] = STRAY_WIDTH**2
    stray[ALONG] = (nodes[-1] - nodes[0]) / 3
    stray[ACROSS] = 3.0 * passbands.grey
    return stray
