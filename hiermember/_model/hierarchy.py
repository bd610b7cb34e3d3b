"""The hierarchical model, as a ``pm.Model``. docs/model.md gives it in equations.

This is the only statement of the density. Every fit, quick or sampled, its start, and the scoring
of sources all evaluate the graph that is built here.
"""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from hiermember._model.fixed.curve import Curve
from hiermember._model.frame import Frame
from hiermember._model.layout import FREE, PARAMETERS, check_prior_names
from hiermember._model.observed import Observed, add_stars
from hiermember._model.ops import member_density, without_c_compiler
from hiermember._model.priors import Prior, logit_normal
from hiermember._model.settings import PriorSettings
from hiermember._model.stars import Stars
from hiermember._model.terms import field, kinematics, sequence, sky
from hiermember._model.variables import Variables


def hierarchical_model(observed: Observed, priors: Mapping[str, Any]) -> pm.Model:
    """The unsampled model. ``priors`` maps a variable to a ``.dist()`` or to a fixed value."""
    start = observed.start
    check_prior_names(priors, list(start.priors))
    with without_c_compiler(), pm.Model(coords=observed.labels, check_bounds=False) as model:
        v = Variables(start, priors, observed.initial)
        sequence.add_variables(v)
        kinematics.add_variables(v)
        v.several(*sky.NAMES, "member_fraction", *field.NAMES)
        add_stars(observed, log_likelihoods, [v[name] for name in PARAMETERS])
        sequence.add_quoted(v, start.frame)
        kinematics.add_quoted(v)
    return model


def mixture(p: Mapping[str, Any], stars: Stars, cluster: Any, log_field: Any) -> tuple[Any, Any]:
    """The joint log densities of being a member and of being a field star, each (n,).

    ``cluster`` is each source's log density in the measured quantities if it is a member, with
    its place on the sequence and its companion summed out. ``log_field`` is the same if it is not.
    """
    fraction = p["member_fraction"]
    as_member = pt.log(fraction) + cluster + sky.log_density(p, stars)
    as_field = pt.log1p(-fraction) + log_field
    return as_member, as_field


def either(as_member: Any, as_field: Any) -> Any:
    """(n,) each source's log likelihood, with its label summed out."""
    return as_field + pt.softplus(as_member - as_field)


def log_likelihoods(p: Mapping[str, Any], stars: Stars) -> Any:
    """(n,) each source's log likelihood at the parameters ``p``."""
    return either(*mixture(p, stars, member_density(p, stars), field.log_density(p, stars)))


def default_priors(
    frame: Frame, curve: Curve, guess: Mapping[str, Any], settings: PriorSettings
) -> dict[str, Prior]:
    """The prior of every free variable that this table has a use for.

    ``guess`` has the scales that differ between clusters by orders of magnitude.
    """
    chosen = sequence.priors(frame, curve, guess, settings)
    chosen |= (
        kinematics.priors(frame, guess, settings)
        | sky.priors(frame, guess)
        | field.priors(frame, settings)
    )
    chosen["member_fraction"] = logit_normal(0.01, 4)
    return {name: chosen[name].shaped(frame.layout.shape(name)) for name in FREE if name in chosen}
