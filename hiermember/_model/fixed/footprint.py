"""The part of the sky that a table covers, and the gaps in it.

A download that stopped early, a missing tile or a mask leaves room for circles with no star in
them, far larger than the spacing of the stars around. A gap is a chain of such circles that should
have held dozens of stars. The circles shrink with that spacing, so they follow a notch right into
the cluster's core, where its edge matters most. A download may also leave a few stars beyond
its sharp edge, so a gap spreads over the circles beside it that are far too large for the field.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, Delaunay, KDTree

from hiermember._errors import InputError
from hiermember._model.fixed.outline import circumcentres, depth_in, outline_of

_RINGS, _SECTORS, _SAMPLES = 28, 16, 8
_MOST_STARS = 20_000  # among which gaps are sought
_TRIANGLES, _NEIGHBOURS = 30, 8  # that give the density at a star, and stars that at a circle
_RING_STARS = 20
_MEDIAN_TRIANGLE = 0.38  # a random scatter's median Delaunay triangle, in the area of one star
_EMPTY = 6.0  # stars that an empty circle should have held, to be part of a gap
_GAP = 45.0  # the same for a whole gap
_CROWDED = 3.0  # times the field's density; crowding itself empties places that are denser
_UNEVEN = 1.3  # times the mean density at its radius that a gap may have held
_THIN = 3.0  # times fewer stars than the field's, in a part that a gap spreads over
_OVERSHOOT = 0.55  # spacings by which the circles reach past a straight edge, on average
_STEPS = np.arange(40)
_DISC = np.sqrt((_STEPS + 0.5) / len(_STEPS)) * np.exp(1j * np.pi * (3 - 5**0.5) * _STEPS)


class Circles(NamedTuple):
    """(circle, 2) centres and (circle,) radii."""

    centres: np.ndarray
    radii: np.ndarray

    def take(self, rows: np.ndarray) -> "Circles":
        """The given circles."""
        return Circles(self.centres[rows], self.radii[rows])

    def samples(self) -> np.ndarray:
        """(circle, sample, 2) places spread evenly over each."""
        return self.centres[:, None] + self.radii[:, None, None] * np.c_[_DISC.real, _DISC.imag]

    def holding(self, places: np.ndarray) -> np.ndarray:
        """(...,) for (..., 2) places, a circle that holds each, if any does."""
        # In this third dimension, the nearest has the least squared distance less squared radius.
        lifted = np.c_[self.centres, np.sqrt(self.radii.max() ** 2 - self.radii**2)]
        return np.asarray(KDTree(lifted).query(np.insert(places, 2, 0, axis=-1))[1])


@dataclass(frozen=True)
class Footprint:
    """On a flat map, in degrees.

    Attributes
    ----------
    hull : the convex hull of the stars.
    outline : the cone or the box that they were cut from.
    gaps : the circles that make up the gaps within it.
    stars, spacing : the stars, or a sample of them, and the (star,) mean spacing around each.
    """

    hull: ConvexHull
    outline: ConvexHull
    gaps: Circles
    stars: KDTree
    spacing: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "Footprint":
        """That of (n, 2) points, of which any may be NaN."""
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) < 20 or np.linalg.matrix_rank(points - points.mean(axis=0)) < 2:
            raise InputError("The positions do not cover an area of sky. Fit without --sky.")
        hull, rng = ConvexHull(points), np.random.default_rng(0)
        if len(points) > _MOST_STARS:
            points = rng.choice(points, _MOST_STARS, replace=False)
        stars = KDTree(points := np.unique(points, axis=0))
        if len(points) < 2 * _GAP:
            return cls(hull, hull, Circles(np.empty((0, 2)), np.empty(0)), stars, np.empty(0))
        triangles = points[Delaunay(points).simplices]
        areas = abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])) / 2
        # The few triangles that span a gap do not move the median, so it holds up to the edge.
        nearest = KDTree(triangles.mean(axis=1)).query(points, k=_TRIANGLES)[1]
        density = _MEDIAN_TRIANGLE / np.median(areas[nearest], axis=1).clip(1e-20)
        field = float(np.quantile(density, 0.5, weights=1 / density, method="inverted_cdf"))
        outline = outline_of(points, field)
        centres = np.vstack([circumcentres(triangles), _around(outline, field**-0.5)])
        centres = centres[depth_in(outline, centres) >= 0]
        gaps = _gaps(centres, stars, density, field, outline)
        if len(gaps.radii):
            gaps = _spread(gaps, centres, stars, density, field, outline)
        # There each star that is left stands for its share of the field's area.
        spacing = np.where(density < field / _THIN, field, density) ** -0.5
        return cls(hull, outline, gaps, stars, spacing)

    @property
    def has_gaps(self) -> bool:
        """Whether any part of the outline is missing."""
        return bool(len(self.gaps.radii))

    def covers(self, places: np.ndarray) -> np.ndarray:
        """(...,) bool: which of (..., 2) places the table covers."""
        return np.asarray((depth_in(self.hull, places) >= 0) & ~self.lacks(places))

    def lacks(self, places: np.ndarray) -> np.ndarray:
        """(...,) bool: which of them lie in a gap."""
        lacking = np.zeros(places.shape[:-1], bool)
        if self.has_gaps:
            centres, radii = self.gaps.take(self.gaps.holding(places))
            depth = radii - np.linalg.norm(places - centres, axis=-1)
            near = (depth > 0) & (depth_in(self.outline, places) >= 0)
            margin = _OVERSHOOT * self.spacing[self.stars.query(places[near])[1]]
            lacking[near] = (depth[near] > margin) | (depth_in(self.hull, places[near]) < 0)
        return lacking

    def quadratures(self, core: float) -> tuple[np.ndarray, np.ndarray]:
        """(point, 3) east, north and square degrees of what is covered, and of the gaps.

        The points lie closest within ``core`` of the map's origin.
        """
        shapes = (self.hull, self.outline) if self.has_gaps else (self.hull,)
        farthest = max(np.hypot(*x.points[x.vertices].T).max() for x in shapes)
        steps = np.linspace(0, np.arcsinh(farthest / (core / 2)), _RINGS * _SAMPLES + 1)
        radii, turns = core / 2 * np.sinh(steps), _SECTORS * _SAMPLES
        radius = np.sqrt((radii[1:] ** 2 + radii[:-1] ** 2) / 2)
        angle = (np.arange(turns) + 0.5) * 2 * np.pi / turns
        fine = radius[:, None, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)

        def gathered(within: np.ndarray) -> np.ndarray:
            area = within * np.pi * np.diff(radii**2)[:, None] / turns
            weight, r, theta = (
                (area * x).reshape(_RINGS, _SAMPLES, _SECTORS, _SAMPLES).sum(axis=(1, 3)).ravel()
                for x in (1, radius[:, None], angle)
            )
            r, theta, weight = (x[weight > 0] for x in (r, theta, weight))
            r, theta = r / weight, theta / weight
            return np.column_stack([r * np.cos(theta), r * np.sin(theta), weight])

        return gathered(self.covers(fine)), gathered(self.lacks(fine))


def _around(shape: ConvexHull, step: float) -> np.ndarray:
    """(place, 2) just within a shape's edge, about ``step`` apart."""
    corners = shape.points[[*shape.vertices, shape.vertices[0]]]
    corners = corners + 1e-6 * (corners.mean(axis=0) - corners)
    way = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    at = np.linspace(0, way[-1], min(int(way[-1] / step), 2000), endpoint=False)
    return np.column_stack([np.interp(at, way, x) for x in corners.T])


def _gaps(
    centres: np.ndarray, stars: KDTree, density: np.ndarray, field: float, outline: ConvexHull
) -> Circles:
    """The empty circles about (n, 2) ``centres`` that join into gaps."""
    distances, nearest = stars.query(centres, k=_NEIGHBOURS)
    circles, around = Circles(centres, distances[:, 0]), np.median(density[nearest], axis=1)
    large = around * np.pi * circles.radii**2 > _EMPTY
    circles, around = circles.take(large), around[large]
    areas = (depth_in(outline, circles.samples()) >= 0) * np.pi * circles.radii[:, None] ** 2
    areas /= len(_DISC)
    large = around * areas.sum(axis=1) > _EMPTY
    circles, around, areas = circles.take(large), around[large], areas[large]
    if not (n := len(around)):
        return circles
    # Where circles overlap, the area counts for one of them.
    own = areas * (circles.holding(circles.samples()) == np.arange(n)[:, None])
    # In a table of little but members, the outskirts are empty by nature.
    usual = _by_radius(stars.data, stars.data[density.argmax()], outline, circles.samples())
    expected = np.minimum(np.minimum(around, _CROWDED * field)[:, None], _UNEVEN * usual)
    chain = _chains(circles)
    missing = np.bincount(chain, (own * expected).sum(axis=1))
    return circles.take(missing[chain] > _GAP)


def _spread(
    gaps: Circles,
    centres: np.ndarray,
    stars: KDTree,
    density: np.ndarray,
    field: float,
    outline: ConvexHull,
) -> Circles:
    """The gaps, with the empty circles of any thinned part that joins them."""
    distances, nearest = stars.query(centres, k=_NEIGHBOURS)
    usual = _by_radius(stars.data, stars.data[density.argmax()], outline, centres)
    expected = np.minimum(field, _UNEVEN * usual)
    thin = np.median(density[nearest], axis=1) < expected / _THIN
    thin |= expected * np.pi * distances[:, 0] ** 2 > _THIN * _EMPTY
    both = Circles(
        *map(np.concatenate, zip(gaps, (centres[thin], distances[thin, 0]), strict=True))
    )
    chain = _chains(Circles(both.centres, 2 * both.radii))  # here it is enough to touch
    return both.take(np.isin(chain, chain[: len(gaps.radii)]))


def _chains(circles: Circles) -> np.ndarray:
    """(circle,) labels that are equal for circles joined by one holding the next one's centre."""
    within = KDTree(circles.centres).query_ball_point(*circles)
    pairs = np.arange(len(within)).repeat([len(x) for x in within]), np.concatenate(within)
    links = coo_array((np.ones(len(pairs[0])), pairs))
    return np.asarray(connected_components(links, directed=False)[1])


def _by_radius(
    points: np.ndarray, centre: np.ndarray, outline: ConvexHull, places: np.ndarray
) -> np.ndarray:
    """(...,) the greatest mean density of (n, 2) points in rings at or beyond (..., 2) places."""
    radii = np.sort(np.hypot(*(points - centre).T))[::-1]
    step = max(_RING_STARS, len(radii) // 40)
    farthest = np.hypot(*(outline.points[outline.vertices] - centre).T).max()
    edges = np.append(farthest, radii[step::step])
    middles, turns = (edges[1:] + edges[:-1]) / 2, np.linspace(0, 2 * np.pi, 180, endpoint=False)
    rings = centre + middles[:, None, None] * np.c_[np.cos(turns), np.sin(turns)]
    within = (depth_in(outline, rings) >= 0).mean(axis=1).clip(1 / len(turns))
    density = np.maximum.accumulate(step / (-np.pi * np.diff(edges**2) * within).clip(1e-20))
    return np.asarray(np.interp(-np.linalg.norm(places - centre, axis=-1), -middles, density))
