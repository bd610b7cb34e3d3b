"""The cluster's approach or expansion, which makes its members seem to spread on the sky.

Sources are corrected for the velocity that the start found. This is the rest of it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from hiermember._model.fixed.perspective import PER_EXPANSION, radial_motion
from hiermember._model.priors import Prior, Start, normal
from hiermember._model.sources import Sources
from hiermember._model.term import Dimensions, Parameters, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame
    from hiermember._model.variables import Variables

_EXPANSION = 0.01  # km/s/pc, at which a cluster doubles in 100 Myr


class Approach(Term):
    """``lever``, (2, n), is the proper motion that a unit of radial motion gives each source."""

    name = "perspective"
    free: ClassVar[Dimensions] = {"expansion": (), "radial_velocity": ()}
    derived: ClassVar[Dimensions] = {"radial_motion": ()}
    parameters = "radial_motion", "radial_velocity"
    columns: ClassVar = {"lever": "dmatrix"}

    def priors(self, start: Start) -> dict[str, Prior]:
        view, guess, chosen = start.frame.perspective, start.guess, {}
        if view:
            # Without a distance, the cluster's own radial motion cannot be told from an expansion.
            sideways = 0.0 if view.parallax else np.hypot(*guess["motion"][:2])
            chosen["expansion"] = normal(0, np.hypot(_EXPANSION, sideways / PER_EXPANSION))
        if start.frame.radial_field or (view and view.parallax):
            chosen["radial_velocity"] = normal(guess.get("mean_radial_velocity", 0), 50)
        return chosen

    def data(self, start: Start) -> dict[str, np.ndarray]:
        view = start.frame.perspective
        return {
            "perspective_parallax": np.array(view.parallax if view else 0, float),
            "perspective_motion": np.array(view.velocity[2] if view else 0, float),
        }

    def add_variables(self, v: Variables) -> None:
        v.several(*self.free)
        v["radial_motion"] = radial_motion(v, v["perspective_parallax"], v["perspective_motion"])

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        if not frame.perspective or sources.sky is None:
            return {"lever": np.zeros((2, len(sources.data)))}
        return {"lever": frame.perspective.lever(sources.sky).T}

    def shift(self, p: Parameters, stars: Stars) -> Shift:
        return Shift(motion=p["radial_motion"] * stars.lever)
