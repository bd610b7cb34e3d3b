"""A quick penalised fit of the cluster, which moves the path during the start of a fit.

It has the likelihood and most priors of the full model. Where those are centred on the start (the
curve, its width and the dust), it asks for smoothness and for what clusters are like instead.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from hiermember._inference.coordinates import Coordinates
from hiermember._inference.mode import LogDensity
from hiermember._model.fixed.curve import Curve, branches
from hiermember._model.fixed.path import turn_off
from hiermember._model.frame import Frame
from hiermember._model.layout import FREE
from hiermember._model.priors import Start
from hiermember._model.settings import PriorSettings
from hiermember._model.variables import is_distribution

_BENDING = 0.25  # the change of direction expected over unit arc length, rad
_WIDTH_STEP = 0.4  # of the log width from knot to knot
_STIFFEST = 5.0
_HELD = 0.015  # mag by which a fit may move the turn-off and the giants from where they were traced
_DRIFT, _PROFILE = 1000.0, ("sky_centre", "core_radius", "profile_slope")
_ANISOTROPY = 0.25  # of the log ratio of the two dispersions in proper motion


class Priors(NamedTuple):
    """The settings of the default priors, and what a user has ``chosen`` in their place.

    Each of those is a fixed value, or a distribution's median and the edges of its middle 68%.
    """

    settings: PriorSettings
    chosen: Mapping[str, tuple[Any, ...]] = {}

    @classmethod
    def of(cls, settings: PriorSettings, given: Mapping[str, Any]) -> "Priors":
        """From ``.dist()`` and fixed values. The model will refuse any that is unusable."""
        chosen: dict[str, tuple[Any, ...]] = {}
        for name, x in given.items():
            with suppress(NotImplementedError, TypeError, ValueError):
                if is_distribution(x):
                    draws = pm.draw(x, 400, random_seed=0, mode="FAST_COMPILE")
                    chosen[name] = tuple(np.quantile(draws, [0.5, 0.16, 0.84], axis=0))
                else:
                    chosen[name] = (np.asarray(x, float),)
        return cls(settings, chosen)


def loose_coordinates(start: Start, chosen: Mapping[str, tuple[Any, ...]]) -> Coordinates:
    """With the priors that do not depend on an earlier fit.

    A prior that a user has ``chosen`` is matched by one of the default's family. It is passed over
    if it is meant for the final model's knots, which are not known yet.
    """
    priors, layout = start.priors, start.frame.layout
    wider: dict[str, tuple[Any, Any]] = {
        "curve_offsets": (0.0, np.where(_evolved(start.curve), _HELD, 0.25)[:, None]),
        "width": (0.02, 1.2),
        "differential_reddening": (0.1, 1.0),
        "density_steps": (0.0, 0.9),
        "stray_fraction": (0.02, 1.5),
        "segregation": (0.0, 0.25),
        "dispersion": (priors["dispersion"].median, 0.8),
    }
    loose = {k: x.around(*wider[k]) if k in wider else x for k, x in priors.items()}
    held = {name: layout.neutral(name) for name in FREE if name not in priors}
    held["binary_error"] = priors["binary_error"].median
    held["density_smoothness"] = np.array(0.9)
    for name in chosen.keys() & priors.keys() - {"curve_offsets", "density_steps"}:
        with suppress(ValueError), np.errstate(all="ignore"):
            middle, *ends = (np.broadcast_to(x, layout.shape(name)) for x in chosen[name])
            linked = priors[name].to_link(np.array([middle, *ends]))
            if (not ends or name in held) and not np.isnan(linked[0]).any():
                held[name] = middle
            elif np.isfinite(linked).all() and (linked[2] > linked[1]).all():
                loose[name] = priors[name].around(middle, (linked[2] - linked[1]) / 2)
    return Coordinates(loose, held, ["density_steps"])


def _evolved(curve: Curve) -> np.ndarray:
    """(knot,) bool: those of the giants, and of the main sequence down to its turn-off.

    A few stars in the gap beside them would otherwise draw the ends of both branches across it.
    """
    main = branches(curve.tiling)[-1]
    knots = np.flatnonzero(curve.tiling.position[main].any(axis=0))
    points, passbands = curve.anchor[knots], curve.passbands
    bluest = knots[turn_off(points[:, passbands.reference], points @ passbands.to_colour)]
    return np.arange(len(curve.anchor)) <= (bluest if bluest < knots[-2] or knots[0] else 0)


def penalised(density: LogDensity, c: Coordinates, frame: Frame, curve: Curve) -> LogDensity:
    """The model's log ``density`` less the penalties on bending, uneven width and anisotropy."""
    unit, none = np.eye(len(c.mu)), np.empty(0, int)
    t, selection = curve.tiling, frame.selection
    inner = np.concatenate([nodes[1:-1] for nodes in branches(t)])
    bend = t.position[inner - 1] - 2 * t.position[inner] + t.position[inner + 1]
    # Near the faint limit a bend would take binaries for single stars.
    limit = min(selection.faint_limit, selection.limits[1, selection.reference])
    beyond = t.position[inner] @ curve.anchor[:, curve.passbands.reference] - limit
    stiffness = np.interp(beyond, [-1.5, -0.5], [1, _STIFFEST])
    bend *= (stiffness / (curve.spacing[inner] ** 1.5 * _BENDING))[:, None]
    straight = bend @ curve.anchor @ curve.passbands.to_shape.T
    offsets = c.places.get("curve_offsets", none)
    turning = np.einsum("nk,kab->nbka", bend, curve.across @ curve.passbands.to_shape.T)
    turning = turning.reshape(straight.size, -1)
    evenness = np.vstack(
        [
            np.diff(unit[c.places.get("width", none)], axis=0) / _WIDTH_STEP,
            np.diff(unit[c.places.get("dispersion", none)][:2], axis=0) / _ANISOTROPY,
        ]
    )
    expected = evenness @ c.mu

    def log_density(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        if c.places.keys() >= {*_PROFILE}:
            value -= _drift(c, point, gradient)
        # Heavy tails let the curve turn sharply where the stars demand it.
        turns = straight + (turning @ point[offsets]).reshape(straight.shape)
        size = 1 + (turns**2).sum(axis=1, keepdims=True) / 4
        gradient[offsets] -= (turns / size).ravel() @ turning
        uneven = evenness @ point - expected
        return value - 2 * np.log(size).sum() - uneven @ uneven / 2, gradient - uneven @ evenness

    return log_density


def _drift(c: Coordinates, point: np.ndarray, gradient: np.ndarray) -> float:
    """A penalty on a core that leaves the seeds' middle; its slope is taken from ``gradient``.

    The footprint's quadrature is too coarse for a small core far out, and would reward one.
    """
    centre, radius, slope = (c.places[k] for k in _PROFILE)
    squared = point[centre] @ point[centre] + 1e-12
    excess = max(np.log(squared / 4) / 2 + point[slope][0] / 2 - point[radius][0], 0.0)
    pull = 2 * _DRIFT * excess
    gradient[centre] -= pull * point[centre] / squared
    gradient[slope] -= pull / 2
    gradient[radius] += pull
    return _DRIFT * excess**2
