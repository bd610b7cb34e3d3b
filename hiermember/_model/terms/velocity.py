"""The members' radial velocities: a Gaussian core, and a Student's t for binaries' orbits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._model.priors import Prior, Start, log_normal, logit_normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import pt, scattered
from hiermember._model.term import Drawn, Parameters, Setting, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame

_DEGREES = 3  # of freedom; the density below is for this number


class RadialVelocity(Term):
    """Its columns are for the k sources that have one, at their ``rv_places``.

    ``rv_values`` are less the share of the cluster's sideways motion that lies along each line of
    sight, and ``rv_cosine`` is that of the angle to the origin.
    """

    name = "velocity"
    free: ClassVar = dict.fromkeys(("radial_dispersion", "orbit_fraction", "orbit_speed"), ())
    columns: ClassVar = {
        "rv_places": "lvector",
        **dict.fromkeys(("rv_values", "rv_variance", "rv_cosine"), "dvector"),
    }

    def priors(self, start: Start) -> dict[str, Prior]:
        if not start.frame.radial_field:
            return {}
        dispersion = start.guess.get("radial_dispersion", 1)
        return {
            "radial_dispersion": log_normal(dispersion, start.settings.dispersion_sd),
            "orbit_fraction": logit_normal(0.2, 0.6),
            "orbit_speed": log_normal(7, 0.5),
        }

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        if not frame.radial_field or (measured := sources.radial_velocity) is None:
            return dict.fromkeys(self.columns, np.empty(0)) | {"rv_places": np.empty(0, np.int64)}
        places = np.flatnonzero(measured.measured[:, 0])
        sideways, cosine = _line_of_sight(frame, sources.take(places))
        values, variance = measured.values[places, 0] - sideways, measured.variance[places, 0]
        return dict(zip(self.columns, (places, values, variance, cosine), strict=True))

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        narrow = stars.rv_variance + p["radial_dispersion"] ** 2
        if shift.radial is None:
            squared = (stars.rv_values - p["radial_velocity"] * stars.rv_cosine) ** 2
        else:
            squared = (stars.rv_values - shift.radial[stars.rv_places]) ** 2
            narrow += shift.radial_spread[stars.rv_places]
        wide = _DEGREES * (narrow + p["orbit_speed"] ** 2)
        core = pt.exp(-squared / narrow / 2) / pt.sqrt(2 * math.pi * narrow)
        orbits = 2 / math.pi / pt.sqrt(wide) / (1 + squared / wide) ** 2
        density = core + p["orbit_fraction"] * (orbits - core)
        return scattered(pt.log(density + 1e-200), stars.rv_places, stars)

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        if not setting.frame.radial_field:
            return drawn._replace(radial_velocity=None)
        rng, n, narrow = setting.rng, len(drawn.values), p["radial_dispersion"]
        orbit = np.hypot(narrow, p["orbit_speed"]) * rng.standard_t(_DEGREES, n)
        own = np.where(rng.random(n) < p["orbit_fraction"], orbit, rng.normal(0, narrow, n))
        if drawn.radial_velocity is not None:
            return drawn._replace(radial_velocity=drawn.radial_velocity + own[:, None])
        sideways, cosine = _line_of_sight(setting.frame, drawn.like)
        velocities = sideways + cosine * p["radial_velocity"] + own
        return drawn._replace(radial_velocity=velocities[:, None])


def _line_of_sight(frame: Frame, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
    if frame.perspective and sources.sky is not None:
        return frame.perspective.line_of_sight(sources.sky)
    return np.zeros(len(sources.data)), np.ones(len(sources.data))
