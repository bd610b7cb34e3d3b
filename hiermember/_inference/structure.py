"""What the draws say of the cluster's place, size and shape."""

from collections.abc import Mapping

import numpy as np

from hiermember._model.fixed.maps import deproject, gathered
from hiermember._model.frame import Frame
from hiermember._model.terms import sky

RADII = "core_radius", "half_number_radius", "tidal_radius"
_RINGS, _SECTORS = 60, 6
_FARTHEST = 100.0  # core radii to which a profile without an end is followed


def typical_magnitudes(magnitudes: np.ndarray, member: np.ndarray) -> np.ndarray:
    """Evenly spread quantiles of (n,) ``magnitudes``, for members with these probabilities."""
    seen, levels = np.isfinite(magnitudes), (np.arange(20) + 0.5) / 20
    weights = np.nan_to_num(member[seen]) + 1e-300
    return np.quantile(magnitudes[seen], levels, weights=weights, method="inverted_cdf")


def structure(
    draws: Mapping[str, np.ndarray], frame: Frame, magnitudes: np.ndarray
) -> dict[str, np.ndarray]:
    """The centre and the half-number radius, deg, and the shape, from (chain, draw, ...) ``draws``.

    ``magnitudes`` are the members' ``typical_magnitudes``.
    """
    if not frame.sky:
        return {}
    lead = draws["core_radius"].shape
    p = frame.layout.unpack(
        frame.layout.pack({k: draws[k] for k in sky.Profile.free if k in draws}, lead)
    )
    ra, dec = np.moveaxis(deproject(p["sky_centre"], frame.sky.origin), -1, 0)
    found = {"centre_ra": gathered(ra, frame.sky.origin[0]), "centre_dec": dec}
    seen = frame.sky.area, frame.sky.blend(magnitudes), frame.sky.chances_at(magnitudes)
    halves = [_half_number({k: p[k][i] for k in sky.Profile.free}, *seen) for i in np.ndindex(lead)]
    found["half_number_radius"] = np.reshape(halves, lead)
    if frame.sky.profile:
        ellipticity = p["ellipticity"] @ [1, 1j]
        found["axis_ratio"] = np.hypot(1, abs(ellipticity)) - abs(ellipticity)
        # Angles are taken within 90° of their mean direction, so some may lie outside 0 to 180.
        mean = np.angle(ellipticity.mean() + 1e-300) % (2 * np.pi)
        found["position_angle"] = np.degrees(mean + np.angle(ellipticity * np.exp(-1j * mean))) / 2
    return found


def _half_number(
    p: dict[str, np.ndarray], area: np.ndarray, blend: np.ndarray, chances: np.ndarray
) -> float:
    """The radius of the circle that holds half of the members, seen or not, for one draw."""
    core = float(p["core_radius"])
    reach = min(_FARTHEST * core, 10 * float(p["tidal_radius"]))
    edges = core / 2 * np.sinh(np.linspace(0, np.arcsinh(2 * reach / core), _RINGS + 1))
    turns = np.exp(1j * np.pi * (np.arange(_SECTORS) + 0.5) / _SECTORS)
    points = np.outer((edges[1:] + edges[:-1]) / 2, turns).ravel() + p["sky_centre"] @ [1, 1j]
    density = sky.profiles(p, points.real, points.imag, np).reshape(2, _RINGS, _SECTORS)
    # Each member in the table stands for those that its selection and the table's edge left out.
    inside = sky.profiles(p, area[:, 0], area[:, 1], np) @ area[:, 2]
    shares = (blend / sky.selected(p, area, blend, chances)).sum(axis=1) / inside
    rings = shares @ density.mean(axis=2) * np.diff(edges**2)
    return float(np.interp(0.5, np.cumsum([0, *rings]) / rings.sum(), edges))
