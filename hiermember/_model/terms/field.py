"""The field: a density that is held, times a factor around the cluster that is sampled."""

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt

from hiermember._model.frame import Frame
from hiermember._model.ops import Product
from hiermember._model.priors import Prior, normal
from hiermember._model.settings import PriorSettings
from hiermember._model.stars import Stars

NAMES = "field_log_weights", "field_error"


def priors(frame: Frame, s: PriorSettings) -> dict[str, Prior]:
    """The priors of this term's variables, which are the coefficients of ``Zones.modes``."""
    return dict.fromkeys(NAMES if frame.zones else (), normal(0, s.field_error_sd))


def log_density(p: Mapping[str, Any], stars: Stars) -> Any:
    """(n,) each source's log density as a field star."""
    coefficients = pt.concatenate([p["field_log_weights"], p["field_error"][None]])
    whole = (stars.field_shares * pt.exp(Product()(stars.field_nodes, coefficients))).sum()
    return stars.log_field + Product()(stars.field_basis, coefficients) - pt.log(whole)
