"""The field: a density that is held, times a factor around the cluster that is sampled."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._model.fixed.sky import near_places
from hiermember._model.priors import Prior, Start, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import product, pt
from hiermember._model.term import Dimensions, Drawn, Parameters, Setting, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame

_MOST_PLACES = 20_000


class FieldStars(Term):
    """Its variables are the coefficients of ``Zones.modes``, and ``Field`` explains its columns."""

    name = "field"
    free: ClassVar[Dimensions] = {"field_log_weights": ("field_component",), "field_error": ()}
    columns: ClassVar = {
        "field_basis": "dmatrix",
        "log_field": "dvector",
        "field_nodes": "dmatrix",
        "field_shares": "dvector",
    }

    def labels(self, frame: Frame) -> dict[str, Any]:
        return {"field_component": range(frame.field_density.quadrature[0].shape[1] - 1)}

    def priors(self, start: Start) -> dict[str, Prior]:
        prior = normal(0, start.settings.field_error_sd)
        return dict.fromkeys(self.free if start.frame.zones else (), prior)

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        field = frame.field_density
        return dict(zip(self.columns, (*field.terms(sources), *field.quadrature), strict=True))

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        given = coefficients(p, pt)
        whole = (stars.field_shares * pt.exp(product(stars.field_nodes, given))).sum()
        return stars.log_field + product(stars.field_basis, given) - pt.log(whole)

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        """Its values are measured already, since its density depends on their errors."""
        (frame, lend, places, rng), n, area = setting, len(drawn.values), None
        if frame.sky and places is not None:
            chosen = near_places(places, np.ones(len(places)), min(n + 2000, _MOST_PLACES), rng)
            area = np.column_stack([chosen, np.ones(len(chosen))])
        given = coefficients(p) if coefficients(p).any() else None
        tried, kept = frame.field_density.tried(n, given, lend, area, rng)
        velocities = frame.radial_field.sample(n, rng) if frame.radial_field else None
        return drawn._replace(
            values=tried.data.values, like=tried, kept=kept, radial_velocity=velocities
        )


class EarlierFieldStars(FieldStars):
    """In its place for runs of formats 1 to 3, whose field is an ``EarlierField``."""

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        ratios = pt.exp(coefficients(p, pt))
        ratios /= (stars.field_shares * ratios).sum()
        return stars.log_field + pt.log(product(stars.field_basis, ratios))


def coefficients(p: Parameters, xp: Any = np) -> Any:
    """(mode,) as ``Field`` takes them."""
    return xp.concatenate([p["field_log_weights"], p["field_error"][None]])
