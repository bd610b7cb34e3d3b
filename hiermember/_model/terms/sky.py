"""Where members lie on the sky: the profile of King (1962), or of Elson, Fall & Freeman (1987)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._model.fixed.maps import deproject, project
from hiermember._model.fixed.sky import near_places
from hiermember._model.priors import Prior, Start, log_normal, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import product, pt, scattered
from hiermember._model.term import Dimensions, Drawn, Parameters, Setting, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame


class Profile(Term):
    """A member's density on the sky at its magnitude, over that of a uniform field.

    A member between the bright and the faint ones follows a blend of their profiles. Where the
    selection varies over the sky, that is thinned by it and normalised again.
    """

    name = "sky"
    free: ClassVar[Dimensions] = {
        "sky_centre": ("direction",),
        **dict.fromkeys(("core_radius", "profile_slope", "segregation"), ()),
        "ellipticity": ("polarisation",),
        **dict.fromkeys(("tidal_radius", "corona"), ()),
    }
    neutral: ClassVar = {"core_radius": 1.0, "profile_slope": 1.0, "tidal_radius": 1e30}
    lopsided = "core_radius", "tidal_radius"
    columns: ClassVar = {
        "located": "lvector",  # (k,) the places of the candidates whose positions count
        "east": "dvector",  # (k,) those positions on the model's map, deg
        "north": "dvector",
        "blend": "dmatrix",  # (2, k) how far each counts as a bright and as a faint member
        "area_east": "dvector",  # (point,) a quadrature over the table's footprint
        "area_north": "dvector",
        "area_shares": "dvector",
        "area_chances": "dmatrix",  # (2 · magnitude, 2 · point) the selection there
        "to_selected": "dmatrix",  # (k, 2 · magnitude) from its means to each source's
    }

    def labels(self, frame: Frame) -> dict[str, Any]:
        return {"direction": ("east", "north"), "polarisation": ("plus", "cross")}

    def priors(self, start: Start) -> dict[str, Prior]:
        if not (sky := start.frame.sky):
            return {}
        radius, chosen = start.guess["radius"], {"segregation": normal(0, 1)}
        chosen |= {"sky_centre": normal(0, radius / 2), "core_radius": log_normal(radius, 0.8)}
        if sky.profile:
            chosen["ellipticity"] = normal(0, 0.35)
        if sky.profile != "king":
            return chosen | {"profile_slope": log_normal(1.7, 0.3)}
        # A corona that could hold half of the members would change places with the profile.
        chosen["corona"] = log_normal(0.01, 0.5)
        return chosen | {"tidal_radius": log_normal(6 * radius, 0.8)}

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        if not frame.sky or sources.sky is None:
            nobody = np.empty(0, np.int64), *np.empty((2, 0)), np.empty((2, 0))
            anywhere = *np.ones((3, 1)), np.eye(2), np.empty((0, 2))
            return dict(zip(self.columns, (*nobody, *anywhere), strict=True))
        sky, located = frame.sky, np.flatnonzero(np.isfinite(sources.sky).all(axis=1))
        magnitudes = sources.data.values[located, frame.selection.reference]
        points, blend = project(sources.sky[located], sky.origin), sky.blend(magnitudes)
        chances, weights = sky.selection_at(magnitudes, points)
        selection = np.kron(np.eye(2), chances), np.hstack([x[:, None] * weights for x in blend])
        arrays = located, *points.T, blend, *sky.area.T, *selection
        return dict(zip(self.columns, arrays, strict=True))

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        on_area = stars.area_shares * profiles(p, stars.area_east, stars.area_north)
        means = on_area.sum(axis=1)[:, None]
        density = (stars.blend * profiles(p, stars.east, stars.north) / means).sum(axis=0)
        # For the bright and the faint, the share that is selected at each magnitude of a grid.
        kept = product(stars.area_chances, (on_area / means).ravel())
        return scattered(pt.log(density / product(stars.to_selected, kept)), stars.located, stars)

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        frame, _, places, rng = setting
        if not (sky := frame.sky) or places is None:
            return drawn
        density = profiles(p, places[:, 0], places[:, 1], np)
        density /= density.sum(axis=1, keepdims=True)
        # Members are drawn in groups of about one magnitude.
        magnitudes = drawn.values[:, frame.selection.reference]
        levels = np.round(np.clip(magnitudes, *sky.magnitudes + np.array([-3, 3])) * 2) / 2
        chosen, nearest = np.empty((len(levels), 2)), sky.nearest_points(places)
        for level in np.unique(levels):
            own, rows = sky.blend(level) @ density * sky.chances_at(level)[nearest], levels == level
            chosen[rows] = near_places(places, own, rows.sum(), rng)
        return drawn._replace(like=drawn.like._replace(sky=deproject(chosen, sky.origin)))


def squared_radii(p: Parameters, east: Any, north: Any) -> Any:
    """The squared semi-major axis of the ellipse through each point, at degrees east and north.

    ``ellipticity`` is (1 / q − q) / 2 for an axis ratio q, times the cosine and the sine of twice
    the position angle. Unlike q and the angle, these two are well defined for a round cluster.
    """
    x, y = east - p["sky_centre"][0], north - p["sky_centre"][1]
    plus, cross = p["ellipticity"][0], p["ellipticity"][1]
    size = (plus**2 + cross**2 + 1e-12) ** 0.5
    mean = (1 + size**2) ** 0.5
    return (mean + size) * ((mean + plus) * x**2 + (mean - plus) * y**2 - 2 * cross * x * y)


def profiles(p: Parameters, east: Any, north: Any, xp: Any = pt) -> Any:
    """(2, point) the density of bright and of faint members. ``xp`` is NumPy for arrays.

    King's has a slope of 1 and ends at the tidal radius, but for a faint corona. The other has no
    end, and is Plummer's at a slope of 2.
    """
    core = (p["core_radius"] * xp.exp(p["segregation"] * np.array([[-0.5], [0.5]]))) ** 2
    squared, tidal = squared_radii(p, east, north), p["tidal_radius"] ** 2

    def root(x: Any) -> Any:
        return xp.exp(-p["profile_slope"] / 2 * xp.log(1 + x / core))

    # King's integral, over π, makes ``corona`` the members in it for each one in the profile.
    edge = (1 + tidal / core) ** -0.5
    within = core * (4 * edge - edge**2 - 3 - 2 * xp.log(edge))
    corona = p["corona"] * within / tidal / (1 + squared / tidal) ** 2
    return xp.maximum(root(squared) - root(tidal), 0) ** 2 + corona


def selected(p: Parameters, area: np.ndarray, blend: np.ndarray, chances: np.ndarray) -> Any:
    """(magnitude,) the share of members that (magnitude, point) ``chances`` keep on an ``area``."""
    on_area = profiles(p, area[:, 0], area[:, 1], np) * area[:, 2]
    return (blend * (on_area @ chances.T) / on_area.sum(axis=1)[:, None]).sum(axis=0)
