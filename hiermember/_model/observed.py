"""The model's observed variable, ``stars``: a row of measurements for each source."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.random.op import RandomVariable

from hiermember._catalogue.catalogue import Catalogue
from hiermember._errors import InputError
from hiermember._model.components import Makeup
from hiermember._model.fixed.sky import even_places
from hiermember._model.generate import replica
from hiermember._model.priors import Start
from hiermember._model.sources import Sources
from hiermember._model.stars import lay_out
from hiermember._model.term import Stars

_MOST_LABELLED = 100_000  # sources; PyMC keeps labels as a tuple, which is slow for more


@dataclass(frozen=True, eq=False)
class Observed:
    """A catalogue and the start of its fit: all that the model knows beside its variables.

    Attributes
    ----------
    initial : the model's initial point, by name.
    candidates, vectors : the (n,) bool sources that get the cluster's term, and (draw, size)
        parameters that their neighbour lists must serve. Without them there are no shortcuts.
    fit : whatever is needed to finish the fit. It is kept here since PyMC's copies of a model
        keep only its graph.
    """

    catalogue: Catalogue
    start: Start
    initial: Mapping[str, Any] = field(default_factory=dict)
    candidates: np.ndarray | None = None
    vectors: np.ndarray | None = None
    fit: Any = None

    @property
    def makeup(self) -> Makeup:
        """The model's components."""
        return self.start.frame.makeup

    @property
    def labels(self) -> dict[str, Any]:
        """The labels of every dimension."""
        frame, names = self.start.frame, self.catalogue.names
        return frame.labels(names) | {"quantity": frame.observables(names)}

    @cached_property
    def values(self) -> np.ndarray:
        """(source, quantity) with NaN at a gap."""
        return self.start.frame.observed(Sources.of(self.catalogue))

    @cached_property
    def stars(self) -> Stars:
        """Every source, laid out for the likelihood."""
        if self.vectors is None:
            return self.laid_out(self.values)
        frame, sources = self.start.frame, Sources.of(self.catalogue)
        return lay_out(frame, sources, self.vectors, tolerance=1e-3, candidates=self.candidates)

    @cached_property
    def places(self) -> np.ndarray | None:
        """Where on the sky a replica's sources may lie."""
        return even_places(self.start.frame.sky, self.catalogue.sky)

    def laid_out(self, values: np.ndarray) -> Stars:
        """Other (source, quantity) values with the same errors, with no shortcuts."""
        frame = self.start.frame
        return lay_out(frame, frame.with_values(Sources.of(self.catalogue), values), None)


LogLikelihoods = Callable[[Mapping[str, Any], Stars, Makeup], Any]


class StarsRV(RandomVariable):
    """The distribution of a whole catalogue, given the likelihood's parameters."""

    __props__ = (*RandomVariable.__props__, "observed", "density")  # type: ignore[assignment]
    _print_name = "ClusterAndField", r"\operatorname{ClusterAndField}"

    def __init__(self, observed: Observed, density: LogLikelihoods, **options: Any) -> None:
        self.observed, self.density = observed, density
        super().__init__(**options)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple:
        return self.observed.values.shape

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        frame, size = self.observed.start.frame, tuple(arguments[-1] or ())
        vectors = frame.layout.pack(
            dict(zip(frame.makeup.parameters, arguments, strict=False)), size
        )
        sources = Sources.of(self.observed.catalogue)
        replicas = (
            replica(frame, vectors[i], sources, self.observed.places, rng) for i in np.ndindex(size)
        )
        drawn = [frame.observed(x) for x in replicas]
        return np.reshape(drawn, size + self.observed.values.shape)


class LayOut(Op):
    """From (source, quantity) values to their ``Stars``. For the observed values it is constant."""

    __props__ = ("observed",)

    def __init__(self, observed: Observed) -> None:
        self.observed = observed

    def __str__(self) -> str:
        return "LayOut"

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(
            self,
            [pt.as_tensor_variable(inputs[0])],
            list(symbolic_stars(self.observed.makeup).values()),
        )

    def of(self, values: Any) -> Stars:
        """The operation's outputs, by name."""
        return Stars(zip(self.observed.makeup.columns, self.make_node(values).outputs, strict=True))

    def _stars(self, values: np.ndarray) -> Stars:
        real = np.array_equal(values, self.observed.values, equal_nan=True)
        return self.observed.stars if real else self.observed.laid_out(values)

    def infer_shape(self, *arguments: Any) -> list[tuple[int, ...]]:
        values = arguments[-2].inputs[0]  # of the node; PyTensor 2 passes the graph before it
        if not isinstance(values, Constant):
            raise ShapeError
        return [x.shape for x in self._stars(values.data).values()]

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        for place, array in zip(output_storage, self._stars(inputs[0]).values(), strict=True):
            place[0] = array


def symbolic_stars(makeup: Makeup) -> Stars:
    """``Stars`` of any size, as PyTensor variables."""
    return Stars({name: getattr(pt, kind)(name) for name, kind in makeup.columns.items()})


def parts(model: pm.Model) -> tuple[dict[str, Any], Stars]:
    """The parameters of a model's ``stars`` by name, and its observed values laid out."""
    rv = model["stars"]
    names = rv.owner.op.observed.makeup.parameters
    parameters = dict(zip(names, rv.owner.op.dist_params(rv.owner), strict=True))
    return parameters, LayOut(rv.owner.op.observed).of(model.rvs_to_values[rv])


@_logprob.register(StarsRV)
def _each_source(op: StarsRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    stars, makeup = LayOut(op.observed).of(values[0]), op.observed.makeup
    each = op.density(dict(zip(makeup.parameters, parameters, strict=True)), stars, makeup)
    return (stars.weights * each)[stars.places]


def add_stars(observed: Observed, density: LogLikelihoods, parameters: Sequence[Any]) -> None:
    """Add ``stars`` to the model, and ``likelihood``, the sum of its log densities."""
    model, ids = pm.modelcontext(None), observed.catalogue.ids
    model.add_coord("source", ids if len(ids) <= _MOST_LABELLED else None, length=len(ids))
    axes = (",".join(f"d{i}_{j}" for j in range(x.ndim)) for i, x in enumerate(parameters))
    signature = ",".join(f"({x})" for x in axes) + "->(source,quantity)"
    op = StarsRV(observed, density, name="stars", signature=signature, dtype="float64")
    # As a constant, the gaps are not taken for values that PyMC should impute.
    values = pt.constant(observed.values)
    rv = op.make_node(pytensor.shared(np.random.default_rng()), None, *parameters).outputs[1]
    model.register_rv(rv, "stars", observed=values, dims=("source", "quantity"))
    p, stars = parts(model)
    pm.Deterministic("likelihood", (stars.weights * density(p, stars, observed.makeup)).sum())


def observed_of(model: Any) -> Observed:
    """What the ``stars`` of a model from ``build_model``, or of PyMC's copy of one, know."""
    rv = model.named_vars.get("stars") if isinstance(model, pm.Model) else None
    if rv is None or rv not in model.observed_RVs or not isinstance(rv.owner.op, StarsRV):
        raise InputError(
            "This is not a model from build_model, or it has lost its observed variable 'stars'. "
            "Build it again."
        )
    observed, values = rv.owner.op.observed, getattr(model.rvs_to_values[rv], "data", ())
    if values is not observed.values and not np.array_equal(values, observed.values, True):
        raise InputError("The values of 'stars' were changed. Give build_model the new table.")
    return observed
