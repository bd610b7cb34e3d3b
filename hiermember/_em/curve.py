"""Principal curves (Hastie & Stuetzle 1989), as section 2.4 of the paper uses them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.optimize import brentq

_VERTICES = 80
_SPLINES = 32  # well above any sensible degrees of freedom, so that the penalty sets the shape
_KNOTS = np.arange(-3, _SPLINES + 1) / (_SPLINES - 3)
_BASIS = BSpline(_KNOTS, np.eye(_SPLINES), 3)
_SECOND_DIFFERENCE = np.diff(np.eye(_SPLINES), 2, axis=0)
_PENALTY = _SECOND_DIFFERENCE.T @ _SECOND_DIFFERENCE
_MAX_STEPS = 10
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Polyline:
    """Straight segments through ``vertices`` (m, d), in mag, which run on past both ends."""

    vertices: np.ndarray

    def at(self, position: np.ndarray) -> np.ndarray:
        """Return the (n, d) points at the (n,) arc lengths from the first vertex."""
        starts, _, directions = self._segments()
        segment = np.searchsorted(starts[1:], position)
        beyond = position - starts[segment]
        return self.vertices[segment] + beyond[:, None] * directions[segment]

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the (n,) arc length λ of the nearest point to each of ``points`` (n, d)."""
        starts, lengths, directions = self._segments()
        # The squared distance to each vertex, less |point|², which is the same for all.
        distance = points @ (-2 * self.vertices.T)
        distance += np.sum(self.vertices**2, axis=1)
        # (n, 2): the segments on either side of the nearest vertex.
        sides = np.clip(distance.argmin(axis=1)[:, None] - [1, 0], 0, len(lengths) - 1)
        offsets = points[:, None] - self.vertices[sides]
        along = np.einsum("nsd,nsd->ns", offsets, directions[sides])
        low, high = np.r_[-np.inf, np.zeros(len(lengths) - 1)], np.r_[lengths[:-1], np.inf]
        within = np.clip(along, low[sides], high[sides])
        miss = np.einsum("nsd,nsd->ns", offsets, offsets) + within * (within - 2 * along)
        return (starts[sides] + within)[np.arange(len(points)), miss.argmin(axis=1)]

    def _segments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each segment's starting arc length, length and unit direction."""
        steps = np.diff(self.vertices, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        return np.cumsum(lengths) - lengths, lengths, steps / np.maximum(lengths, 1e-12)[:, None]


def principal_curve(
    points: np.ndarray, df: float, start: Polyline | None = None, weights: np.ndarray | None = None
) -> Polyline:
    """Alternate projection and smoothing (eq. 5), from ``start`` or the first principal component.

    ``points`` is (n, d), in mag, and ``df`` the smoothing spline's degrees of freedom. Each point
    counts by its (n,) ``weights``.
    """
    if (curve := start) is None:
        centre = points.mean(axis=0)
        direction = np.linalg.svd(points - centre, full_matrices=False)[2][0]
        direction *= np.sign(direction.sum()) or 1.0  # from bright and blue to faint and red
        curve = Polyline(np.array([centre, centre + direction]))
    position, previous = curve.project(points), np.inf
    for _ in range(_MAX_STEPS):
        if np.ptp(position) < 1e-9:
            break
        curve = Polyline(smooth(position, points, df, weights))
        position = curve.project(points)
        scatter = np.average(np.sum((points - curve.at(position)) ** 2, axis=1), weights=weights)
        if abs(previous - scatter) <= _TOLERANCE * scatter:
            break
        previous = scatter
    return curve


def smooth(
    position: np.ndarray, points: np.ndarray, df: float, weights: np.ndarray | None = None
) -> np.ndarray:
    """Smooth ``points`` (n, d) with a cubic spline, and return it at even steps of ``position``.

    The penalty on curvature is set so that the smoother matrix has trace ``df``.
    """
    design = _BASIS((position - position.min()) / np.ptp(position))
    weighted = design.T if weights is None else design.T * weights
    gram = weighted @ design
    # In this basis both the fit and the penalty are diagonal, and they sum to 1.
    fit, modes = eigh(gram, gram + _PENALTY)
    fit = np.clip(fit, 0, 1)

    def gain(log_penalty: float) -> np.ndarray:
        return 1 / (fit + np.exp(log_penalty) * (1 - fit))

    low, high = -12.0, 20.0
    target = np.clip(df, fit @ gain(high), fit @ gain(low))
    log_penalty = brentq(lambda value: fit @ gain(value) - target, low, high, xtol=1e-4)
    coefficients = (modes * gain(log_penalty)) @ modes.T @ (weighted @ points)
    return _BASIS(np.linspace(0, 1, _VERTICES)) @ coefficients
