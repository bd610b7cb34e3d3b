"""Where members lie on the sky: the profile of King (1962), or of Elson, Fall & Freeman (1987)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from hiermember._model.frame import Frame
from hiermember._model.ops import Product
from hiermember._model.priors import Prior, log_normal, normal
from hiermember._model.stars import Stars

NAMES = (
    *("sky_centre", "core_radius", "profile_slope", "segregation"),
    *("ellipticity", "tidal_radius", "corona"),
)


def priors(frame: Frame, guess: Mapping[str, Any]) -> dict[str, Prior]:
    """The priors of this term's variables. Half of the members lie within ``radius``."""
    if not frame.sky:
        return {}
    radius, chosen = guess["radius"], {"segregation": normal(0, 1)}
    chosen |= {"sky_centre": normal(0, radius / 2), "core_radius": log_normal(radius, 0.8)}
    if frame.sky.profile:
        chosen["ellipticity"] = normal(0, 0.35)
    if frame.sky.profile == "king":
        return chosen | {"tidal_radius": log_normal(6 * radius, 0.8), "corona": log_normal(0.01, 1)}
    return chosen | {"profile_slope": log_normal(1.7, 0.3)}


def squared_radii(p: Mapping[str, Any], east: Any, north: Any) -> Any:
    """The squared semi-major axis of the ellipse through each point, at degrees east and north.

    ``ellipticity`` is (1 / q − q) / 2 for an axis ratio q, times the cosine and the sine of twice
    the position angle. Unlike q and the angle, these two are well defined for a round cluster.
    """
    x, y = east - p["sky_centre"][0], north - p["sky_centre"][1]
    plus, cross = p["ellipticity"][0], p["ellipticity"][1]
    size = (plus**2 + cross**2 + 1e-12) ** 0.5
    mean = (1 + size**2) ** 0.5
    return (mean + size) * ((mean + plus) * x**2 + (mean - plus) * y**2 - 2 * cross * x * y)


def profiles(p: Mapping[str, Any], east: Any, north: Any, xp: Any = pt) -> Any:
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


def selected(p: Mapping[str, Any], area: np.ndarray, blend: np.ndarray, chances: np.ndarray) -> Any:
    """(magnitude,) the share of members that (magnitude, point) ``chances`` keep on an ``area``."""
    on_area = profiles(p, area[:, 0], area[:, 1], np) * area[:, 2]
    return (blend * (on_area @ chances.T) / on_area.sum(axis=1)[:, None]).sum(axis=0)


def log_density(p: Mapping[str, Any], stars: Stars) -> Any:
    """(n,) a member's log density on the sky at its magnitude, over that of a uniform field.

    A member between the bright and the faint ones follows a blend of their profiles. Where the
    selection varies over the sky, that is thinned by it and normalised again.
    """
    on_area = stars.area_shares * profiles(p, stars.area_east, stars.area_north)
    means = on_area.sum(axis=1)[:, None]
    density = (stars.blend * profiles(p, stars.east, stars.north) / means).sum(axis=0)
    # For the bright and the faint, the share that is selected at each magnitude of a grid.
    kept = Product()(stars.area_chances, (on_area / means).ravel())
    density /= Product()(stars.to_selected, kept)
    # pt.zeros would ask for the shape at once, and so lay out every row of a large table.
    return pt.inc_subtensor(pt.zeros_like(stars.log_field)[stars.located], pt.log(density))
