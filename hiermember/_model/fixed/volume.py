"""The part of space that a table covers, and where its sources lie in it.

Vectors are heliocentric and Galactic, in pc and km/s, with x towards the Galaxy's centre and y
along its rotation.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from hiermember._errors import InputError
from hiermember._kernels.threads import chunks
from hiermember._measurements import Measurements
from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import TO_GALACTIC, angles, deproject, project, triad
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.sky import known_ratios
from hiermember._model.sources import Sources

# km/s for each pc, from Oort's A − B. A star ahead on the cluster's orbit has turned inwards, and
# one further in with the same angular momentum moves faster.
TIDAL_SHEAR = 0.027 * np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]])
_CELLS, _SHELLS = 128, 200
_FARTHEST = 10.0  # times the cluster's distance; any source beyond is taken to lie there
_DEPTH = 0.1  # of the cluster's parallax, within which a poor parallax is drawn towards it


def galactic_triad(sky: np.ndarray) -> np.ndarray:
    """(..., 3, 3) Galactic unit vectors east, north and outwards at (..., 2) positions."""
    return triad(sky) @ TO_GALACTIC.T


def directions(places: np.ndarray) -> np.ndarray:
    """(..., 2) the right ascension and declination of (..., 3) Galactic vectors, deg."""
    return angles(places @ TO_GALACTIC)


@dataclass(frozen=True)
class Volume:
    """The convex hull of the sources in space, less any gap on the sky, as a bundle of rays.

    Attributes
    ----------
    centre, velocity : (3,) the cluster's, as the start first found them. The sequence's magnitudes
        are those of a star at that distance.
    zero_point : measured less true parallax, mas.
    bounds : (2, 2) the least and the greatest degrees east and north, on a map around the centre.
    ranges : (2, cell, cell) where the ray through each cell enters and leaves, pc; 0 if it misses.
    shells : (shell,) distances that span those of the sources, pc.
    thinning : (2, point) distance moduli from the centre's, and the share of members that are
        bright enough for the table at each.
    nodes : (node, 5) a quadrature around the cluster: its places, its weights, and those times the
        share of members there that the table would hold.
    known_profiles : of other clusters, as ``Sky`` has them.
    """

    centre: np.ndarray
    velocity: np.ndarray
    zero_point: float
    bounds: np.ndarray
    ranges: np.ndarray
    shells: np.ndarray
    thinning: np.ndarray = field(default_factory=lambda: np.array([[0.0], [1.0]]))
    nodes: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    known_profiles: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))

    @classmethod
    def of(
        cls, sources: Sources, centre: np.ndarray, velocity: np.ndarray, zero_point: float
    ) -> "Volume":
        """That which these sources fill."""
        assert sources.sky is not None
        origin, parallaxes = directions(centre), sources.data.values[:, 2] - zero_point
        known = np.isfinite(sources.sky).all(axis=1) & np.isfinite(parallaxes)
        distances = 1000 / np.maximum(parallaxes[known], 1000 / _FARTHEST / np.linalg.norm(centre))
        points = project(sources.sky[known], origin)
        try:
            sides = ConvexHull(galactic_triad(sources.sky[known])[:, 2] * distances[:, None])
        except QhullError:
            raise InputError(
                "The sources do not fill a volume of space. Fit with --profile king."
            ) from None
        bounds = np.array([points.min(axis=0), points.max(axis=0)])
        cells = _places(bounds, np.indices((_CELLS, _CELLS)).reshape(2, -1).T + 0.5)
        covered, ranges = Footprint.of(points).covers(cells), np.zeros((2, len(cells)))
        rays = galactic_triad(deproject(cells[covered], origin))[:, 2]
        ranges[:, covered] = np.hstack(
            [_crossings(rays[part], sides.equations) for part in chunks(len(rays), 1000)]
        )
        ends = np.quantile(distances, [0.002, 0.998]) * [1.02, 0.98]
        shells = np.geomspace(ends.min(), ends.max(), _SHELLS)
        return cls(centre, velocity, zero_point, bounds, ranges.reshape(2, _CELLS, -1), shells)

    @cached_property
    def origin(self) -> np.ndarray:
        """(2,) the centre's right ascension and declination, deg."""
        return directions(self.centre)

    @cached_property
    def distance(self) -> float:
        """The centre's, pc."""
        return float(np.linalg.norm(self.centre))

    @cached_property
    def _slices(self) -> np.ndarray:
        """(shell + 1, cell) bool: the cells that each shell has in the volume, and then any has."""
        near, far = self.ranges.reshape(2, -1)
        inside = np.vstack([(near < self.shells[:, None]) & (self.shells[:, None] < far), far > 0])
        return np.where(inside.any(axis=1, keepdims=True), inside, far > 0)

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.asarray(self._slices.sum(axis=1))

    @property
    def solid_angle(self) -> float:
        """Of the table's footprint, sr."""
        cell = np.radians(np.diff(self.bounds, axis=0)[0] / self.ranges.shape[1:]).prod()
        return float(cell * self._counts[-1])

    def _shell(self, parallaxes: np.ndarray) -> np.ndarray:
        distances = 1000 / np.maximum(parallaxes - self.zero_point, 1e-6)
        place = np.interp(distances, self.shells, np.arange(len(self.shells)))
        return np.nan_to_num(place, nan=len(self.shells)).round().astype(int)

    def field_ratios(self, parallaxes: np.ndarray) -> np.ndarray:
        """(n,) the field's density on the sky at each parallax, over that of a uniform one.

        At each distance the field is spread evenly over that part of the sky which the table holds.
        """
        return np.asarray(self._counts[-1] / self._counts[self._shell(parallaxes)])

    def field_places(self, parallaxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(n, 2) positions from that density."""
        shell, cells = self._shell(parallaxes), np.nonzero(self._slices)[1]
        first = np.cumsum(self._counts) - self._counts
        chosen = cells[first[shell] + rng.integers(self._counts[shell])]
        steps = np.transpose(np.unravel_index(chosen, self.ranges.shape[1:]))
        points = _places(self.bounds, steps + rng.random(steps.shape))
        # A cell at the rim of a map of the whole sky reaches beyond it.
        points /= np.maximum(np.radians(np.hypot(*points.T)) / 1.9999, 1)[:, None]
        return deproject(points, self.origin)

    def known_places(self, cluster: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """(n, 2) positions from the profile of one of the other clusters."""
        cells = np.argwhere(self.ranges[1] > 0).repeat(4, axis=0)
        points = _places(self.bounds, cells + rng.random(cells.shape))
        density = known_ratios(self.known_profiles, points)[:, cluster]
        return deproject(rng.choice(points, n, p=density / density.sum()), self.origin)

    def holds(self, places: np.ndarray) -> np.ndarray:
        """(n,) bool: which of (n, 3) places lie within."""
        low, high = self.bounds
        steps = (project(directions(places), self.origin) - low) / (high - low)
        cells = (steps * self.ranges.shape[1:]).astype(int).clip(0, len(self.ranges[0]) - 1)
        (near, far), distances = self.ranges[:, *cells.T], np.linalg.norm(places, axis=1)
        on_the_map = ((steps >= 0) & (steps < 1)).all(axis=1)
        return np.asarray(on_the_map & (near < distances) & (distances < far))

    def moduli(self, distances: np.ndarray) -> np.ndarray:
        """Magnitudes by which stars at these distances are fainter than at the centre's."""
        return np.asarray(5 * np.log10(distances / self.distance))

    def bright_enough(self, distances: np.ndarray) -> np.ndarray:
        """The share of members that the table would hold at these distances."""
        return np.asarray(np.interp(self.moduli(distances), *self.thinning))

    def distances(self, data: Measurements) -> np.ndarray:
        """(n,) about where each source lies if it is a member, by its parallax alone, pc."""
        own = 1000 / self.distance
        trust = 1 / (1 + data.variance[:, 2] / (_DEPTH * own) ** 2)
        step = np.nan_to_num(trust * (data.values[:, 2] - self.zero_point - own))
        return np.asarray(1000 / np.maximum(own + step, own / _FARTHEST))

    def axes(self, sky: np.ndarray | None, n: int) -> np.ndarray:
        """(n, 3, 3) each source's ``galactic_triad``; the centre's if it has no position."""
        sky = np.full((n, 2), np.nan) if sky is None else sky
        return galactic_triad(np.where(np.isnan(sky).any(axis=1)[:, None], self.origin, sky))

    def places(self, sources: Sources) -> np.ndarray:
        """(n, 3) at those ``distances``."""
        outwards = self.axes(sources.sky, len(sources.data))[:, 2]
        return np.asarray(outwards * self.distances(sources.data)[:, None])

    @cached_property
    def motion(self) -> np.ndarray:
        """(2,) the proper motion of the centre, mas/yr."""
        sideways = galactic_triad(self.origin)[:2] @ self.velocity
        return np.asarray(sideways * 1000 / KM_PER_S / self.distance)

    def relative(self, sources: Sources, grey: np.ndarray) -> Sources:
        """With the magnitudes and the proper motions that each would have at the centre.

        A motion is the centre's, plus what the source has beyond a star of the tidal tails at its
        own place. The parallaxes stay as they are.
        """
        data, axes = sources.data, self.axes(sources.sky, len(sources.data))
        distances = self.distances(data)
        flow = self.velocity + (axes[:, 2] * distances[:, None] - self.centre) @ TIDAL_SHEAR.T
        expected = np.einsum("nij,nj->ni", axes[:, :2], flow) * 1000 / KM_PER_S / self.distance
        scale = distances[:, None] / self.distance
        doubt = np.fmin(data.variance[:, 2] * (distances / 1000) ** 2, _DEPTH**2)[:, None]
        values, variance = data.values.copy(), data.variance.copy()
        values[:, :2] = self.motion + scale * values[:, :2] - expected
        variance[:, :2] = scale**2 * variance[:, :2] + doubt * expected**2
        values[:, 3:] -= np.outer(self.moduli(distances), grey)
        data = replace(data, values=values, variance=variance, covariance=0 * data.covariance)
        return sources._replace(data=data)


def _places(bounds: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(n, 2) degrees east and north, from (n, 2) places in units of cells."""
    return np.asarray(bounds[0] + steps * (bounds[1] - bounds[0]) / _CELLS)


def _crossings(rays: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """(2, n) where (n, 3) rays from the Sun enter and leave a hull of (side, 4) planes."""
    outwards = rays @ sides[:, :3].T
    met = -sides[:, 3] / np.where(outwards == 0, 1e-300, outwards)
    near = np.where(outwards < 0, met, 0).max(axis=1, initial=0)
    far = np.where(outwards >= 0, met, np.inf).min(axis=1)
    return np.asarray(np.array([near, far]) * (near < far))
