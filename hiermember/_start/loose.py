"""The priors of the quick fits that move the path during the start.

They are those of the full model, unless that centres them on the start, as for the curve, its width
and the dust. There they are looser, and ``penalties`` ask for smoothness instead.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from hiermember._inference.coordinates import Coordinates
from hiermember._model.fixed.curve import Curve, branches
from hiermember._model.fixed.path import turn_off
from hiermember._model.priors import Start
from hiermember._model.settings import PriorSettings
from hiermember._model.variables import is_distribution

_HELD = 0.015  # mag by which a fit may move the turn-off and the giants from where they were traced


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
    }
    if "dispersion" in priors:
        wider["dispersion"] = priors["dispersion"].median, 0.8
    loose = {k: x.around(*wider[k]) if k in wider else x for k, x in priors.items()}
    held = {name: layout.neutral(name) for name in layout.makeup.free if name not in priors}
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
