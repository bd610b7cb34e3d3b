"""Members by their distance from the centre, and by their position angle."""

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import project
from hiermember._model.fixed.sky import Sky
from hiermember._model.frame import Frame
from hiermember._model.terms.sky import profiles
from hiermember._runs.checks.outcome import Outcome

_RINGS, _SECTORS, _STEPS = 120, 12, 6  # of the quadrature; a sector has so many steps in angle
_MEMBERS_A_BIN, _MOST_BINS = 15, 12
_GROUPS = 6  # of magnitude, in each of which members share a profile


class Cells:
    """Rings cut into sectors, about the centre at ``vector``, and the members expected in each.

    The expectation is an integral of the profile over the table's footprint. The generator's places
    would be too few in the core of a rich or a compact cluster.
    """

    def __init__(
        self, frame: Frame, sky: Sky, vector: np.ndarray, catalogue: Catalogue, likely: np.ndarray
    ) -> None:
        assert catalogue.sky is not None
        self._layout, p = frame.layout, frame.layout.unpack(vector)
        points = project(catalogue.sky, sky.origin)
        self._located = np.isfinite(points).all(axis=1)
        east, north = np.nan_to_num(points - p["sky_centre"]).T
        radius, scale = np.hypot(east, north), min(p["core_radius"], p["tidal_radius"]) / 2
        rings = scale * np.sinh(np.linspace(0, np.arcsinh(radius.max() / scale), _RINGS + 1))
        angles = (np.arange(_SECTORS * _STEPS) + 0.5) * 2 * np.pi / (_SECTORS * _STEPS)
        middles = np.sqrt((rings[1:] ** 2 + rings[:-1] ** 2) / 2)
        grid = middles[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])
        grid = grid + p["sky_centre"]
        area = Footprint.of(points).covers(grid) * np.diff(rings**2)[:, None]
        self._grid, self._area = grid.reshape(-1, 2), area.ravel()

        likely = likely & self._located
        count = int(np.clip(likely.sum() // _MEMBERS_A_BIN, 3, _MOST_BINS))
        inner = np.searchsorted(rings, np.quantile(radius[likely], np.arange(1, count) / count))
        self._starts = np.unique([0, *np.minimum(inner, _RINGS - 1)])
        self._radii = rings[[*self._starts, _RINGS]]
        sector = (np.arctan2(east, north) / (2 * np.pi) * _SECTORS // 1).astype(int) % _SECTORS
        self._cell = np.searchsorted(self._radii[1:-1], radius) * _SECTORS + sector

        magnitude = catalogue.data.values[:, frame.selection.reference]
        magnitude = np.nan_to_num(magnitude, nan=sky.magnitudes.mean())
        levels = np.quantile(magnitude[likely], np.linspace(0, 1, 2 * _GROUPS + 1))
        self._group = np.searchsorted(levels[2:-1:2], magnitude)
        self._blend = sky.blend(levels[1::2]).T
        self._seen = sky.chances_at(levels[1::2])[:, sky.nearest_points(self._grid)] * self._area

    def count(self, vector: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(3, ring, sector) the members ``rows``, as many placed by the model, and its mean."""
        east, north = self._grid.T
        density = profiles(self._layout.unpack(vector), east, north, xp=np)
        density = self._blend @ (density / (density @ self._area)[:, None]) * self._seen
        chances = density.reshape(_GROUPS, _RINGS, _SECTORS, _STEPS).sum(axis=3)
        chances = np.add.reduceat(chances, self._starts, axis=1).reshape(_GROUPS, -1)
        chances /= chances.sum(axis=1, keepdims=True)
        rows = rows[self._located[rows]]
        sizes = np.bincount(self._group[rows], minlength=_GROUPS)
        observed = np.bincount(self._cell[rows], minlength=chances.shape[1])
        counts = observed, rng.multinomial(sizes, chances).sum(axis=0), sizes @ chances
        return np.reshape(counts, (3, -1, _SECTORS))

    def outcomes(self, counts: np.ndarray) -> dict[str, Outcome]:
        """The checks of radius and of angle, from the (draw, 3, ring, sector) ``count`` of each."""

        def outcome(name: str, edges: np.ndarray, axis: int) -> Outcome:
            bins = {"quantity": np.full(len(edges) - 1, name), "low": edges[:-1], "high": edges[1:]}
            observed, replicated, expected = np.moveaxis(counts.sum(axis=axis), 1, 0)
            return Outcome(bins, observed, replicated, expected=expected)

        return {
            "radius": outcome("radius", self._radii, 3),
            "angle": outcome("angle", np.linspace(0, 360, _SECTORS + 1), 2),
        }
