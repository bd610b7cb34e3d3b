"""The log prior of each draw, which ArviZ raises to a power to see what the priors decide."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hiermember._model.priors import Prior

if TYPE_CHECKING:  # opening a run must not import PyMC
    from hiermember._inference.target import Target


def log_prior(target: "Target", posterior: xr.Dataset) -> xr.Dataset:
    """(chain, draw) for each free variable, summed over its entries, as PyMC gives the density.

    ``density_steps`` has none unless a user gave it one. Its width is inferred, and in a hierarchy
    only the top level is raised to a power (Kallioinen et al. 2024).
    """
    import pymc as pm

    from hiermember._model.backends import numpy_function
    from hiermember._model.ops import without_c_compiler

    graph, free = target.posterior.graph, target.model.free_RVs
    found = of_default_priors(graph.priors, posterior)
    for rv in (x for x in graph.others if not getattr(x.owner.op, "is_default", False)):
        value, draws = rv.type(), [posterior[x.name].values for x in (rv, *free)]
        with without_c_compiler():
            density = numpy_function([value, *free], [pm.logp(rv, value, warn_rvs=False).sum()])
            each = [density(*(x[i] for x in draws))[0] for i in np.ndindex(draws[0].shape[:2])]
        found[rv.name] = ("chain", "draw"), np.reshape(each, draws[0].shape[:2])
    return found


def of_default_priors(priors: Mapping[str, Prior], posterior: xr.Dataset) -> xr.Dataset:
    """The same for priors that are Gaussian in a variable, in its log or in its log odds."""
    found = xr.Dataset(coords={name: posterior[name] for name in ("chain", "draw")})
    for name, prior in priors.items():
        x = posterior[name].values
        slope = {"identity": 1.0, "log": x, "logit": x * (1 - x)}[prior.link]
        z = (prior.to_link(x) - prior.mu) / prior.sigma
        each = -(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * prior.sigma * slope)
        found[name] = ("chain", "draw"), each.reshape(*x.shape[:2], -1).sum(axis=2)
    return found
