"""The hierarchical model, as a ``pm.Model``. docs/model.md gives it in equations.

This is the only statement of the density. Every fit, quick or sampled, its start, and the scoring
of sources all evaluate the graph that is built here.
"""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from hiermember._model.components import Makeup
from hiermember._model.layout import check_prior_names
from hiermember._model.observed import Observed, add_stars
from hiermember._model.ops import without_c_compiler
from hiermember._model.priors import Start, logit_normal
from hiermember._model.term import Parameters, Stars
from hiermember._model.variables import Variables


def hierarchical_model(observed: Observed, priors: Mapping[str, Any]) -> pm.Model:
    """The unsampled model. ``priors`` maps a variable to a ``.dist()`` or to a fixed value."""
    start, makeup = observed.start, observed.start.frame.makeup
    check_prior_names(priors, list(start.priors))
    with without_c_compiler(), pm.Model(coords=observed.labels, check_bounds=False) as model:
        v = Variables(start, priors, observed.initial)
        v.free("member_fraction")
        for term in makeup.terms:
            term.add_variables(v)
        add_stars(observed, log_likelihoods, [v[name] for name in makeup.parameters])
    return model


def mixture(p: Parameters, stars: Stars, makeup: Makeup) -> tuple[Any, Any]:
    """The joint log densities of being a member, (candidate,), and of being a field star, (n,)."""
    as_member, as_field = (
        sum(x.log_densities(p, stars).values(), pt.log(x.share(p)))
        for x in (makeup.cluster, makeup.field)
    )
    return as_member, as_field


def either(as_member: Any, as_field: Any, stars: Stars) -> Any:
    """(n,) each source's log likelihood, with its label summed out."""
    candidates = as_field[: stars.rows.shape[0]]
    return pt.inc_subtensor(candidates, pt.softplus(as_member - candidates))


def log_likelihoods(p: Parameters, stars: Stars, makeup: Makeup) -> Any:
    """(n,) each source's log likelihood at the parameters ``p``."""
    return either(*mixture(p, stars, makeup), stars)


def with_priors(start: Start) -> Start:
    """With the prior of every free variable that this table has a use for."""
    makeup = start.frame.makeup
    chosen = {name: x for term in makeup.terms for name, x in term.priors(start).items()}
    chosen["member_fraction"] = logit_normal(0.01, 4)
    shape = start.frame.layout.shape
    return start._replace(
        priors={k: chosen[k].shaped(shape(k)) for k in makeup.free if k in chosen}
    )
