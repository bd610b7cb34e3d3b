"""What a run keeps of its model's priors: draws, any changes, and what they decide."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.printing import str_for_dist
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType

from hiermember._inference.target import Target
from hiermember._model.backends import numpy_function
from hiermember._model.observed import parts
from hiermember._model.ops import without_c_compiler

_DRAWS = 400
_DECIDED = 0.7  # of the prior's width, at which the data weigh no more than it does
_QUOTED_AS = {
    "ellipticity": ["axis_ratio", "position_angle"],
    "core_shape": ["middle_axis_ratio", "least_axis_ratio"],
    "core_radius": ["core_radius", "core_radius_pc"],
    "tidal_radius": ["tidal_radius", "tidal_radius_pc"],
}


def prior_vectors(target: Target, rng: np.random.Generator) -> np.ndarray:
    """(draw, size) of the likelihood's parameters; none if a prior is improper.

    The variables with default priors are drawn all at once, and the model's graph gives the rest.
    """
    model, priors = target.model, target.posterior.graph.priors
    given, p = [model[name] for name in priors], parts(model)[0]
    vector = pt.concatenate([x.ravel() for x in p.values()])
    streams = [x for x in graph_inputs([vector], given) if isinstance(x.type, RandomType)]
    draw = numpy_function([*given, *streams], [vector])
    values = [
        x.from_link(rng.normal(x.mu, x.sigma, (_DRAWS, *x.mu.shape))) for x in priors.values()
    ]
    try:
        with without_c_compiler():
            each = zip(*values, strict=True)
            return np.array([draw(*x, *rng.spawn(len(streams)))[0] for x in each])
    except NotImplementedError:
        return np.empty((0, target.frame.layout.bounds[-1]))


def changed_priors(target: Target) -> dict[str, Any]:
    """In words, each prior that is not the one that the settings give, and each that was added."""
    graph, defaults, changed = target.posterior.graph, target.observed.start.priors, {}
    families = {"identity": "Normal", "log": "LogNormal", "logit": "LogitNormal"}
    for name, prior in graph.priors.items():
        if not np.array_equal(prior[1:], defaults[name][1:]):
            changed[name] = f"{families[prior.link]}({prior.mu.tolist()}, {prior.sigma.tolist()})"
    changed |= {k: f"fixed at {x.tolist()}" for k, x in graph.held.items() if k in defaults}
    for rv in graph.others:
        if not getattr(rv.owner.op, "is_default", False):
            changed[rv.name] = str_for_dist(rv).partition(" ~ ")[2]
    return changed


def decided_by_priors(target: Target, posterior: xr.Dataset) -> list[str]:
    """By a summary's names, what is nearly as wide as its default prior, or held back by it.

    The second shows in how far its mean moves as the prior is raised to a power (Kallioinen et al.
    2024). For a Gaussian that is its width times its mean, both in units of the prior.
    """
    decided = []
    for name, prior in target.posterior.graph.priors.items():
        z = (prior.to_link(posterior[name].values) - prior.mu) / prior.sigma
        weak = z.std(axis=(0, 1)) * np.maximum(1, abs(z.mean(axis=(0, 1))) / 2) > _DECIDED
        if name == "dispersion":
            decided += [f"dispersion_{axis}" for axis in posterior.axis.values[weak]]
        elif name == "rotation" and weak.ndim:
            decided += [f"rotation_{axis}" for axis in np.array([*"xyz"])[weak]]
        elif weak.all() and (not weak.ndim or name in _QUOTED_AS):
            decided += _QUOTED_AS.get(name, [name])
    return decided + ["binary_fraction"] * (not target.frame.tiling.binary.any())
