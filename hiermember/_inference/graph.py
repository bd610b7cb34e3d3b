"""A ``pm.Model`` as functions of one flat point.

Every array that depends on the table is an input, and a variable that is fixed or left out is read
from the same vector as a free one. So all models that differ only in their tables, their default
priors' numbers and their fixed values have one graph, which is differentiated once.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from hiermember._errors import InputError
from hiermember._inference.coordinates import Coordinates
from hiermember._inference.mode import LogDensity
from hiermember._model.backends import (
    Function,
    batched_function,
    fingerprint,
    numpy_function,
    rewritten,
    substituted,
)
from hiermember._model.components import Makeup
from hiermember._model.extension import added_evidence
from hiermember._model.hierarchy import hierarchical_model
from hiermember._model.observed import LayOut, Observed, observed_of, parts, symbolic_stars
from hiermember._model.ops import without_c_compiler
from hiermember._model.priors import LINKS, Prior
from hiermember._model.recording import Recorder
from hiermember._model.term import Stars
from hiermember._model.variables import TRANSFORMS, fixed_data


class Graph:
    """The functions take a point, and then what ``arguments`` gives.

    Attributes
    ----------
    priors : the default priors, as the model's ``pm.Data`` now give them.
    held : the values of the variables that are fixed, or that this table has no use for.
    others : the free variables with any other prior, and those that a user added.
    """

    def __init__(self, model: pm.Model) -> None:
        self._model, self._makeup = model, observed_of(model).makeup
        self._stars = symbolic_stars(self._makeup)
        ours = self._our_variables()
        self.priors, self.held = self._sorted(ours)
        self.others = [rv for rv in model.free_RVs if rv.name not in self.priors]

        point, mu, sigma, held = pt.dvectors("point", "mu", "sigma", "held")
        ends = pt.lvector("ends")
        self._inputs = [point, mu, sigma, held, ends, *self._stars.values()]
        self._every = _on_their_own_scales(point, ends, held)
        self._cuts: dict[Any, Any] = {}
        self._cut_loose(ours)
        # On the scales of their links, with their Jacobians, the default priors are one Gaussian.
        self._default_priors = pm.logp(pm.Normal.dist(mu, sigma), point[: ends[2]]).sum()

    def _our_variables(self) -> dict[str, Any]:
        """What stands in the model for each free variable; None if nothing reads it."""
        model, used = self._model, observed_of(self._model).start.priors
        behind = ancestors([*model.deterministics, *model.potentials])
        shared = {x.name: x for x in behind if x.owner is None and x.name}
        return {k: model.named_vars[k] if k in used else shared.get(k) for k in self._makeup.free}

    def _sorted(self, ours: dict[str, Any]) -> tuple[dict[str, Prior], dict[str, np.ndarray]]:
        """The ``priors`` and the ``held``."""
        priors, held = {}, {}
        for name, x in ours.items():
            if x is None:
                held[name] = observed_of(self._model).start.frame.layout.neutral(name)
            elif x in self._model.free_RVs and getattr(x.owner.op, "link", None):
                if (numbers := self._constant(x.owner.op.dist_params(x.owner))) is not None:
                    priors[name] = Prior(x.owner.op.link, *numbers)
            elif (numbers := self._constant([x])) is not None:
                held[name] = numbers[0]
        return priors, held

    def _taken(self, name: str, ndim: int) -> Any:
        """A variable's entries, by a new input that says where they lie."""
        self._inputs.append(pt.tensor(f"index of {name}", dtype="int64", shape=(None,) * ndim))
        return self._every[self._inputs[-1]]

    def _cut_loose(self, ours: dict[str, Any]) -> None:
        """Find, for each of the model's variables and data, what replaces it: the ``_cuts``."""
        model, cuts, free = self._model, self._cuts, self._makeup.free
        values = {k: self._taken(k, len(free[k])) for k in free if k in self.priors | self.held}
        cuts |= {ours[k]: x for k, x in values.items() if ours[k] is not None}
        for name, array in fixed_data(observed_of(model).start).items():
            cuts[model[name]] = pt.tensor(name, shape=(None,) * array.ndim)
            self._inputs.append(cuts[model[name]])
        cuts |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        # PyMC's log densities are written in terms of its value variables.
        for rv in model.free_RVs:
            value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
            if rv in self.others:
                x = cuts[value] = self._taken(rv.name, value.ndim)
                x = transform.backward(x, *rv.owner.inputs) if transform else x
                cuts[rv] = substituted([x], cuts)[0]
            else:
                cuts[value] = transform.forward(values[rv.name]) if transform else values[rv.name]

    def arguments(self, *sources: Mapping[str, Any]) -> list[Any]:
        """The inputs after the point, from mappings by name. One that is not given is None."""
        given = {name: x for source in sources for name, x in source.items()}
        return [given.get(x.name) for x in self._inputs[1:]]

    def _constant(self, variables: Any) -> list[np.ndarray] | None:
        """Their values, unless they depend on a random variable."""
        if set(ancestors(variables)).isdisjoint(self._model.basic_RVs):
            return [np.array(x, float) for x in numpy_function([], variables)()]
        return None

    def _of_point(self, graphs: list[Any]) -> list[Any]:
        """``graphs`` in terms of the inputs."""
        cuts = dict(self._cuts)
        for x in ancestors(graphs):
            if x.owner and isinstance(x.owner.op, LayOut):
                cuts[x] = self._stars[list(self._stars)[x.owner.outputs.index(x)]]
            elif isinstance(x, TensorSharedVariable) and x not in cuts:
                cuts[x] = pt.constant(x.get_value())
        graphs = substituted(graphs, cuts)
        if self._stars.places in ancestors(graphs):
            raise InputError(
                "Something in the model is built on single stars' densities, which the sampler "
                "does not keep for every row. Use hiermember.add_evidence to change a star's odds."
            )
        return graphs

    @cached_property
    def _other_priors(self) -> Any:
        """The log density of the ``others``, and of any data that a user added."""
        model = self._model
        terms = [*self.others, *(rv for rv in model.observed_RVs if rv.name != "stars")]
        # PyMC's own takes a second, which our defaults can be spared, since none is transformed.
        ours = [rv for rv in terms if getattr(rv.owner.op, "is_default", False)]
        ours = [rv for rv in ours if model.rvs_to_transforms[rv] is None]
        with without_c_compiler():
            each = [pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False) for rv in ours]
            rest = [rv for rv in terms if rv not in ours]
            each += model.logp(rest, sum=False) if rest else []
            return sum((x.sum() for x in each), pt.zeros(()))

    @cached_property
    def _log_density(self) -> Any:
        potentials = (x.sum() for x in self._model.potentials)
        total = sum(potentials, self._model["likelihood"] + self._other_priors)
        return self._of_point([total])[0] + self._default_priors

    @cached_property
    def name(self) -> str:
        """The same for two models whose log densities are the same function of the inputs."""
        return fingerprint(self._inputs, [self._log_density])

    @cached_property
    def recorder(self) -> Recorder:
        """Of the log density and its gradient."""
        stages = "canonicalize", "stabilize", "local_remove_check_parameter"
        (value,) = rewritten(self._inputs, [self._log_density], stages)
        return Recorder.with_gradient(self._inputs, value)

    def _function(self, outputs: list[Any]) -> Function:
        return numpy_function(self._inputs, self._of_point(outputs) if outputs else [])

    @cached_property
    def other_priors(self) -> Function:
        """The log density of the ``others`` alone."""
        return self._function([self._other_priors])

    @cached_property
    def parameters(self) -> Function:
        """The likelihood's parameters, as one vector."""
        p = parts(self._model)[0]
        return self._function([pt.concatenate([x.ravel() for x in p.values()])])

    @cached_property
    def shown(self) -> list[str]:
        """The names of the variables that a posterior holds."""
        model = self._model
        ours = [
            *observed_of(model).start.priors,
            *(k for k in self._makeup.derived if k in model.named_vars),
        ]
        named = ours + [x.name for x in (*model.free_RVs, *model.deterministics)]
        return [name for name in dict.fromkeys(named) if name != "likelihood"]

    @cached_property
    def variables(self) -> Function:
        """The values of those, for several points at once: each is (draw, ...)."""
        graphs = self._of_point([self._model[name] for name in self.shown])
        return batched_function(self._inputs[:1], self._inputs[1:], graphs)

    @cached_property
    def evidence(self) -> Function:
        """The (2, m) log densities of each piece of added evidence, as members and as field."""
        return self._function([x.densities for x in added_evidence(self._model)])


def _on_their_own_scales(point: Any, ends: Any, held: Any) -> Any:
    """The point, whose first parts have the ``LINKS`` and these ``ends``, and then the ``held``."""
    parts = [point[: ends[0]], point[ends[0] : ends[1]], point[ends[1] : ends[2]]]
    parts[1:] = (TRANSFORMS[k].backward(x) for k, x in zip(LINKS[1:], parts[1:], strict=True))
    return pt.concatenate([*parts, point[ends[2] :], held])


class Posterior(NamedTuple):
    """A graph and the ``recorder`` of its density, for one table's variables and data."""

    graph: Graph
    recorder: Recorder
    coordinates: Coordinates
    data: dict[str, np.ndarray]

    def arguments(self, stars: Stars | None = None) -> list[Any]:
        """The inputs of the graph's functions, after the point."""
        return self.graph.arguments(self.coordinates.arguments(), self.data, stars or {})

    def vector(self, point: np.ndarray) -> np.ndarray:
        """The likelihood's parameters at a point."""
        return np.asarray(self.graph.parameters(point, *self.arguments())[0])

    def log_density(self, stars: Stars) -> LogDensity:
        """The log density of a point given ``stars``, with its gradient."""
        function = self.recorder(len(self.coordinates.mu), *self.arguments(stars))

        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = function(point)
            return float(value), gradient

        return evaluate


_DEFAULT: dict[Makeup, Graph] = {}


def default_graph(observed: Observed) -> Graph:
    """The graph of the model without changes, which all tables of one makeup share."""
    if observed.makeup not in _DEFAULT:
        _DEFAULT[observed.makeup] = Graph(hierarchical_model(observed, {}))
    return _DEFAULT[observed.makeup]
