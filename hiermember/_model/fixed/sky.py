"""The table's footprint on the sky, and how the field is spread over it."""

from dataclasses import dataclass, field, replace
from math import isqrt
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import project

_PLACES = 100_000  # from which simulated sources take their positions
# The most that the field rises on its map, and in a ring. Crowding only thins it, so a field that
# peaked on the cluster would be the cluster's own core, badly measured in the crowd.
_DENSEST, _DENSEST_RING = 10.0, 2.0
_VOTES = 10.0  # the weight of the prior on the density in a ring, in sources


@dataclass(frozen=True)
class Sky:
    """What the sky term holds fixed.

    A field component's density, over a uniform one's, is a coarse map times a radial profile. Both
    are linear between their points, and empty where the field is even.

    Attributes
    ----------
    origin : (2,) right ascension and declination, deg.
    area : (point, 3) east, north (deg) and share of the footprint's area.
    magnitudes : (2,) the reference magnitudes of a bright and of a faint member.
    rings : (ring,) distances from the origin, deg.
    field_profile : (field_component, ring) for crowding, or another cluster behind this one.
    field_map : (field_component, cell) on a square grid over the footprint, for patchy dust.
    known_profiles : (cluster, 5) in place of both for the last components, which are other
        clusters: the east, north, core radius and slope of a profile, and its central density.
    profile : the members', ``king`` or ``eff``; empty for the round one of ``sky=True``.
    chances, chance_magnitudes : (magnitude, point) a user's selection function over the footprint,
        and the (magnitude,) grid of it; empty if there is none.
    """

    origin: np.ndarray
    area: np.ndarray
    magnitudes: np.ndarray
    rings: np.ndarray = field(default_factory=lambda: np.empty(0))
    field_profile: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    field_map: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    known_profiles: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    profile: str = ""
    chances: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    chance_magnitudes: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def reach(self) -> float:
        """The radius about the origin that holds nine tenths of the footprint, deg."""
        radii = np.hypot(*self.area[:, :2].T)
        return float(np.quantile(radii, 0.9, weights=self.area[:, 2], method="inverted_cdf"))

    def blend(self, magnitudes: np.ndarray) -> np.ndarray:
        """(2, n) how far members of these magnitudes count as bright and as faint."""
        faint = np.nan_to_num(np.interp(magnitudes, self.magnitudes, [0, 1]), nan=0.5)
        return np.array([1 - faint, faint])

    @property
    def is_uneven(self) -> bool:
        """Whether a user's selection varies over the footprint."""
        return bool(self.chances.size and np.ptp(self.chances, axis=1).any())

    def nearest_points(self, points: np.ndarray) -> np.ndarray:
        """(n,) the points of ``area`` whose selection (n, 2) points share."""
        if not self.is_uneven:
            return np.zeros(len(points), int)
        return np.asarray(KDTree(self.area[:, :2]).query(points)[1])

    def chances_at(self, magnitudes: Any) -> np.ndarray:
        """(..., point) a user's selection at these magnitudes; 1 if there is none."""
        if not self.chances.size:
            return np.ones((*np.shape(magnitudes), len(self.area)))
        hats = _hats(np.ravel(magnitudes), self.chance_magnitudes)
        return (hats @ self.chances).reshape(*np.shape(magnitudes), -1)

    def selection_at(self, magnitudes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The (magnitude, point) chances, and (n, magnitude) weights for n sources.

        They interpolate to each source's magnitude, and are divided by its own chance.
        """
        if not self.is_uneven:
            return np.ones((1, len(self.area))), np.ones((len(points), 1))
        hats = _hats(np.nan_to_num(magnitudes, nan=self.magnitudes.mean()), self.chance_magnitudes)
        own = (hats * self.chances.T[self.nearest_points(points)]).sum(axis=1, keepdims=True)
        return self.chances, hats / own

    def ring_weights(self, points: np.ndarray) -> np.ndarray:
        """(n, ring) interpolation weights of (n, 2) points; NaN without a position."""
        return _hats(np.hypot(*points.T), self.rings)

    def cell_weights(self, points: np.ndarray, cells: int) -> np.ndarray:
        """(n, cell) the same for the map. A source without a position is spread over it."""
        low, high = self.area[:, :2].min(axis=0), self.area[:, :2].max(axis=0)
        east, north = map(_hats, points.T, np.linspace(low, high, isqrt(cells)).T)
        weights = (east[:, :, None] * north[:, None, :]).reshape(len(points), cells)
        if np.isnan(points).any():
            weights[np.isnan(points).any(axis=1)] = self.cell_areas(cells)
        return weights

    def cell_areas(self, cells: int) -> np.ndarray:
        """(cell,) shares of the footprint."""
        return np.asarray(self.area[:, 2] @ self.cell_weights(self.area[:, :2], cells))

    def field_ratios(self, sky: np.ndarray) -> np.ndarray:
        """(n, field_component) each component's density at (n, 2) positions, over uniform."""
        points, ratios = project(sky, self.origin), np.ones((len(sky), 1))
        if self.field_map.size:
            ratios = self.cell_weights(points, self.field_map.shape[1]) @ self.field_map.T
        if self.field_profile.size:
            profile = self.ring_weights(points) @ self.field_profile.T
            ratios = ratios * np.nan_to_num(profile, nan=1.0)
        if len(known := self.known_profiles):
            ratios[:, -len(known) :] = known_ratios(known, points)
        return ratios

    def with_field_profile(self, sky: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> "Sky":
        """With the radial profiles that fit field sources.

        ``shares`` are (n, field_component) without such profiles, and ``weights`` (n,).
        """
        located, points = np.isfinite(sky).all(axis=1), self.area[:, :2]
        hats = self.ring_weights(project(sky[located], self.origin))
        mapped = self.field_map @ self.cell_weights(points, self.field_map.shape[1]).T
        areas = (mapped * self.area[:, 2]) @ self.ring_weights(points)
        even = np.ones((shares.shape[1], len(self.rings)))
        profile = fit_unevenness(
            even, hats, areas, shares[located], weights[located], 20, _DENSEST_RING
        )
        return replace(self, field_profile=profile)


def known_ratios(profiles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(n, cluster) the density over uniform of (cluster, 5) ``known_profiles`` at (n, 2) points."""
    squared = ((points[:, None] - profiles[:, :2]) ** 2).sum(axis=2) / profiles[:, 2] ** 2
    return np.asarray(np.nan_to_num(profiles[:, 4] / (1 + squared) ** profiles[:, 3], nan=1.0))


def map_cells(
    sky: Sky | None, positions: np.ndarray | None, n: int, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """(n, cell) weights in a square map with ``side`` points a side, and the cells' areas."""
    if sky is None or positions is None:
        return np.empty((n, 0)), np.empty(0)
    return sky.cell_weights(project(positions, sky.origin), side**2), sky.cell_areas(side**2)


def fit_unevenness(
    start: np.ndarray,
    hats: np.ndarray,
    areas: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
    steps: int,
    densest: float = _DENSEST,
) -> np.ndarray:
    """(component, point) densities over a uniform one's, by EM from ``start``.

    ``hats`` are (n, point) interpolation weights, and ``areas`` their means over the footprint.
    A point may stand for few sources of a component, so each is shrunk towards the whole field's
    density there, and that towards a uniform one.
    """
    density = start
    for _ in range(steps):
        scale = weights / np.einsum("np,np->n", shares @ density, hats)
        counts = density * (shares.T @ (scale[:, None] * hats))
        expected = counts.sum(axis=1, keepdims=True) * areas
        common = (counts.sum(axis=0) + _VOTES) / (expected.sum(axis=0) + _VOTES)
        density = (counts + _VOTES) / (expected + _VOTES / common)
        density = np.minimum(density, densest)
        density /= (density * areas).sum(axis=1, keepdims=True)
    return density


def _hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(x, knots, y) for y in np.eye(len(knots))])


def even_places(sky: Sky | None, positions: np.ndarray | None) -> np.ndarray | None:
    """(place, 2) degrees east and north, spread evenly over the area of (n, 2) positions."""
    if sky is None or positions is None:
        return None
    points = project(positions[np.isfinite(positions).all(axis=1)], sky.origin)
    tried = np.random.default_rng(0).uniform(points.min(0), points.max(0), (_PLACES, 2))
    return tried[Footprint.of(points).covers(tried)]


def near_places(
    places: np.ndarray, density: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """(n, 2) points near such ``places``, drawn by their ``density``."""
    spacing = np.array([x.std() for x in places.T]) / np.sqrt(len(places))
    return rng.normal(rng.choice(places, n, p=density / density.sum()), spacing)


def footprint(points: np.ndarray, core: float) -> np.ndarray:
    """(point, 3) quadrature over the area that (n, 2) ``points`` cover, finest within ``core``."""
    area = Footprint.of(points).quadratures(core)[0]
    return np.asarray(area / [1, 1, area[:, 2].sum()])
