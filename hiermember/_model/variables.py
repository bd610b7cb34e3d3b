"""Named PyMC variables from the default priors, or from a user's."""

import copy
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors

from hiermember._errors import InputError
from hiermember._model.priors import Link, Start

FAMILIES = {"identity": pm.Normal, "log": pm.LogNormal, "logit": pm.LogitNormal}
TRANSFORMS = {
    "identity": None,
    "log": pm.distributions.transforms.log,
    "logit": pm.distributions.transforms.logodds,
}


def fixed_data(start: Start) -> dict[str, np.ndarray]:
    """The arrays that the model's formulas read, by the names of their ``pm.Data``."""
    return {name: x for term in start.frame.makeup.terms for name, x in term.data(start).items()}


class Variables(dict[str, Any]):
    """Adds variables to the model in whose context it is made, and holds them by name.

    ``chosen`` are a user's priors and fixed values, and ``initial`` the model's initial point.
    """

    def __init__(self, start: Start, chosen: Mapping[str, Any], initial: Mapping[str, Any]) -> None:
        check_precision()
        super().__init__({name: pm.Data(name, x) for name, x in fixed_data(start).items()})
        self.start, self._chosen, self._initial = start, chosen, initial
        self._dimensions = start.frame.makeup.dimensions

    def free(self, name: str, default: Any = None) -> Any:
        """The variable ``name``. ``default`` is its prior if that depends on other variables.

        One that this table has no use for is a constant, and no variable of the model.
        """
        dims = self._dimensions[name] or None
        if name not in self.start.priors:
            make = pm.Data if name == "band_width" else lambda k, x: pytensor.shared(x, k)
            self[name] = make(name, self.start.frame.layout.neutral(name))
        elif (chosen := self._chosen.get(name)) is None and default is not None:
            self[name] = self._registered(name, default, None)
        elif chosen is None:
            link, mu, sigma = self.start.priors[name]
            dist = FAMILIES[link].dist(pm.Data(f"{name}_mu", mu), pm.Data(f"{name}_sigma", sigma))
            self[name] = self._registered(name, dist, link, default_transform=TRANSFORMS[link])
        elif is_distribution(chosen := self._usable(name, chosen)):
            self[name] = self._registered(name, chosen, None)
        else:
            self[name] = pm.Deterministic(name, pm.Data(f"{name}_fixed", chosen).copy(), dims=dims)
        return self[name]

    def several(self, *names: str) -> None:
        """Add each of these free variables."""
        for name in names:
            self.free(name)

    def derived(self, name: str, value: Any) -> None:
        """Add a variable that follows from others."""
        self[name] = pm.Deterministic(name, value, dims=self._dimensions[name] or None)

    def _usable(self, name: str, chosen: Any) -> Any:
        """A distribution or fixed numbers, with the variable's shape."""
        shape = self.start.frame.layout.shape(name)
        if is_distribution(chosen):
            check_named(pm.modelcontext(None), f"The prior of {name!r}", chosen)
        try:
            if not is_distribution(chosen):
                return np.array(np.broadcast_to(np.asarray(chosen, float), shape))
            check_shape(chosen, shape)
            # The last axes may be those of a multivariate distribution.
            return change_dist_size(chosen, shape[: len(shape) - chosen.owner.op.ndim_supp])
        except (NotImplementedError, TypeError, ValueError):
            raise InputError(
                f"The prior given for {name!r} is not usable. Give a distribution such as "
                f"pm.Normal.dist(0, 1), or fixed numbers, of shape {shape}."
            ) from None

    def _registered(self, name: str, dist: Any, link: Link | None, **options: Any) -> Any:
        """``dist`` as a variable of the model, which knows its initial value and its ``link``."""
        if name not in self._chosen or name in self._initial:
            op = copy.copy(dist.owner.op)
            op.__class__ = _marked(op.__class__)
            op.is_default, op.link = name not in self._chosen, link
            op.initial = self._initial.get(name)
            dist = op.make_node(*dist.owner.inputs).outputs[dist.index]
        return pm.modelcontext(None).register_rv(
            dist, name, dims=self._dimensions[name] or None, **options
        )


@cache
def _marked(kind: type) -> type:
    """The same distribution, with its ``initial`` value as its support point.

    PyMC's own ``initval`` would serve, but ``pm.do`` and ``pm.compute_log_likelihood`` refuse a
    model that has one.
    """
    marked, usual = type(kind.__name__, (kind,), {}), _support_point.dispatch(kind)

    @_support_point.register(marked)
    def support_point(op: Any, rv: Any, *inputs: Any) -> Any:
        if getattr(op, "initial", None) is None:
            return usual(op, rv, *inputs)
        return pt.as_tensor(op.initial, dtype=rv.dtype)

    return marked


def check_precision() -> None:
    """Refuse single precision."""
    if pytensor.config.floatX != "float64":
        raise InputError(
            f"PyTensor's floatX is {pytensor.config.floatX}, which is too coarse for a sum over "
            "thousands of stars. Set pytensor.config.floatX = 'float64' before building the model."
        )


def is_distribution(x: Any) -> bool:
    """Whether ``x`` is a random variable, named or not."""
    return isinstance(x, pt.TensorVariable) and bool(x.owner) and hasattr(x.owner.op, "ndim_supp")


def check_named(model: Any, what: str, dist: Any) -> None:
    """Refuse a distribution with a random parameter that is no variable of ``model``."""
    parameters = dist.owner.op.dist_params(dist.owner) if hasattr(dist.owner.op, "rng_fn") else []
    behind = ancestors(parameters, blockers=model.basic_RVs)
    if any(is_distribution(x) and x not in model.basic_RVs for x in behind):
        raise InputError(
            f"{what} has a random parameter that is not a variable of this model. Give it a "
            "number, or a variable that was made with a name inside `with model:`."
        )


def check_shape(dist: Any, shape: tuple[int, ...]) -> None:
    """Raise a ValueError unless draws of ``dist`` can be broadcast to ``shape``."""
    own = tuple(dist.shape.eval(mode="FAST_COMPILE").tolist()) if dist.ndim else ()
    if np.broadcast_shapes(own, shape) != shape:
        raise ValueError(f"its shape is {own}, not {shape}")
