"""Positions: a flat map around the cluster, the table's footprint, and perspective."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from hiermember._errors import InputError

_RINGS, _SECTORS, _SAMPLES = 28, 16, 8
KM_PER_S = 4.74047  # at 1 mas/yr and a parallax of 1 mas
_RADIAL_VELOCITY_SD = 50.0  # km/s
_VOTES = 10.0  # the weight of the prior on the density in a ring, in sources


def _triad(sky: np.ndarray) -> np.ndarray:
    """(..., 3, 3) unit vectors east, north and outwards at (..., 2) positions in degrees."""
    ra, dec = np.moveaxis(np.radians(sky), -1, 0)
    east = [-np.sin(ra), np.cos(ra), 0 * ra]
    north = [-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)]
    out = [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    return np.moveaxis(np.array([east, north, out]), (0, 1), (-2, -1))


def _angles(vector: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.stack(
        [np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))], -1
    )


def middle(sky: np.ndarray) -> np.ndarray:
    """(2,) a robust centre of (n, 2) positions, valid across RA 0 and at a pole."""
    return _angles(np.nanmedian(_triad(sky)[:, 2], axis=0))


def project(sky: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(n, 2) degrees east and north of ``origin``, in Lambert's equal-area projection."""
    local = _triad(sky)[:, 2] @ _triad(origin).T
    return np.degrees(local[:, :2] * np.sqrt(2 / np.maximum(1 + local[:, 2:], 1e-12)))


def deproject(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The inverse of ``project``, for (..., 2) points."""
    flat = np.radians(points)
    squared = (flat**2).sum(axis=-1, keepdims=True)
    local = np.concatenate([flat * np.sqrt(1 - squared / 4), 1 - squared / 2], axis=-1)
    return _angles(local @ _triad(origin))


@dataclass(frozen=True)
class Sky:
    """What the sky term holds fixed.

    Attributes
    ----------
    origin : (2,) right ascension and declination, deg.
    area : (point, 3) east, north (deg) and share of the footprint's area.
    velocity : (3,) the cluster's east, north and radial motion at the origin, mas/yr.
    rings : (ring,) distances from the origin, deg.
    field_profile : (field_component, ring) each component's density there over a uniform one's,
        linear in between. Empty where the field is uniform.
    """

    origin: np.ndarray
    area: np.ndarray
    velocity: np.ndarray
    rings: np.ndarray = field(default_factory=lambda: np.empty(0))
    field_profile: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def _ring_weights(self, points: np.ndarray) -> np.ndarray:
        """(n, ring) interpolation weights of (n, 2) points; NaN without a position."""
        radius = np.hypot(*points.T)
        return np.column_stack([np.interp(radius, self.rings, y) for y in np.eye(len(self.rings))])

    def field_ratios(self, sky: np.ndarray) -> np.ndarray:
        """(n, field_component) each component's density at (n, 2) positions, over uniform."""
        ratios = self._ring_weights(project(sky, self.origin)) @ self.field_profile.T
        return np.nan_to_num(ratios, nan=1.0)

    def with_field_profile(self, sky: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> "Sky":
        """With the radial profiles that fit field sources, by EM.

        Crowding thins the field near a cluster, and another cluster behind it thickens it. An inner
        ring holds few sources of a component, so each is shrunk towards the whole field's profile,
        and that towards a uniform one.
        ``shares`` are (n, field_component) under a uniform field, and ``weights`` (n,).
        """
        located = np.isfinite(sky).all(axis=1)
        hats = self._ring_weights(project(sky[located], self.origin))
        shares, weights = shares[located], weights[located]
        area = self.area[:, 2] @ self._ring_weights(self.area[:, :2])
        profile = np.ones((shares.shape[1], len(self.rings)))
        for _ in range(20):
            scale = weights / (shares * (hats @ profile.T)).sum(axis=1)
            counts = profile * (shares.T @ (scale[:, None] * hats))
            expected = counts.sum(axis=1, keepdims=True) * area
            common = (counts.sum(axis=0) + _VOTES) / (expected.sum(axis=0) + _VOTES)
            profile = (counts + _VOTES) / (expected + _VOTES / common)
            profile /= (profile @ area)[:, None]
        return replace(self, field_profile=profile)

    def _geometry(self, sky: np.ndarray) -> np.ndarray:
        """(n, 2, 3) the change in proper motion from the origin, per unit of ``velocity``."""
        return np.nan_to_num(_triad(sky)[:, :2] @ _triad(self.origin).T - np.eye(2, 3))

    def perspective(self, sky: np.ndarray) -> np.ndarray:
        """(n, 2) a member's proper motion at each position less that at the origin, mas/yr."""
        return self._geometry(sky) @ self.velocity

    def moving_with(
        self, motion: np.ndarray, sky: np.ndarray, proper_motions: np.ndarray, weights: np.ndarray
    ) -> "Sky":
        """With this mean ``motion`` and the radial motion that fits (n, 2) weighted members."""
        geometry = self._geometry(sky)
        residual = np.nan_to_num(proper_motions - motion[:2] - geometry[:, :, :2] @ motion[:2])
        lever, weights = geometry[:, :, 2], np.where(np.isnan(proper_motions), 0, weights)
        likely = _RADIAL_VELOCITY_SD * motion[2] / KM_PER_S if len(motion) > 2 else 0.0
        prior = max(likely, np.hypot(*motion[:2]), 1.0) ** -2
        radial = (weights * lever * residual).sum() / ((weights * lever**2).sum() + prior)
        return replace(self, velocity=np.array([*motion[:2], radial]))


def footprint(points: np.ndarray, core: float) -> np.ndarray:
    """(point, 3) quadrature over the area that (n, 2) ``points`` cover, finest within ``core``.

    The area is their convex hull, less any hole that a uniform scatter would not leave.
    """
    if len(points) < 20 or np.linalg.matrix_rank(points - points.mean(axis=0)) < 2:
        raise InputError("The positions do not cover an area of sky. Fit without --sky.")
    edges = ConvexHull(points).equations
    tree = KDTree(points)
    # The sparse quartile sets the spacing, so that the cluster does not make the field look empty.
    sample = points[:: len(points) // 5000 + 1]
    hole = 1.7 * np.percentile(tree.query(sample, k=5)[0][:, -1], 85)

    reach = np.arcsinh(np.hypot(*points.T).max() / (core / 2))
    radii = core / 2 * np.sinh(np.linspace(0, reach, _RINGS * _SAMPLES + 1))
    radius = np.sqrt((radii[1:] ** 2 + radii[:-1] ** 2) / 2)
    angle = (np.arange(_SECTORS * _SAMPLES) + 0.5) * 2 * np.pi / (_SECTORS * _SAMPLES)
    fine = radius[:, None, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    inside = (fine @ edges[:, :2].T + edges[:, 2] <= 0).all(axis=-1) & (tree.query(fine)[0] < hole)
    area = inside * np.diff(radii**2)[:, None]

    def by_cell(values: np.ndarray) -> np.ndarray:
        return (
            (area * values).reshape(_RINGS, _SAMPLES, _SECTORS, _SAMPLES).sum(axis=(1, 3)).ravel()
        )

    weight = by_cell(np.ones(1))
    used = weight > 0
    r, theta = (by_cell(x)[used] / weight[used] for x in (radius[:, None], angle))
    return np.column_stack([r * np.cos(theta), r * np.sin(theta), weight[used] / weight.sum()])
