"""A ``pm.Model``'s log density and gradient as a function that threads can share.

The graph is cut at the likelihood. PyTensor compiles the small parts on either side with Numba and
caches them on disk, and the likelihood runs between them with the GIL released.
"""

import threading
from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from hiermember._bayes.op import MixtureLikelihood
from hiermember._errors import InputError


class CompiledModel:
    """Works on one flat vector of the model's unconstrained values.

    Attributes
    ----------
    origin : the vector at ``initial`` values, given on their natural scale.
    sizes : how many of its entries each free variable takes.
    shapes : the shape of each free or deterministic variable, in the order of ``expand``.
    """

    def __init__(self, model: pm.Model, initial: Mapping[str, np.ndarray]) -> None:
        if model.discrete_value_vars:
            raise InputError(
                f"NUTS cannot sample the discrete variable {model.discrete_value_vars[0].name!r}. "
                "Sum it out, or give it a continuous prior."
            )
        inputs, logp = model.value_vars, model.logp()
        node = next(
            v.owner
            for v in ancestors([logp])
            if isinstance(getattr(v.owner, "op", 0), MixtureLikelihood)
        )
        self._batch, vector = node.op.batch, node.inputs[0]

        # A linear stand-in has the likelihood's gradient, which the chain rule carries back.
        slope = pt.dvector("slope")
        linear = rewrite_pregrad(graph_replace(logp, {node.outputs[0]: (slope * vector).sum()}))
        gradient = pt.concatenate([part.ravel() for part in pytensor.grad(linear, inputs)])
        named = model.free_RVs + model.deterministics
        natural = model.replace_rvs_by_values(named)
        options = {"mode": "NUMBA", "on_unused_input": "ignore"}
        everything = pt.concatenate([part.ravel() for part in natural])
        self._forward = compile_graph(inputs, [vector, everything], **options)
        self._backward = compile_graph([*inputs, slope], [linear, gradient], **options)
        self._forward.trust_input = self._backward.trust_input = True
        self._lock = threading.Lock()

        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            known = {rv: initial[rv.name] for rv in model.free_RVs if rv.name in initial}
            point = make_initial_point_fn(model=model, overrides=known, jitter_rvs=set())(0)
            values = [np.asarray(point[value.name], float) for value in inputs]
            examples = compile_graph(inputs, natural, on_unused_input="ignore")(*values)
        self.shapes = {v.name: np.shape(x) for v, x in zip(named, examples, strict=True)}
        self.sizes = {rv.name: x.size for rv, x in zip(model.free_RVs, values, strict=True)}
        self.origin = np.concatenate([x.ravel() for x in values])
        ends = np.cumsum([x.size for x in values])
        self._parts = [(slice(e - x.size, e), x.shape) for x, e in zip(values, ends, strict=True)]

    def _split(self, x: np.ndarray) -> list[np.ndarray]:
        x = np.array(x)
        return [x[part].reshape(shape) for part, shape in self._parts]

    def log_density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior density, up to a constant, and its gradient."""
        values = self._split(x)
        with self._lock:
            vector = self._forward(*values)[0]
        value, slope = self._batch.log_likelihood(vector)
        value -= slope @ vector
        with self._lock:
            linear, gradient = self._backward(*values, slope)
        return float(linear) + value, gradient

    def expand(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Every named variable, (chain, draw, ...), for (chain, draw, size) vectors."""
        with self._lock:
            flat = np.array([[self._forward(*self._split(x))[1] for x in c] for c in draws])
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(flat, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(draws.shape[:2] + shape) for (name, shape), part in parts}
